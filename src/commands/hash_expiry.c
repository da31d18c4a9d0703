/* The hash commands that end in "FIELDS numfields field ...": those about field deadlines, and
 * HGETDEL. The store removes expired fields when a key is opened, so none is ever seen here. */
#include "deadline.h"
#include "family.h"
#include "hash_family.h"
#include "skerry/base/number.h"

_Static_assert(FIELD_DEADLINE_MAX_MS <= HASH_DEADLINE_MAX_MS, "a hash holds any field deadline");

/* What these commands answer for each field. */
enum field_outcome {
    FIELD_MISSING = -2,
    FIELD_WITHOUT_DEADLINE = -1,
    FIELD_CONDITION_UNMET = 0,
    FIELD_UPDATED = 1,
    FIELD_REMOVED = 2,
};

/* ---- The list of fields ---- */

struct field_list {
    const struct bytes *args;
    size_t count;
};

static const char bad_count_error[] = "ERR Number of fields must be a positive integer";

/* Reads the list that starts at argument `first` and has `stride` arguments for each field. */
static bool parse_fields(struct call *call, size_t first, size_t stride, const char *count_error,
                         struct field_list *fields)
{
    if (first + 2 > call->arg_count || !bytes_is(call->args[first], "fields")) {
        reply_error(call->reply,
                    "ERR Mandatory argument FIELDS is missing or not at the right position");
        return false;
    }
    int64_t count;
    if (!call_parse_bounded(call, call->args[first + 1], 1, INT64_MAX, count_error, &count))
        return false;
    if ((size_t)count * stride != call->arg_count - first - 2) {
        reply_error(call->reply,
                    "ERR The `numfields` parameter must match the number of arguments");
        return false;
    }
    *fields = (struct field_list){&call->args[first + 2], (size_t)count};
    return true;
}

/* ---- Giving one deadline to several fields ---- */

/* NO_DEADLINE takes the fields' deadlines away, and a deadline that has passed removes the fields.
 * The journal names only the fields that changed. */
struct retiming {
    struct call *call;
    struct key *key;
    int64_t deadline_ms;
    size_t changed_count;
    VECTOR(struct bytes) journaled; /* room for a command's first words, then the names */
};

enum { MAX_JOURNAL_HEAD = 5 };

#define ALREADY_PASSED INT64_MIN

static void note_changed(struct retiming *retiming, struct bytes name)
{
    retiming->changed_count++;
    if (!call_is_journaled(retiming->call))
        return;
    while (retiming->journaled.count < MAX_JOURNAL_HEAD)
        *VECTOR_PUSH(&retiming->journaled) = BYTES("");
    *VECTOR_PUSH(&retiming->journaled) = name;
}

static enum field_outcome retime(struct retiming *retiming, const struct hash_spot *spot)
{
    if (!spot->is_found)
        return FIELD_MISSING;
    if (retiming->deadline_ms == NO_DEADLINE && spot->field.deadline_ms == NO_DEADLINE)
        return FIELD_WITHOUT_DEADLINE;

    note_changed(retiming, spot->field.name);
    struct hash *hash = &key_value(retiming->key)->hash;
    if (deadline_has_passed(retiming->call, retiming->deadline_ms)) {
        hash_erase(hash, spot);
        return FIELD_REMOVED;
    }
    struct hash_limits limits = hash_family_limits(retiming->call);
    hash_set_deadline(hash, spot, retiming->deadline_ms, &limits);
    return FIELD_UPDATED;
}

static void report(struct retiming *retiming, const char *event, const struct bytes *head,
                   size_t head_count)
{
    call_changed(retiming->call, retiming->key, EVENT_HASH, event);
    if (retiming->journaled.count == 0)
        return;
    struct bytes *args = retiming->journaled.items + MAX_JOURNAL_HEAD - head_count;
    memcpy(args, head, head_count * sizeof *head);
    call_journal(retiming->call, args, head_count + retiming->changed_count);
    VECTOR_FREE(&retiming->journaled);
}

static void finish_retiming(struct retiming *retiming)
{
    if (retiming->changed_count == 0)
        return;
    struct bytes key = retiming->key->name;
    struct bytes count = INTEGER_BYTES((int64_t)retiming->changed_count);
    if (retiming->deadline_ms == NO_DEADLINE) {
        struct bytes head[] = {BYTES("HPERSIST"), key, BYTES("FIELDS"), count};
        report(retiming, "hpersist", head, COUNT_OF(head));
    } else if (deadline_has_passed(retiming->call, retiming->deadline_ms)) {
        struct bytes head[] = {BYTES("HDEL"), key};
        report(retiming, "hdel", head, COUNT_OF(head));
    } else {
        struct bytes deadline = INTEGER_BYTES(retiming->deadline_ms);
        struct bytes head[] = {BYTES("HPEXPIREAT"), key, deadline, BYTES("FIELDS"), count};
        report(retiming, "hexpire", head, COUNT_OF(head));
    }
}

