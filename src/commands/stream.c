/* The commands that add, remove and list a stream's entries. */
#include "family.h"
#include "stream_common.h"

/* ---- The options that XADD and XTRIM share ---- */

struct options {
    struct stream_trim trim;
    bool trims;
    int64_t limit; /* -1 without LIMIT */
    bool needs_stream;
    size_t end; /* the first argument that is not an option */
};

static bool parse_not_negative(struct call *call, struct bytes text, const char *option,
                               int64_t *value)
{
    if (!call_parse_integer(call, text, value))
        return false;
    if (*value < 0)
        reply_errorf(call->reply, "ERR The %s argument must be >= 0.", option);
    return *value >= 0;
}

/* Parses `<MAXLEN | MINID> [= | ~] threshold`, which has at least two words. */
static bool parse_threshold(struct call *call, struct options *options)
{
    if (options->trims) {
        reply_error(call->reply, "ERR syntax error, MAXLEN and MINID options at the same time are "
                                 "not compatible");
        return false;
    }
    options->trims = true;
    bool is_by_length = bytes_is(call->args[options->end++], "maxlen");
    if (options->end + 1 < call->arg_count) {
        struct bytes word = call->args[options->end];
        options->trim.whole_blocks_only = bytes_is(word, "~");
        options->end += bytes_is(word, "~") || bytes_is(word, "=");
    }
    struct bytes threshold = call->args[options->end++];
    if (!is_by_length)
        return stream_parse_id(call, threshold, &options->trim.min_id);
    int64_t max_length;
    if (!parse_not_negative(call, threshold, "MAXLEN", &max_length))
        return false;
    options->trim.max_length = (size_t)max_length;
    return true;
}

/* Stops at the first word that is no option. */
static bool parse_options(struct call *call, bool is_adding, struct options *options)
{
    *options = (struct options){
        .trim = {.max_length = SIZE_MAX, .most_removed = SIZE_MAX},
        .limit = -1,
        .end = 2,
    };
    while (options->end < call->arg_count) {
        struct bytes word = call->args[options->end];
        bool has_value = options->end + 1 < call->arg_count;
        if (has_value && (bytes_is(word, "maxlen") || bytes_is(word, "minid"))) {
            if (!parse_threshold(call, options))
                return false;
        } else if (has_value && bytes_is(word, "limit")) {
            if (!parse_not_negative(call, call->args[options->end + 1], "LIMIT", &options->limit))
                return false;
            options->end += 2;
        } else if (is_adding && bytes_is(word, "nomkstream")) {
            options->needs_stream = true;
            options->end++;
        } else {
            break;
        }
    }
    return true;
}

/* Without LIMIT, `~` removes at most about a hundred blocks. */
static size_t default_limit(const struct call *call)
{
    enum { BLOCKS_REMOVED = 100, USUAL_BLOCK_ENTRIES = 100, BLOCK_ENTRIES_COUNTED = 10000 };
    int64_t entries = call->settings->stream_node_max_entries;
    return BLOCKS_REMOVED *
           (size_t)(entries > 0 ? MIN(entries, BLOCK_ENTRIES_COUNTED) : USUAL_BLOCK_ENTRIES);
}

static bool settle_options(struct call *call, bool is_adding, struct options *options)
{
    const char *problem = NULL;
    if (options->limit > 0 && !options->trims)
        problem = "LIMIT cannot be used without specifying a trimming strategy";
    else if (!is_adding && !options->trims)
        problem = "XTRIM must be called with a trimming strategy";
    else if (options->limit >= 0 && !options->trim.whole_blocks_only && !call_is_replayed(call))
        problem = "LIMIT cannot be used without the special ~ option"; /* but Redis journals that */
    if (problem) {
        reply_errorf(call->reply, "ERR syntax error, %s", problem);
        return false;
    }
    if (options->trim.whole_blocks_only && options->limit != 0)
        options->trim.most_removed =
            options->limit > 0 ? (size_t)options->limit : default_limit(call);
    return true;
}

/* ---- XADD ---- */

