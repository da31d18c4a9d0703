/* MIGRATE. It holds its keys' shards while it waits for the target, so nobody can change a key
 * between its being sent and its removal. A key is removed only once the target has said OK. */
#include <limits.h>

#include "migrate_target.h"
#include "skerry/base/number.h"
#include "skerry/engine/call.h"
#include "skerry/rdb/payload.h"

enum {
    KEY_INDEX = 3,
    FIRST_OPTION_INDEX = 6,
    DEFAULT_TIMEOUT_MS = 1000,
    FLUSH_BYTES = 64 * 1024,
    TARGET_ERROR_MAX_BYTES = 1024,
};

/* Ranges of the arguments. */
struct options {
    bool keeps_keys;
    bool may_replace;
    size_t first_credential, credential_count;
    size_t first_key, key_count;
};

/* Returns an error, or NULL. */
static const char *parse_options(const struct bytes *args, size_t count, struct options *options)
{
    *options = (struct options){.first_key = KEY_INDEX, .key_count = 1};
    for (size_t i = FIRST_OPTION_INDEX; i < count; i++) {
        size_t credential_count = bytes_is(args[i], "auth2") ? 2 : bytes_is(args[i], "auth");
        if (bytes_is(args[i], "copy")) {
            options->keeps_keys = true;
        } else if (bytes_is(args[i], "replace")) {
            options->may_replace = true;
        } else if (credential_count > 0 && i + credential_count < count) {
            options->first_credential = i + 1;
            options->credential_count = credential_count;
            i += credential_count;
        } else if (!bytes_is(args[i], "keys")) {
            return "ERR syntax error";
        } else if (args[KEY_INDEX].size > 0) {
            return "ERR When using MIGRATE KEYS option, the key argument must be set to the empty "
                   "string";
        } else {
            options->first_key = i + 1;
            options->key_count = count - options->first_key;
            break;
        }
    }
    return NULL;
}

static void find_keys(const struct bytes *args, size_t count, key_position_list *found)
{
    struct options options;
    if (parse_options(args, count, &options))
        return;
    for (size_t i = options.first_key; i < options.first_key + options.key_count; i++)
        *VECTOR_PUSH(found) = (struct key_position){(uint32_t)i, KEY_RW | KEY_ACCESS | KEY_DELETE};
}

struct migration {
    struct call *call;
    struct options options;
    int64_t database;
    VECTOR(struct key) keys; /* those that exist */
    struct target *target;
    bool has_replied; /* with the first error */
    bool is_broken;   /* the connection cannot be used again */
};

static void give_up(struct migration *migration, const char *activity)
{
    if (!migration->has_replied)
        reply_errorf(migration->call->reply, "IOERR error or timeout %s to target instance",
                     activity);
    migration->has_replied = migration->is_broken = true;
}

static bool flush(struct migration *migration)
{
    if (!target_flush(migration->target))
        give_up(migration, "writing");
    return !migration->is_broken;
}

static bool read_ok(struct migration *migration)
{
    struct bytes line;
    if (!target_read_line(migration->target, &line)) {
        give_up(migration, "reading");
        return false;
    }
    if (bytes_equal(line, BYTES("+OK")))
        return true;
    struct bytes text = {line.data + 1, line.size - 1};
    if (!migration->has_replied)
        reply_errorf(migration->call->reply, "ERR Target instance replied with error: %.*s",
                     BYTES_PRINTF(text, TARGET_ERROR_MAX_BYTES));
    migration->has_replied = true;
    return false;
}

static bool ask(struct migration *migration, const struct bytes *args, size_t arg_count)
{
    target_queue(migration->target, args, arg_count);
    return flush(migration) && read_ok(migration);
}

/* These are answered before any key is sent, or a failure would leave keys in the wrong database.
 */
static bool prepare_target(struct migration *migration)
{
    const struct options *options = &migration->options;
    struct bytes auth[3] = {BYTES("AUTH")};
    for (size_t i = 0; i < options->credential_count; i++)
        auth[1 + i] = migration->call->args[options->first_credential + i];
    if (options->credential_count > 0 && !ask(migration, auth, 1 + options->credential_count))
        return false;

    const struct bytes select[] = {BYTES("SELECT"), INTEGER_BYTES(migration->database)};
    if (migration->target->database != migration->database &&
        !ask(migration, select, COUNT_OF(select)))
        return false;
    migration->target->database = migration->database;
    return true;
}

