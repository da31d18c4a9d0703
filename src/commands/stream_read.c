/* XREAD and XREADGROUP. Both check every stream before they read from the first. */
#include "family.h"
#include "stream_common.h"

struct request {
    size_t first_key;
    size_t stream_count;
    size_t most_entries;                  /* from each stream */
    int64_t timeout_ms;                   /* -1 without BLOCK */
    const struct bytes *group, *consumer; /* NULL for XREAD */
    bool skips_pending;                   /* NOACK */
};

struct source {
    struct key key;
    struct stream_group *group;
    struct stream_id after;
    bool wants_new; /* ">": what the group has not delivered, not the consumer's pending entries */
};

/* ---- Arguments ---- */

/* How many values follow an option's word; STREAMS has at least that many. -1 if it is none. */
static int value_count(struct bytes word)
{
    if (bytes_is(word, "count") || bytes_is(word, "block") || bytes_is(word, "streams"))
        return 1;
    if (bytes_is(word, "group"))
        return 2;
    return bytes_is(word, "noack") ? 0 : -1;
}

static void find_keys(const struct bytes *args, size_t arg_count, key_position_list *found)
{
    size_t at = 1;
    while (at < arg_count && !bytes_is(args[at], "streams") && value_count(args[at]) >= 0)
        at += 1 + (size_t)value_count(args[at]);
    if (at >= arg_count || !bytes_is(args[at], "streams") || (arg_count - at - 1) % 2 != 0)
        return;
    for (size_t i = 1; i <= (arg_count - at - 1) / 2; i++)
        *VECTOR_PUSH(found) = (struct key_position){(uint32_t)(at + i), KEY_RO | KEY_ACCESS};
}

static bool is_for_group(const struct call *call)
{
    return call->command->row.flags & WRITES;
}

/* For any option but STREAMS. It has its values. */
static bool parse_option(struct call *call, const struct bytes *option, struct request *request)
{
    if (bytes_is(option[0], "block"))
        return call_parse_timeout_ms(call, option[1], &request->timeout_ms);
    if (bytes_is(option[0], "count")) {
        int64_t count;
        if (!call_parse_integer(call, option[1], &count))
            return false;
        request->most_entries = count > 0 ? (size_t)count : SIZE_MAX;
        return true;
    }
    bool is_group = bytes_is(option[0], "group");
    if (!is_for_group(call)) {
        reply_errorf(call->reply,
                     "ERR The %s option is only supported by XREADGROUP. You called XREAD instead.",
                     is_group ? "GROUP" : "NOACK");
        return false;
    }
    if (is_group) {
        request->group = &option[1];
        request->consumer = &option[2];
    } else {
        request->skips_pending = true;
    }
    return true;
}

static bool parse_request(struct call *call, struct request *request)
{
    *request = (struct request){.most_entries = SIZE_MAX, .timeout_ms = -1};
    for (size_t at = 1; !request->first_key;) {
        int values = at < call->arg_count ? value_count(call->args[at]) : -1;
        if (values < 0 || at + (size_t)values >= call->arg_count) {
            call_syntax_error(call);
            return false;
        }
        if (bytes_is(call->args[at], "streams"))
            request->first_key = at + 1;
        else if (!parse_option(call, &call->args[at], request))
            return false;
        at += 1 + (size_t)values;
    }
    request->stream_count = (call->arg_count - request->first_key) / 2;
    if ((call->arg_count - request->first_key) % 2 != 0) {
        reply_errorf(call->reply,
                     "ERR Unbalanced '%s' list of streams: for each stream key an ID or '%c' must "
                     "be specified.",
                     call->command->row.name, is_for_group(call) ? '>' : '$');
        return false;
    }
    if (is_for_group(call) && !request->group) {
        reply_error(call->reply, "ERR Missing GROUP option for XREADGROUP");
        return false;
    }
    return true;
}

static bool open_plain_source(struct call *call, struct bytes name, struct bytes id,
                              struct source *source)
{
    if (!call_open_for_read(call, name, TYPE_STREAM, &source->key))
        return false;
    const struct stream *stream = stream_of_key(&source->key);
    if (bytes_is(id, "$")) {
        source->after = stream_counters(stream).last_id;
    } else if (bytes_is(id, "+")) {
        source->after = stream_last_entry_id(stream);
        stream_id_decrement(&source->after);
    } else if (bytes_is(id, ">")) {
        reply_error(call->reply, "ERR The > ID can be specified only when calling XREADGROUP using "
                                 "the GROUP <group> <consumer> option.");
        return false;
    } else {
        return stream_parse_id(call, id, &source->after);
    }
    return true;
}