/* ---- HEXPIRE and HPERSIST ---- */

static void retime_and_reply_outcomes(struct call *call, struct key *key, struct field_list fields,
                                      int64_t deadline_ms, unsigned conditions)
{
    struct retiming retiming = {call, key, deadline_ms};
    reply_array(call->reply, fields.count);
    for (size_t i = 0; i < fields.count; i++) {
        struct hash_spot spot;
        bool is_refused = hash_find(hash_family_view(key), fields.args[i], &spot) &&
                          !deadline_allows(conditions, spot.field.deadline_ms, deadline_ms);
        reply_integer(call->reply, is_refused ? FIELD_CONDITION_UNMET : retime(&retiming, &spot));
    }
    finish_retiming(&retiming);
}

static void expire_fields(struct call *call, enum deadline_form form)
{
    struct key key;
    int64_t deadline_ms;
    if (!call_open_for_write(call, call->args[1], TYPE_HASH, &key) ||
        !deadline_parse(call, call->args[2], form, DEADLINE_OF_FIELD, &deadline_ms))
        return;
    unsigned condition = deadline_condition_named(call->args[3]);
    struct field_list fields;
    if (parse_fields(call, condition ? 4 : 3, 1,
                     "ERR Parameter `numFields` should be greater than 0", &fields))
        retime_and_reply_outcomes(call, &key, fields, deadline_ms, condition);
}

static void expire_whole_hash(struct call *call)
{
    struct key key;
    int64_t deadline_ms;
    if (deadline_parse(call, call->args[2], DEADLINE_EX, DEADLINE_ANY, &deadline_ms) &&
        call_open_for_write(call, call->args[1], TYPE_HASH, &key))
        reply_integer(call->reply, deadline_apply(call, &key, deadline_ms, 0));
}

static void hexpire(struct call *call)
{
    if (call->arg_count == 3)
        expire_whole_hash(call);
    else if (call->arg_count < 6)
        call_arity_error(call);
    else
        expire_fields(call, DEADLINE_EX);
}

static void hpexpire(struct call *call)
{
    expire_fields(call, DEADLINE_PX);
}

static void hexpireat(struct call *call)
{
    expire_fields(call, DEADLINE_EXAT);
}

static void hpexpireat(struct call *call)
{
    expire_fields(call, DEADLINE_PXAT);
}

static void hpersist(struct call *call)
{
    struct key key;
    struct field_list fields;
    if (call_open_for_write(call, call->args[1], TYPE_HASH, &key) &&
        parse_fields(call, 2, 1, bad_count_error, &fields))
        retime_and_reply_outcomes(call, &key, fields, NO_DEADLINE, 0);
}

/* ---- HTTL ---- */

static void reply_deadlines(struct call *call, enum deadline_form form)
{
    struct key key;
    struct field_list fields;
    if (!call_open_for_read(call, call->args[1], TYPE_HASH, &key) ||
        !parse_fields(call, 2, 1, bad_count_error, &fields))
        return;
    int64_t unit_ms = deadline_unit_ms(form), origin_ms = deadline_origin_ms(call, form);
    reply_array(call->reply, fields.count);
    for (size_t i = 0; i < fields.count; i++) {
        struct hash_spot spot;
        if (!hash_find(hash_family_view(&key), fields.args[i], &spot))
            reply_integer(call->reply, FIELD_MISSING);
        else if (spot.field.deadline_ms == NO_DEADLINE)
            reply_integer(call->reply, FIELD_WITHOUT_DEADLINE);
        else /* rounded up, where TTL rounds to the nearest */
            reply_integer(call->reply,
                          (spot.field.deadline_ms - origin_ms + unit_ms - 1) / unit_ms);
    }
}

static void httl(struct call *call)
{
    reply_deadlines(call, DEADLINE_EX);
}

static void hpttl(struct call *call)
{
    reply_deadlines(call, DEADLINE_PX);
}

static void hexpiretime(struct call *call)
{
    reply_deadlines(call, DEADLINE_EXAT);
}

static void hpexpiretime(struct call *call)
{
    reply_deadlines(call, DEADLINE_PXAT);
}