static bool send_keys(struct migration *migration)
{
    struct call *call = migration->call;
    struct buffer payload = {0};
    for (size_t i = 0; i < migration->keys.count && !migration->is_broken; i++) {
        const struct key *key = &migration->keys.items[i];
        int64_t deadline_ms = key_deadline_ms(key);
        /* The two clocks may differ, so the time that is left is what travels. */
        int64_t ttl_ms = deadline_ms == NO_DEADLINE ? 0 : MAX(deadline_ms - call->now_ms, 1);
        payload.size = 0;
        rdb_payload_dump(&payload, key->entry, call->settings->rdb_compression);
        const struct bytes restore[] = {BYTES("RESTORE"), key->name, INTEGER_BYTES(ttl_ms),
                                        buffer_bytes(&payload), BYTES("REPLACE")};
        target_queue(migration->target, restore, 4 + (size_t)migration->options.may_replace);
        if (reply_size(&migration->target->requests) >= FLUSH_BYTES ||
            i + 1 == migration->keys.count)
            flush(migration);
    }
    buffer_free(&payload);
    return !migration->is_broken;
}

static void remove_acknowledged_keys(struct migration *migration)
{
    struct call *call = migration->call;
    VECTOR(struct bytes) effect = {0};
    *VECTOR_PUSH(&effect) = BYTES("DEL");
    for (size_t i = 0; i < migration->keys.count && !migration->is_broken; i++) {
        if (!read_ok(migration) || migration->options.keeps_keys)
            continue;
        struct key key;
        call_open_for_write(call, migration->keys.items[i].name, TYPE_ANY, &key);
        if (!key_exists(&key))
            continue; /* it was named twice */
        key_remove(&key);
        call_changed(call, &key, EVENT_GENERIC, "del");
        *VECTOR_PUSH(&effect) = key.name;
    }
    if (effect.count > 1 && call_is_journaled(call))
        call_journal(call, effect.items, effect.count);
    VECTOR_FREE(&effect);
}

static void transfer(struct migration *migration, int timeout_ms)
{
    struct call *call = migration->call;
    struct target_pool *pool = call->command->context;
    struct target_address address = {call->args[1], call->args[2],
                                     migration->options.credential_count > 0};
    migration->target = target_open(pool, address, timeout_ms);
    if (!migration->target) {
        give_up(migration, "connecting");
        return;
    }
    bool is_sent = prepare_target(migration) && send_keys(migration);
    if (is_sent)
        remove_acknowledged_keys(migration);
    if (is_sent && !migration->is_broken)
        target_keep(pool, migration->target);
    else
        target_close(migration->target);
    if (!migration->has_replied)
        reply_ok(call->reply);
}

static void migrate(struct call *call)
{
    struct migration migration = {call};
    const char *error = parse_options(call->args, call->arg_count, &migration.options);
    if (error) {
        reply_error(call->reply, error);
        return;
    }
    int64_t timeout_ms;
    if (!call_parse_integer(call, call->args[5], &timeout_ms) ||
        !call_parse_integer(call, call->args[4], &migration.database))
        return;

    for (size_t i = 0; i < migration.options.key_count; i++) {
        struct key key;
        call_open_for_read(call, call->args[migration.options.first_key + i], TYPE_ANY, &key);
        if (key_exists(&key))
            *VECTOR_PUSH(&migration.keys) = key;
    }
    if (migration.keys.count == 0)
        reply_status(call->reply, "NOKEY");
    else
        transfer(&migration, timeout_ms > 0 ? (int)MIN(timeout_ms, INT_MAX) : DEFAULT_TIMEOUT_MS);
    VECTOR_FREE(&migration.keys);
}

static bool is_credential(const struct bytes *args, size_t index)
{
    return bytes_is(args[index - 1], "auth") || bytes_is(args[index - 1], "auth2") ||
           (index > 2 && bytes_is(args[index - 2], "auth2"));
}

// clang-format off
static const struct command commands[] = {
    {"migrate", migrate, -6, WRITES, .find_keys = find_keys, .is_secret = is_credential,
     SHOWN_KEYS({KEY_RW | KEY_ACCESS | KEY_DELETE, .first = 3},
                {KEY_RW | KEY_ACCESS | KEY_DELETE | KEY_INCOMPLETE, "KEYS", -2, -1}),
     .categories = ACL_DANGEROUS, .since = "2.6.0",
     .syntax = "host port key destination-db timeout [COPY] [REPLACE] "
               "[AUTH password | AUTH2 username password] [KEYS key [key ...]]",
     .summary = "Moves or copies keys to another server.",
     .difference = "No key is sent until the target has accepted the password and the database. "
                   "An IOERR says so when it is the connecting that failed."},
    {0},
};
// clang-format on

const struct command_family migrate_family = {"generic", ACL_KEYSPACE, commands};