static bool open_group_source(struct call *call, struct bytes name, struct bytes id,
                              struct bytes group, struct source *source)
{
    if (!call_open_for_write(call, name, TYPE_STREAM, &source->key))
        return false;
    source->group =
        stream_require_group(call, &source->key, group, " in XREADGROUP with GROUP option");
    if (!source->group)
        return false;
    if (bytes_is(id, "$") || bytes_is(id, "+")) {
        reply_errorf(call->reply,
                     "ERR The %c ID is meaningless in the context of XREADGROUP: you want to read "
                     "the history of this consumer by specifying a proper ID, or use the > ID to "
                     "get new messages. The %c ID would just return an empty result set.",
                     id.data[0], id.data[0]);
        return false;
    }
    source->after = STREAM_ID_MAX;
    if (!bytes_is(id, ">") && !stream_parse_id(call, id, &source->after))
        return false;
    source->wants_new = stream_id_equal(source->after, STREAM_ID_MAX);
    return true;
}

static bool open_sources(struct call *call, const struct request *request, struct source *sources)
{
    const struct bytes *names = &call->args[request->first_key];
    const struct bytes *ids = names + request->stream_count;
    for (size_t i = 0; i < request->stream_count; i++)
        if (!(request->group
                  ? open_group_source(call, names[i], ids[i], *request->group, &sources[i])
                  : open_plain_source(call, names[i], ids[i], &sources[i])))
            return false;
    return true;
}

/* ---- Reading. Each returns whether it added a stream to the reply. ---- */

static void reply_stream_name(struct reply *reply, const struct key *key)
{
    if (!reply->resp3)
        reply_array(reply, 2);
    reply_bulk(reply, key->name);
}

/* Returns false if no entry follows `id`. */
static bool iterate_after(const struct key *key, struct stream_id id,
                          struct stream_iterator *iterator)
{
    const struct stream *stream = stream_of_key(key);
    if (!stream_id_less(id, stream_last_entry_id(stream)))
        return false;
    stream_id_increment(&id);
    *iterator = stream_iterate(stream, (struct stream_range){id, STREAM_ID_MAX}, STREAM_FORWARD);
    return true;
}

static bool read_plain(struct call *call, const struct request *request,
                       const struct source *source)
{
    struct stream_iterator iterator;
    if (!iterate_after(&source->key, source->after, &iterator))
        return false;
    reply_stream_name(call->reply, &source->key);
    stream_reply_entries(call->reply, iterator, request->most_entries);
    return true;
}

static void make_pending(const struct stream_reader *reader, struct stream_id id)
{
    /* It is pending already if XGROUP SETID moved the group back. */
    int64_t now_ms = reader->call->now_ms;
    struct stream_pending *pending = stream_index_find(&reader->group->pending, id);
    if (!pending)
        pending = stream_pending_add(reader->group, id, now_ms);
    pending->delivered_ms = now_ms;
    pending->delivery_count = 1;
    stream_pending_assign(pending, reader->consumer);
    reader->consumer->active_ms = now_ms;
    stream_journal_pending(reader, pending);
}

static bool read_new(const struct stream_reader *reader, const struct request *request)
{
    struct stream_iterator iterator;
    if (!iterate_after(reader->key, reader->group->last_delivered_id, &iterator))
        return false;
    struct reply *reply = reader->call->reply;
    reply_stream_name(reply, reader->key);
    size_t mark = reply_mark(reply), count = 0;
    struct stream_entry entry;
    for (; count < request->most_entries && stream_next(&iterator, &entry); count++) {
        stream_reply_entry(reply, entry);
        stream_advance_group(stream_of_key(reader->key), reader->group, entry.id);
        if (!request->skips_pending)
            make_pending(reader, entry.id);
    }
    reply_array_at(reply, mark, count);
    stream_journal_progress(reader);
    call_changed_quietly(reader->call, reader->key, EVENT_STREAM, NULL);
    return true;
}

/* Returns false for an entry that was deleted, which has no fields and counts no delivery. */
static bool deliver_again(const struct stream_reader *reader, struct stream_pending *pending)
{
    struct reply *reply = reader->call->reply;
    struct stream_entry entry;
    if (!stream_find(stream_of_key(reader->key), pending->id, &entry)) {
        reply_array(reply, 2);
        stream_reply_id(reply, pending->id);
        reply_null_array(reply);
        return false;
    }
    stream_reply_entry(reply, entry);
    pending->delivered_ms = reader->call->now_ms;
    pending->delivery_count++;
    stream_journal_pending(reader, pending);
    return true;
}

