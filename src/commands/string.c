/* Reading and replacing whole strings. */
#include "deadline.h"
#include "family.h"
#include "skerry/base/number.h"

/* ---- The options of SET and GETEX ---- */

enum option {
    IF_MISSING = 1 << 0,
    IF_PRESENT = 1 << 1,
    RETURNS_OLD = 1 << 2,
    KEEPS_DEADLINE = 1 << 3,
    CLEARS_DEADLINE = 1 << 4,
    SETS_DEADLINE = 1 << 5,

    CONDITIONS = IF_MISSING | IF_PRESENT,
    DEADLINE_CHOICES = KEEPS_DEADLINE | CLEARS_DEADLINE | SETS_DEADLINE,
    SET_OPTIONS = CONDITIONS | RETURNS_OLD | KEEPS_DEADLINE | SETS_DEADLINE,
    GETEX_OPTIONS = CLEARS_DEADLINE | SETS_DEADLINE,
};

struct options {
    unsigned given;
    /* With SETS_DEADLINE. The commands differ in when they parse the time. */
    enum deadline_form form;
    struct bytes time;
};

static unsigned switch_named(struct bytes word)
{
    if (bytes_is(word, "nx"))
        return IF_MISSING;
    if (bytes_is(word, "xx"))
        return IF_PRESENT;
    if (bytes_is(word, "get"))
        return RETURNS_OLD;
    if (bytes_is(word, "keepttl"))
        return KEEPS_DEADLINE;
    return bytes_is(word, "persist") ? CLEARS_DEADLINE : 0;
}

static bool has_several(unsigned flags)
{
    return (flags & (flags - 1)) != 0;
}

/* An option may be repeated, and then its last time counts. */
static bool parse_options(struct call *call, size_t first, unsigned allowed,
                          struct options *options)
{
    *options = (struct options){0};
    for (size_t i = first; i < call->arg_count; i++) {
        unsigned option = 0;
        enum deadline_form form;
        if (!deadline_form_named(call->args[i], &form)) {
            option = switch_named(call->args[i]);
        } else if (i + 1 < call->arg_count &&
                   (!(options->given & SETS_DEADLINE) || form == options->form)) {
            option = SETS_DEADLINE;
            options->form = form;
            options->time = call->args[++i];
        }
        options->given |= option;
        if (!(option & allowed) || has_several(options->given & CONDITIONS) ||
            has_several(options->given & DEADLINE_CHOICES)) {
            call_syntax_error(call);
            return false;
        }
    }
    return true;
}

/* ---- Reading ---- */

static void get(struct call *call)
{
    struct key key;
    if (call_open_for_read(call, call->args[1], TYPE_STRING, &key))
        call_reply_string(call, &key);
}

static void mget(struct call *call)
{
    reply_array(call->reply, call->arg_count - 1);
    for (size_t i = 1; i < call->arg_count; i++) {
        struct key key;
        call_open_for_read(call, call->args[i], TYPE_ANY, &key);
        if (key_exists(&key) && key_type(&key) == TYPE_STRING)
            call_reply_string(call, &key);
        else
            reply_null(call->reply);
    }
}

static void getdel(struct call *call)
{
    struct key key;
    if (!call_open_for_exchange(call, call->args[1], TYPE_STRING, &key))
        return;
    call_reply_string(call, &key);
    if (key_exists(&key)) {
        key_remove(&key);
        call_changed(call, &key, EVENT_GENERIC, "del");
    }
}

static void getex(struct call *call)
{
    struct options options;
    struct key key;
    if (!parse_options(call, 2, GETEX_OPTIONS, &options) ||
        !call_open_for_exchange(call, call->args[1], TYPE_STRING, &key))
        return;
    int64_t deadline_ms = NO_DEADLINE;
    if (key_exists(&key) && options.given == SETS_DEADLINE &&
        !deadline_parse(call, options.time, options.form, DEADLINE_POSITIVE, &deadline_ms))
        return;

    call_reply_string(call, &key);
    if (options.given == SETS_DEADLINE)
        deadline_apply(call, &key, deadline_ms, 0);
    else if (options.given == CLEARS_DEADLINE)
        deadline_clear(call, &key);
}

/* ---- Writing ---- */

static inline void store(struct call *call, struct key *key, struct bytes value,
                         int64_t deadline_ms)
{
    key_set_string(key, value, deadline_ms);
    call_changed(call, key, EVENT_STRING, "set");
}

static inline void overwrite(struct call *call, struct bytes name, struct bytes value)
{
    struct key key;
    call_open_for_write(call, name, TYPE_ANY, &key);
    store(call, &key, value, NO_DEADLINE);
}

static void set_with_options(struct call *call, struct bytes value, const struct options *options)
{
    unsigned given = options->given;
    int64_t deadline_ms = NO_DEADLINE;
    if ((given & SETS_DEADLINE) &&
        !deadline_parse(call, options->time, options->form, DEADLINE_POSITIVE, &deadline_ms))
        return;
    struct key key;
    if (!(given & RETURNS_OLD))
        call_open_for_write(call, call->args[1], TYPE_ANY, &key);
    else if (!call_open_for_exchange(call, call->args[1], TYPE_STRING, &key))
        return;

    bool is_skipped = given & (key_exists(&key) ? IF_MISSING : IF_PRESENT);
    if (given & RETURNS_OLD)
        call_reply_string(call, &key);
    else if (is_skipped)
        reply_null(call->reply);
    else
        reply_ok(call->reply);
    if (is_skipped)
        return;

    store(call, &key, value, given & KEEPS_DEADLINE ? key_deadline_ms(&key) : deadline_ms);
    if (given & SETS_DEADLINE) {
        call_changed(call, &key, EVENT_GENERIC, "expire");
        CALL_JOURNAL(call, BYTES("SET"), key.name, value, BYTES("PXAT"),
                     INTEGER_BYTES(deadline_ms));
    }
}