struct wanted_id {
    struct stream_id id;
    bool has_ms, has_sequence;
};

static bool parse_wanted_id(struct call *call, struct bytes text, struct wanted_id *wanted)
{
    *wanted = (struct wanted_id){.has_ms = !bytes_is(text, "*")};
    if (!wanted->has_ms)
        return true;
    wanted->has_sequence = text.size < 2 || text.data[text.size - 1] != '*' ||
                           memchr(text.data, '-', text.size) != &text.data[text.size - 2];
    text.size -= wanted->has_sequence ? 0 : 2;
    return stream_parse_id(call, text, &wanted->id);
}

static bool choose_id(struct call *call, struct wanted_id wanted, struct stream_id last,
                      struct stream_id *id)
{
    struct stream_id least = last;
    if (!stream_id_increment(&least)) {
        reply_error(call->reply, "ERR The stream has exhausted the last possible ID, unable to add "
                                 "more items");
        return false;
    }
    *id = wanted.has_ms ? wanted.id : (struct stream_id){(uint64_t)call->now_ms, 0};
    if (!stream_id_less(*id, least))
        return true;
    if (!wanted.has_ms || (!wanted.has_sequence && id->ms == least.ms)) {
        *id = least;
        return true;
    }
    reply_error(call->reply, "ERR The ID specified in XADD is equal or smaller than the target "
                             "stream top item");
    return false;
}

static bool check_entry_size(struct call *call, size_t first_field)
{
    size_t size = 0;
    for (size_t i = first_field; i < call->arg_count; i++)
        size += call->args[i].size;
    if (size > STREAM_ENTRY_MAX_BYTES)
        reply_error(call->reply, "ERR Elements are too large to be stored");
    return size <= STREAM_ENTRY_MAX_BYTES;
}

/* The ID may come from the clock, and what `~` removes depends on the blocks. */
static void journal_xadd(struct call *call, size_t first_field, struct bytes id,
                         const struct stream *trimmed)
{
    enum { LEADING_ARGS_MAX = 5 };
    char length[INTEGER_TEXT_MAX];
    VECTOR(struct bytes) args = {0};
    VECTOR_RESERVE(&args, LEADING_ARGS_MAX + call->arg_count - first_field);
    args.items[args.count++] = BYTES("XADD");
    args.items[args.count++] = call->args[1];
    if (trimmed) {
        args.items[args.count++] = BYTES("MAXLEN");
        args.items[args.count++] = number_format_unsigned(length, stream_length(trimmed));
    }
    args.items[args.count++] = id;
    for (size_t i = first_field; i < call->arg_count; i++)
        args.items[args.count++] = call->args[i];
    call_journal(call, args.items, args.count);
    VECTOR_FREE(&args);
}

static bool parse_xadd(struct call *call, struct options *options, struct wanted_id *wanted)
{
    *wanted = (struct wanted_id){0};
    if (!parse_options(call, true, options) ||
        (options->end < call->arg_count &&
         !parse_wanted_id(call, call->args[options->end++], wanted)) ||
        !settle_options(call, true, options))
        return false;
    if (options->end == call->arg_count || (call->arg_count - options->end) % 2 != 0) {
        call_arity_error(call);
        return false;
    }
    if (wanted->has_sequence && stream_id_is_zero(wanted->id)) {
        reply_error(call->reply, "ERR The ID specified in XADD must be greater than 0-0");
        return false;
    }
    return true;
}