/* ---- HGETDEL, HGETEX and HSETEX ---- */

struct timing_option {
    bool is_given;
    int64_t deadline_ms; /* NO_DEADLINE unless the option has a time */
};

/* Reads EX, PX, EXAT or PXAT with its time, or else `bare_word`, and steps past it. Stays put if
 * argument `*index` is none of them. Returns false after an error. */
static bool parse_timing(struct call *call, size_t *index, const char *bare_word,
                         struct timing_option *option)
{
    *option = (struct timing_option){.deadline_ms = NO_DEADLINE};
    enum deadline_form form;
    bool has_time = *index + 1 < call->arg_count && deadline_form_named(call->args[*index], &form);
    if (!has_time && !bytes_is(call->args[*index], bare_word))
        return true;
    option->is_given = true;
    *index += has_time ? 2 : 1;
    return !has_time || deadline_parse(call, call->args[*index - 1], form, DEADLINE_OF_FIELD,
                                       &option->deadline_ms);
}

static void reply_values_and_retime(struct call *call, struct key *key, struct field_list fields,
                                    struct timing_option timing)
{
    struct retiming retiming = {call, key, timing.deadline_ms};
    reply_array(call->reply, fields.count);
    for (size_t i = 0; i < fields.count; i++) {
        struct hash_spot spot;
        hash_find(hash_family_view(key), fields.args[i], &spot);
        hash_family_reply_value(call->reply, &spot);
        if (timing.is_given)
            retime(&retiming, &spot);
    }
    finish_retiming(&retiming);
}

static void hgetdel(struct call *call)
{
    struct key key;
    struct field_list fields;
    if (call_open_for_write(call, call->args[1], TYPE_HASH, &key) &&
        parse_fields(call, 2, 1, bad_count_error, &fields))
        reply_values_and_retime(call, &key, fields, (struct timing_option){true, ALREADY_PASSED});
}

static void hgetex(struct call *call)
{
    struct key key;
    struct timing_option timing;
    struct field_list fields;
    size_t index = 2;
    if (call_open_for_write(call, call->args[1], TYPE_HASH, &key) &&
        parse_timing(call, &index, "persist", &timing) &&
        parse_fields(call, index, 1, bad_count_error, &fields))
        reply_values_and_retime(call, &key, fields, timing);
}

enum presence { ANY_FIELDS, NEW_FIELDS, EXISTING_FIELDS };

struct hsetex_request {
    enum presence presence;
    struct timing_option timing; /* given without a time: KEEPTTL */
    struct field_list pairs;
};

static bool parse_hsetex(struct call *call, struct hsetex_request *request)
{
    *request = (struct hsetex_request){.timing.deadline_ms = NO_DEADLINE};
    size_t index = 2;
    while (index < call->arg_count) {
        struct bytes word = call->args[index];
        if (bytes_is(word, "fnx") || bytes_is(word, "fxx")) {
            if (request->presence != ANY_FIELDS) {
                reply_error(call->reply, "ERR Only one of FXX or FNX arguments can be specified");
                return false;
            }
            request->presence = bytes_is(word, "fnx") ? NEW_FIELDS : EXISTING_FIELDS;
            index++;
            continue;
        }
        struct timing_option timing;
        if (!parse_timing(call, &index, "keepttl", &timing))
            return false;
        if (!timing.is_given)
            break;
        if (request->timing.is_given) {
            reply_error(call->reply,
                        "ERR Only one of EX, PX, EXAT, PXAT or KEEPTTL arguments can be specified");
            return false;
        }
        request->timing = timing;
    }
    return parse_fields(call, index, 2, bad_count_error, &request->pairs);
}

static bool presence_allows(const struct hash *hash, const struct hsetex_request *request)
{
    for (size_t i = 0; request->presence != ANY_FIELDS && i < request->pairs.count; i++) {
        struct hash_spot spot;
        if (hash_find(hash, request->pairs.args[2 * i], &spot) == (request->presence == NEW_FIELDS))
            return false;
    }
    return true;
}

