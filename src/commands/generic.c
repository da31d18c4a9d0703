/* Commands on named keys of any type. */
#include "database.h"
#include "family.h"

static void del(struct call *call)
{
    int64_t removed = 0;
    for (size_t i = 1; i < call->arg_count; i++) {
        struct key key;
        call_open_for_write(call, call->args[i], TYPE_ANY, &key);
        if (!key_exists(&key))
            continue;
        key_remove(&key);
        call_changed(call, &key, EVENT_GENERIC, "del");
        removed++;
    }
    reply_integer(call->reply, removed);
}

static void exists(struct call *call)
{
    int64_t found = 0;
    for (size_t i = 1; i < call->arg_count; i++) {
        struct key key;
        call_peek(call, call->args[i], &key);
        found += key_exists(&key);
    }
    reply_integer(call->reply, found);
}

static void touch(struct call *call)
{
    call->keeps_usage = false;
    int64_t found = 0;
    for (size_t i = 1; i < call->arg_count; i++) {
        struct key key;
        call_open_for_read(call, call->args[i], TYPE_ANY, &key);
        found += key_exists(&key);
    }
    reply_integer(call->reply, found);
}

static void type(struct call *call)
{
    struct key key;
    call_peek(call, call->args[1], &key);
    reply_status(call->reply, key_exists(&key) ? value_classes[key_type(&key)]->name : "none");
}

/* A key that RENAME or COPY replaces counts as a new one, so the old one goes first. */
static void vacate(struct key *target)
{
    if (key_exists(target))
        key_remove(target);
}

static void transfer(struct call *call, struct key *source, const char *source_event,
                     struct key *target, const char *target_event)
{
    vacate(target);
    key_move(target, source);
    call_changed(call, target, EVENT_GENERIC, NULL); /* its "new" event precedes the other two */
    call_changed(call, source, EVENT_GENERIC, source_event);
    call_changed(call, target, EVENT_GENERIC, target_event);
}

static void rename_key(struct call *call, bool may_replace)
{
    struct key source, target;
    call_open_for_write(call, call->args[1], TYPE_ANY, &source);
    if (!key_exists(&source)) {
        reply_error(call->reply, "ERR no such key");
        return;
    }
    call_open_for_write(call, call->args[2], TYPE_ANY, &target);
    bool moves = !key_exists(&target) || (may_replace && target.entry != source.entry);
    if (moves)
        transfer(call, &source, "rename_from", &target, "rename_to");
    if (may_replace)
        reply_ok(call->reply);
    else
        reply_integer(call->reply, moves);
}

static void rename_always(struct call *call)
{
    rename_key(call, true);
}

static void renamenx(struct call *call)
{
    rename_key(call, false);
}

/* Where MOVE or COPY puts the key in args[1]. */
struct destination {
    unsigned database;
    struct bytes name;
};

static bool check_destination(struct call *call, struct destination destination)
{
    if (destination.database != call->database || !bytes_equal(destination.name, call->args[1]))
        return true;
    reply_error(call->reply, "ERR source and destination objects are the same");
    return false;
}

static void open_destination(struct call *call, struct destination destination, struct key *key)
{
    unsigned selected = call->database;
    call->database = destination.database;
    call_open_for_write(call, destination.name, TYPE_ANY, key);
    call->database = selected;
}

static void move(struct call *call)
{
    struct destination destination = {.name = call->args[1]};
    if (!database_parse_index(call, call->args[2], &destination.database) ||
        !check_destination(call, destination))
        return;
    struct key source, target;
    call_open_for_write(call, call->args[1], TYPE_ANY, &source);
    open_destination(call, destination, &target);
    bool moves = key_exists(&source) && !key_exists(&target);
    if (moves)
        transfer(call, &source, "move_from", &target, "move_to");
    reply_integer(call->reply, moves);
}

static void copy(struct call *call)
{
    struct destination destination = {call->database, call->args[2]};
    bool may_replace = false;
    for (size_t i = 3; i < call->arg_count; i++) {
        if (bytes_is(call->args[i], "replace")) {
            may_replace = true;
        } else if (bytes_is(call->args[i], "db") && i + 1 < call->arg_count) {
            if (!database_parse_index(call, call->args[++i], &destination.database))
                return;
        } else {
            call_syntax_error(call);
            return;
        }
    }
    if (!check_destination(call, destination))
        return;

    struct key source, target;
    call_open_for_read(call, call->args[1], TYPE_ANY, &source);
    open_destination(call, destination, &target);
    bool copies = key_exists(&source) && (may_replace || !key_exists(&target));
    if (copies) {
        vacate(&target);
        key_copy(&target, &source);
        call_changed(call, &target, EVENT_GENERIC, "copy_to");
    }
    reply_integer(call->reply, copies);
}

// clang-format off
static const struct command commands[] = {
    {"del", del, -2, WRITES | SPLITS, {KEYS_BETWEEN(1, -1, 1, KEY_RM | KEY_DELETE)},
     .since = "1.0.0", .syntax = "key [key ...]", .summary = "Removes keys.",
     .difference = "A large value is freed in slices afterwards, as with UNLINK."},
    {"unlink", del, -2, WRITES | FAST | SPLITS, {KEYS_BETWEEN(1, -1, 1, KEY_RM | KEY_DELETE)},
     .since = "4.0.0", .syntax = "key [key ...]",
     .summary = "Removes keys without waiting for large values to be freed."},
    {"exists", exists, -2, READS | FAST | SPLITS, {KEYS_BETWEEN(1, -1, 1, KEY_RO)},
     .since = "1.0.0", .syntax = "key [key ...]",
     .summary = "Counts how many of the given keys exist."},
    {"touch", touch, -2, READS | FAST | SPLITS, {KEYS_BETWEEN(1, -1, 1, KEY_RO)},
     .since = "3.2.1", .syntax = "key [key ...]",
     .summary = "Marks keys as just used, and counts those that exist."},
    {"type", type, 2, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "1.0.0", .syntax = "key", .summary = "Names the kind of value that a key holds."},
    {"rename", rename_always, 3, WRITES,
     {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_DELETE), KEY_AT(2, KEY_OW | KEY_UPDATE)},
     .since = "1.0.0", .syntax = "key newkey",
     .summary = "Gives a key another name, replacing any key that had it."},
    {"renamenx", renamenx, 3, WRITES | FAST,
     {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_DELETE), KEY_AT(2, KEY_OW | KEY_INSERT)},
     .since = "1.0.0", .syntax = "key newkey",
     .summary = "Gives a key another name unless that is taken."},
    {"move", move, 3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "1.0.0", .syntax = "key db",
     .summary = "Takes a key to another database unless its name is taken there."},
    {"copy", copy, -3, WRITES | GROWS,
     {KEY_AT(1, KEY_RO | KEY_ACCESS), KEY_AT(2, KEY_OW | KEY_UPDATE)},
     .since = "6.2.0", .syntax = "source destination [DB destination-db] [REPLACE]",
     .summary = "Duplicates a key's value and deadline under another name or database."},
    {0},
};
// clang-format on

const struct command_family generic_family = {"generic", ACL_KEYSPACE, commands};