static void xadd(struct call *call)
{
    struct options options;
    struct wanted_id wanted;
    struct key key;
    if (!parse_xadd(call, &options, &wanted) ||
        !call_open_for_write(call, call->args[1], TYPE_STREAM, &key))
        return;
    if (options.needs_stream && !key_exists(&key)) {
        reply_null(call->reply);
        return;
    }
    struct stream_id id;
    if (!choose_id(call, wanted, stream_counters(stream_of_key(&key)).last_id, &id) ||
        !check_entry_size(call, options.end))
        return;

    struct stream *stream = &key_ensure(&key, TYPE_STREAM)->stream;
    struct stream_limits limits = {(size_t)call->settings->stream_node_max_bytes,
                                   (size_t)call->settings->stream_node_max_entries};
    stream_append(stream, id, &call->args[options.end], (call->arg_count - options.end) / 2,
                  limits);
    bool was_trimmed = options.trims && stream_trim(stream, &options.trim) > 0;

    struct bytes id_text = STREAM_ID_BYTES(id);
    reply_bulk(call->reply, id_text);
    if (call_is_journaled(call))
        journal_xadd(call, options.end, id_text, was_trimmed ? stream : NULL);
    call_changed(call, &key, EVENT_STREAM, "xadd");
    if (was_trimmed)
        call_changed(call, &key, EVENT_STREAM, "xtrim");
}

/* ---- Removing ---- */

static void xtrim(struct call *call)
{
    struct options options;
    if (!parse_options(call, false, &options))
        return;
    if (options.end < call->arg_count) {
        call_syntax_error(call);
        return;
    }
    struct key key;
    if (!settle_options(call, false, &options) ||
        !call_open_for_write(call, call->args[1], TYPE_STREAM, &key))
        return;
    size_t removed = key_exists(&key) ? stream_trim(&key_value(&key)->stream, &options.trim) : 0;
    if (removed > 0) {
        call_changed(call, &key, EVENT_STREAM, "xtrim");
        CALL_JOURNAL(call, BYTES("XTRIM"), key.name, BYTES("MAXLEN"),
                     INTEGER_BYTES((int64_t)stream_length(stream_of_key(&key))));
    }
    reply_integer(call->reply, (int64_t)removed);
}

static void xdel(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_STREAM, &key) ||
        (key_exists(&key) && !stream_check_ids(call, 2)))
        return;
    int64_t removed = 0;
    for (size_t i = 2; key_exists(&key) && i < call->arg_count; i++)
        removed += stream_delete(&key_value(&key)->stream, stream_checked_id(call->args[i]));
    if (removed > 0)
        call_changed(call, &key, EVENT_STREAM, "xdel");
    reply_integer(call->reply, removed);
}

/* ---- XSETID ---- */

struct new_counters {
    struct stream_id last_id;
    struct stream_id max_deleted_id; /* 0-0 keeps the stream's */
    int64_t entries_added;           /* -1 keeps the stream's */
};

/* Returns false after an error. */
static bool parse_counter(struct call *call, size_t at, struct new_counters *wanted)
{
    bool has_value = at + 1 < call->arg_count;
    const char *problem = "ERR syntax error";
    if (has_value && bytes_is(call->args[at], "entriesadded")) {
        if (!call_parse_integer(call, call->args[at + 1], &wanted->entries_added))
            return false;
        if (wanted->entries_added >= 0)
            return true;
        problem = "ERR entries_added must be positive";
    } else if (has_value && bytes_is(call->args[at], "maxdeletedid")) {
        if (!stream_parse_id(call, call->args[at + 1], &wanted->max_deleted_id))
            return false;
        if (!stream_id_less(wanted->last_id, wanted->max_deleted_id))
            return true;
        problem =
            "ERR The ID specified in XSETID is smaller than the provided max_deleted_entry_id";
    }
    reply_error(call->reply, problem);
    return false;
}

/* NULL if the key can take the counters. */
static const char *counters_problem(const struct key *key, const struct new_counters *wanted)
{
    const struct stream *stream = stream_of_key(key);
    if (!key_exists(key))
        return "ERR no such key";
    if (stream_id_less(wanted->last_id, stream_counters(stream).max_deleted_id))
        return "ERR The ID specified in XSETID is smaller than current max_deleted_entry_id";
    if (stream_id_less(wanted->last_id, stream_last_entry_id(stream)))
        return "ERR The ID specified in XSETID is smaller than the target stream top item";
    if (wanted->entries_added >= 0 && (size_t)wanted->entries_added < stream_length(stream))
        return "ERR The entries_added specified in XSETID is smaller than the target stream length";
    return NULL;
}