static void write_pairs(struct call *call, struct key *key, const struct hsetex_request *request)
{
    struct hash *hash = &key_ensure(key, TYPE_HASH)->hash;
    struct hash_limits limits = hash_family_limits(call);
    struct timing_option timing = request->timing;
    bool keeps_deadlines = timing.is_given && timing.deadline_ms == NO_DEADLINE;
    int64_t deadline_ms =
        deadline_has_passed(call, timing.deadline_ms) ? NO_DEADLINE : timing.deadline_ms;

    for (size_t i = 0; i < request->pairs.count; i++) {
        const struct bytes *pair = &request->pairs.args[2 * i];
        struct hash_spot spot;
        hash_find(hash, pair[0], &spot);
        struct hash_field field = {pair[0], pair[1],
                                   keeps_deadlines ? spot.field.deadline_ms : deadline_ms};
        hash_write(hash, &spot, field.value, field.deadline_ms, &limits);
        hash_family_journal_field(call, key, &field);
    }
    call_changed(call, key, EVENT_HASH, "hset");
    if (deadline_ms != NO_DEADLINE)
        call_changed(call, key, EVENT_HASH, "hexpire");
}

static void remove_pairs(struct call *call, struct key *key, struct field_list pairs)
{
    struct retiming retiming = {call, key, ALREADY_PASSED};
    for (size_t i = 0; i < pairs.count; i++) {
        struct hash_spot spot;
        hash_find(hash_family_view(key), pairs.args[2 * i], &spot);
        retime(&retiming, &spot);
    }
    finish_retiming(&retiming);
}

static void hsetex(struct call *call)
{
    struct hsetex_request request;
    struct key key;
    if (!parse_hsetex(call, &request) || !call_open_for_write(call, call->args[1], TYPE_HASH, &key))
        return;
    bool is_allowed = presence_allows(hash_family_view(&key), &request);
    reply_integer(call->reply, is_allowed);
    if (!is_allowed)
        return;
    write_pairs(call, &key, &request);
    if (deadline_has_passed(call, request.timing.deadline_ms))
        remove_pairs(call, &key, request.pairs);
}

// clang-format off
#define FIELD_LIST "FIELDS numfields field [field ...]"
#define CONDITION_AND_FIELDS "[NX | XX | GT | LT] " FIELD_LIST
#define TIMES "EX seconds | PX milliseconds | EXAT unix-time-seconds | PXAT unix-time-milliseconds"

static const struct command commands[] = {
    {"hexpire", hexpire, -3, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "7.4.0", .syntax = "key seconds [" CONDITION_AND_FIELDS "]",
     .summary = "Has fields expire after a number of seconds.",
     .difference = "With only a key and seconds, it has the whole hash expire and answers like "
                   "EXPIRE."},
    {"hexpireat", hexpireat, -6, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "7.4.0", .syntax = "key unix-time-seconds " CONDITION_AND_FIELDS,
     .summary = "Has fields expire at a Unix time in seconds."},
    {"hexpiretime", hexpiretime, -5, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.4.0", .syntax = "key " FIELD_LIST,
     .summary = "Tells the Unix time in seconds at which each field expires."},
    {"hgetdel", hgetdel, -5, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_DELETE)},
     .since = "8.0.0", .syntax = "key " FIELD_LIST,
     .summary = "Reads fields and takes them out of the hash."},
    {"hgetex", hgetex, -5, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "8.0.0", .syntax = "key [" TIMES " | PERSIST] " FIELD_LIST,
     .summary = "Reads fields, and can change when they expire."},
    {"hpersist", hpersist, -5, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "7.4.0", .syntax = "key " FIELD_LIST,
     .summary = "Keeps fields from expiring."},
    {"hpexpire", hpexpire, -6, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "7.4.0", .syntax = "key milliseconds " CONDITION_AND_FIELDS,
     .summary = "Has fields expire after a number of milliseconds."},
    {"hpexpireat", hpexpireat, -6, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "7.4.0", .syntax = "key unix-time-milliseconds " CONDITION_AND_FIELDS,
     .summary = "Has fields expire at a Unix time in milliseconds."},
    {"hpexpiretime", hpexpiretime, -5, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.4.0", .syntax = "key " FIELD_LIST,
     .summary = "Tells the Unix time in milliseconds at which each field expires."},
    {"hpttl", hpttl, -5, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.4.0", .syntax = "key " FIELD_LIST,
     .summary = "Tells how many milliseconds each field has left."},
    {"hsetex", hsetex, -6, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "8.0.0",
     .syntax = "key [FNX | FXX] [" TIMES " | KEEPTTL] FIELDS numfields field value "
               "[field value ...]",
     .summary = "Writes fields together with when they expire."},
    {"httl", httl, -5, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.4.0", .syntax = "key " FIELD_LIST,
     .summary = "Tells how many seconds each field has left."},
    {0},
};
// clang-format on

const struct command_family hash_expiry_family = {"hash", ACL_HASH, commands};