static void set(struct call *call)
{
    if (LIKELY(call->arg_count == 3)) {
        overwrite(call, call->args[1], call->args[2]);
        reply_ok(call->reply);
        return;
    }
    struct options options;
    if (parse_options(call, 3, SET_OPTIONS, &options))
        set_with_options(call, call->args[2], &options);
}

static uint8_t find_set_key_use(const struct bytes *args, size_t arg_count)
{
    for (size_t i = 3; i < arg_count; i++)
        if (bytes_is(args[i], "get"))
            return KEY_RW | KEY_ACCESS | KEY_UPDATE;
    return KEY_OW | KEY_UPDATE;
}

static void setex(struct call *call)
{
    set_with_options(call, call->args[3],
                     &(struct options){SETS_DEADLINE, DEADLINE_EX, call->args[2]});
}

static void psetex(struct call *call)
{
    set_with_options(call, call->args[3],
                     &(struct options){SETS_DEADLINE, DEADLINE_PX, call->args[2]});
}

static void getset(struct call *call)
{
    set_with_options(call, call->args[2], &(struct options){RETURNS_OLD});
}

static void setnx(struct call *call)
{
    struct key key;
    call_open_for_write(call, call->args[1], TYPE_ANY, &key);
    bool is_missing = !key_exists(&key);
    if (is_missing)
        store(call, &key, call->args[2], NO_DEADLINE);
    reply_integer(call->reply, is_missing);
}

static bool check_pairs(struct call *call)
{
    if (call->arg_count % 2 == 1)
        return true;
    call_arity_error(call);
    return false;
}

static void overwrite_pairs(struct call *call)
{
    for (size_t i = 1; i < call->arg_count; i += 2)
        overwrite(call, call->args[i], call->args[i + 1]);
}

static void mset(struct call *call)
{
    if (!check_pairs(call))
        return;
    overwrite_pairs(call);
    reply_ok(call->reply);
}

static void msetnx(struct call *call)
{
    if (!check_pairs(call))
        return;
    for (size_t i = 1; i < call->arg_count; i += 2) {
        struct key key;
        call_open_for_write(call, call->args[i], TYPE_ANY, &key);
        if (key_exists(&key)) {
            reply_integer(call->reply, 0);
            return;
        }
    }
    overwrite_pairs(call);
    reply_integer(call->reply, 1);
}

// clang-format off
static const struct command commands[] = {
    {"get", get, 2, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.0.0", .syntax = "key", .summary = "Reads a string."},
    {"mget", mget, -2, READS | FAST | SPLITS, {KEYS_BETWEEN(1, -1, 1, KEY_RO | KEY_ACCESS)},
     .since = "1.0.0", .syntax = "key [key ...]",
     .summary = "Reads several strings at one moment, with null for any other key."},
    {"getdel", getdel, 2, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_DELETE)},
     .since = "6.2.0", .syntax = "key", .summary = "Reads a string and removes its key."},
    {"getex", getex, -2, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "6.2.0",
     .syntax = "key [EX seconds | PX milliseconds | EXAT unix-time-seconds | "
               "PXAT unix-time-milliseconds | PERSIST]",
     .summary = "Reads a string and changes when it expires."},
    {"set", set, -3, WRITES | GROWS, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .find_key_use = find_set_key_use, .since = "1.0.0",
     .syntax = "key value [NX | XX] [GET] [EX seconds | PX milliseconds | "
               "EXAT unix-time-seconds | PXAT unix-time-milliseconds | KEEPTTL]",
     .summary = "Stores a string in place of whatever the key held."},
    {"setex", setex, 4, WRITES | GROWS, {KEY_AT(1, KEY_OW | KEY_UPDATE)},
     .since = "2.0.0", .syntax = "key seconds value",
     .summary = "Stores a string that expires after some seconds."},
    {"psetex", psetex, 4, WRITES | GROWS, {KEY_AT(1, KEY_OW | KEY_UPDATE)},
     .since = "2.6.0", .syntax = "key milliseconds value",
     .summary = "Stores a string that expires after some milliseconds."},
    {"getset", getset, 3, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "1.0.0", .syntax = "key value",
     .summary = "Stores a string and gives back the one it replaced."},
    {"setnx", setnx, 3, WRITES | GROWS | FAST, {KEY_AT(1, KEY_OW | KEY_INSERT)},
     .since = "1.0.0", .syntax = "key value",
     .summary = "Stores a string unless the key is taken."},
    {"mset", mset, -3, WRITES | GROWS | SPLITS, {KEYS_BETWEEN(1, -1, 2, KEY_OW | KEY_UPDATE)},
     .since = "1.0.1", .syntax = "key value [key value ...]",
     .summary = "Stores several strings at one moment."},
    {"msetnx", msetnx, -3, WRITES | GROWS, {KEYS_BETWEEN(1, -1, 2, KEY_OW | KEY_INSERT)},
     .since = "1.0.1", .syntax = "key value [key value ...]",
     .summary = "Stores several strings, or none if any of the keys is taken."},
    {0},
};
// clang-format on

const struct command_family string_family = {"string", ACL_STRING, commands};