static void xsetid(struct call *call)
{
    struct new_counters wanted = {.entries_added = -1};
    if (!stream_parse_id(call, call->args[2], &wanted.last_id))
        return;
    for (size_t at = 3; at < call->arg_count; at += 2)
        if (!parse_counter(call, at, &wanted))
            return;
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_STREAM, &key))
        return;
    const char *problem = counters_problem(&key, &wanted);
    if (problem) {
        reply_error(call->reply, problem);
        return;
    }

    struct stream_counters counters = stream_counters(stream_of_key(&key));
    counters.last_id = wanted.last_id;
    if (wanted.entries_added >= 0)
        counters.entries_added = (uint64_t)wanted.entries_added;
    if (!stream_id_is_zero(wanted.max_deleted_id))
        counters.max_deleted_id = wanted.max_deleted_id;
    stream_set_counters(&key_value(&key)->stream, counters);
    call_changed_quietly(call, &key, EVENT_STREAM, "xsetid");
    reply_ok(call->reply);
}

/* ---- Listing ---- */

static void xlen(struct call *call)
{
    struct key key;
    if (call_open_for_read(call, call->args[1], TYPE_STREAM, &key))
        reply_integer(call->reply, (int64_t)stream_length(stream_of_key(&key)));
}

static void list_range(struct call *call, enum stream_direction direction, struct bytes low,
                       struct bytes high)
{
    struct stream_range range;
    if (!stream_parse_low(call, low, &range.low) || !stream_parse_high(call, high, &range.high))
        return;
    int64_t count = INT64_MAX;
    for (size_t at = 4; at < call->arg_count; at += 2) {
        if (at + 1 == call->arg_count || !bytes_is(call->args[at], "count")) {
            call_syntax_error(call);
            return;
        }
        if (!call_parse_integer(call, call->args[at + 1], &count))
            return;
    }
    struct key key;
    if (!call_open_for_read(call, call->args[1], TYPE_STREAM, &key))
        return;
    if (count <= 0 && key_exists(&key))
        reply_null_array(call->reply);
    else
        stream_reply_entries(call->reply, stream_iterate(stream_of_key(&key), range, direction),
                             (size_t)count);
}

static void xrange(struct call *call)
{
    list_range(call, STREAM_FORWARD, call->args[2], call->args[3]);
}

static void xrevrange(struct call *call)
{
    list_range(call, STREAM_BACKWARD, call->args[3], call->args[2]);
}

// clang-format off
static const struct command commands[] = {
    {"xadd", xadd, -5, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "5.0.0",
     .syntax = "key [NOMKSTREAM] [<MAXLEN | MINID> [= | ~] threshold [LIMIT count]] <* | id> "
               "field value [field value ...]",
     .summary = "Adds an entry to the end of a stream, and may trim its start."},
    {"xtrim", xtrim, -4, WRITES, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "5.0.0", .syntax = "key <MAXLEN | MINID> [= | ~] threshold [LIMIT count]",
     .summary = "Removes the oldest entries of a stream."},
    {"xdel", xdel, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "5.0.0", .syntax = "key id [id ...]",
     .summary = "Removes entries from a stream by their IDs."},
    {"xsetid", xsetid, -3, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "5.0.0",
     .syntax = "key last-id [ENTRIESADDED entries-added] [MAXDELETEDID max-deleted-id]",
     .summary = "Sets the last ID and the counters of a stream."},
    {"xlen", xlen, 2, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "5.0.0", .syntax = "key",
     .summary = "Counts the entries of a stream."},
    {"xrange", xrange, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "5.0.0", .syntax = "key start end [COUNT count]",
     .summary = "Reads the entries between two IDs, oldest first."},
    {"xrevrange", xrevrange, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "5.0.0", .syntax = "key end start [COUNT count]",
     .summary = "Reads the entries between two IDs, newest first."},
    {0},
};
// clang-format on

const struct command_family stream_family = {"stream", ACL_STREAM, commands};