static bool read_history(const struct stream_reader *reader, const struct request *request,
                         struct stream_id after)
{
    struct reply *reply = reader->call->reply;
    reply_stream_name(reply, reader->key);
    size_t mark = reply_mark(reply), count = 0;
    bool has_delivered = false;
    for (; count < request->most_entries; count++) {
        struct stream_pending *pending = stream_index_after(&reader->consumer->pending, after);
        if (!pending)
            break;
        has_delivered |= deliver_again(reader, pending);
        after = pending->id;
    }
    reply_array_at(reply, mark, count);
    if (has_delivered)
        call_changed_quietly(reader->call, reader->key, EVENT_STREAM, NULL);
    return true;
}

static bool read_source(struct call *call, const struct request *request, struct source *source)
{
    if (!source->group)
        return read_plain(call, request, source);
    struct stream_reader reader =
        stream_reader_enter(call, &source->key, source->group, *request->consumer);
    return source->wants_new ? read_new(&reader, request)
                             : read_history(&reader, request, source->after);
}

/* ---- Waiting ---- */

/* "$" means the last ID as it is now, so the request that waits has that ID in its place. */
static bool wait_for_entries(struct call *call, const struct request *request,
                             const struct source *sources)
{
    size_t args_size = call->arg_count * sizeof(struct bytes);
    size_t size = args_size + request->stream_count * STREAM_ID_TEXT_MAX;
    struct bytes *args = memcpy(memory_alloc(size), call->args, args_size);
    char *texts = (char *)args + args_size;
    struct bytes *ids = &args[request->first_key + request->stream_count];
    for (size_t i = 0; i < request->stream_count; i++)
        if (bytes_is(ids[i], "$"))
            ids[i] = stream_id_format(texts + i * STREAM_ID_TEXT_MAX, sources[i].after);

    struct block block = {
        .keys = &call->args[request->first_key],
        .key_count = request->stream_count,
        .type = TYPE_STREAM,
        .wake_on_removal = request->group != NULL,
        .timeout_ms = request->timeout_ms,
        .args = args,
    };
    bool is_blocked = call_block(call, &block);
    memory_free(args, size);
    return is_blocked;
}

static void read_sources(struct call *call, const struct request *request, struct source *sources)
{
    size_t mark = reply_mark(call->reply), count = 0;
    for (size_t i = 0; i < request->stream_count; i++)
        count += read_source(call, request, &sources[i]);
    if (count > 0 && call->reply->resp3)
        reply_map_at(call->reply, mark, count);
    else if (count > 0)
        reply_array_at(call->reply, mark, count);
    else if (request->timeout_ms < 0 || !wait_for_entries(call, request, sources))
        reply_null_array(call->reply);
}

/* Also XREADGROUP. */
static void xread(struct call *call)
{
    struct request request;
    if (!parse_request(call, &request))
        return;
    size_t size = request.stream_count * sizeof(struct source);
    struct source *sources = memory_alloc_zeroed(size);
    if (open_sources(call, &request, sources))
        read_sources(call, &request, sources);
    memory_free(sources, size);
}

// clang-format off
static const struct command commands[] = {
    {"xread", xread, -4, READS | BLOCKS, .find_keys = find_keys,
     SHOWN_KEYS({KEY_RO | KEY_ACCESS, "STREAMS", 1, -1, 2}),
     .since = "5.0.0",
     .syntax = "[COUNT count] [BLOCK milliseconds] STREAMS key [key ...] id [id ...]",
     .summary = "Reads the entries after given IDs from streams, and may wait for some.",
     .difference = "The ID + gives the last entry that exists, also when a later one was deleted."},
    {"xreadgroup", xread, -7, WRITES | BLOCKS, .find_keys = find_keys,
     SHOWN_KEYS({KEY_RO | KEY_ACCESS, "STREAMS", 4, -1, 2}),
     .since = "5.0.0",
     .syntax = "GROUP group consumer [COUNT count] [BLOCK milliseconds] [NOACK] "
               "STREAMS key [key ...] id [id ...]",
     .summary = "Delivers a group's new entries to a consumer, or that consumer's pending ones."},
    {0},
};
// clang-format on

const struct command_family stream_read_family = {"stream", ACL_STREAM, commands};
