/* What a command handler sees. A handler is plain single-threaded code: the engine has checked its
 * arity and holds every shard that its row asks for. It writes exactly one reply, or blocks.
 *
 * Writes go through one door. call_open_for_write comes before a change and call_changed after it;
 * expiry, WATCH, blocked clients, keyspace events and the journal all hang on those two. */
#pragma once

#include "skerry/base/settings.h"
#include "skerry/engine/command.h"
#include "skerry/resp/reply.h"
#include "skerry/store/key.h"

struct engine;
struct session;
struct run;

struct call {
    const struct bytes *args; /* args[0] is the command's name */
    size_t arg_count;
    struct reply *reply;
    const struct command_entry *command;
    const struct settings *settings;
    int64_t now_ms; /* the batch's one reading of the wall clock */

    /* A deadline before this has passed. It is `now_ms`, except while changes are replayed: then
     * nothing expires, because the stream says when things did. */
    int64_t expired_before_ms;

    /* Where keys are opened. MOVE and COPY change it to open their target. */
    unsigned database;

    bool is_unjournaled; /* a script asked that its changes leave no effects */
    bool keeps_usage;    /* opening a key does not count as a use of it (CLIENT NO-TOUCH) */

    struct engine *engine;
    struct session *session; /* only for a local or USES_SESSION command to read or change */
    struct run *run;         /* the engine's own */
};

/* ---- Keys ---- */

/* Each opens `name`, first expiring what is due in it. A missing key opens too: see key_exists. If
 * the key holds another type than `type`, which may be TYPE_ANY, they reply WRONGTYPE and return
 * false. The name must stay valid while the key is in use. */
bool call_open_for_read(struct call *call, struct bytes name, enum value_type type,
                        struct key *key);
bool call_open_for_write(struct call *call, struct bytes name, enum value_type type,
                         struct key *key);

/* Opens for writing, and also counts as a read: a hit, or a miss with its event (GETDEL). */
bool call_open_for_exchange(struct call *call, struct bytes name, enum value_type type,
                            struct key *key);

/* Opens a key of any type for reading without counting as a use of it (TYPE, TTL, OBJECT). */
void call_peek(struct call *call, struct bytes name, struct key *key);

/* Finds a key as it is held, even past its deadline, and leaves no trace (MEMORY USAGE). */
void call_inspect(struct call *call, struct bytes name, struct key *key);

/* Reports a change, once for each keyspace event; `event` is NULL for a change that has none. If
 * the change left a collection empty, this removes the key and reports "del" too. */
void call_changed(struct call *call, struct key *key, enum event_class class, const char *event);

/* The same for a change that WATCH does not see: a consumer group's state. */
void call_changed_quietly(struct call *call, struct key *key, enum event_class class,
                          const char *event);

/* Reports a change to something that is saved with the keys, such as a function library. */
void call_changed_other(struct call *call);

/* ---- Effects ----
 *
 * A command that reported a change is journaled as it was sent. If replaying that would not give
 * the same result (it read the clock, chose at random, or may block), the handler journals other
 * commands in its place, in the database that it was called in. */

bool call_is_journaled(const struct call *call);
void call_journal(struct call *call, const struct bytes *args, size_t arg_count);

/* CALL_JOURNAL(call, BYTES("SREM"), key.name, member). Evaluates nothing if there is no journal. */
#define CALL_JOURNAL(call, ...)                                 \
    do {                                                        \
        if (call_is_journaled(call)) {                          \
            const struct bytes journaled[] = {__VA_ARGS__};     \
            call_journal(call, journaled, COUNT_OF(journaled)); \
        }                                                       \
    } while (0)

/* Whether the command comes from an AOF or a primary, where it has been accepted already. */
static inline bool call_is_replayed(const struct call *call)
{
    return call->expired_before_ms == INT64_MIN;
}

/* The longest that it may make a string. */
static inline int64_t call_max_string_bytes(const struct call *call)
{
    return call_is_replayed(call) ? INT64_MAX / 8 : call->settings->max_bulk_bytes;
}

/* Whether the command runs inside a transaction or script. */
bool call_is_nested(const struct call *call);

/* Runs a command inside the running one, which must hold its shards. `nested` is a copy of that
 * call with the command's own fields. It cannot block, and its effects join the outer unit. */
void call_run_nested(struct call *nested);

/* ---- Blocking ---- */

struct block {
    const struct bytes *keys;
    size_t key_count;
    enum value_type type;     /* wake when one of the keys changes and holds this type */
    bool wake_on_removal;     /* also wake when it is removed or gets another type */
    int64_t timeout_ms;       /* 0 waits forever */
    const struct bytes *args; /* if set, replaces the call's `arg_count` arguments from now on */
};

/* For a BLOCKS command that found nothing to do and has not replied. The handler is run again
 * whenever a key wakes it, and keeps its place and its first timeout if it blocks again. A timeout
 * answers with a null array. Returns false where blocking is not allowed, as inside MULTI: then the
 * handler replies itself. Copies what it keeps. */
bool call_block(struct call *call, const struct block *block);

/* ---- Whole databases, for ALL_SHARDS commands. With SPLITS they cover one shard's share. ---- */

typedef void call_key_visitor(void *context, const struct entry *entry);

size_t call_count_keys(struct call *call);

/* Visits every key that has not expired. The visitor must not open keys. */
void call_visit_keys(struct call *call, call_key_visitor *visit, void *context);

/* The same for about `wanted` keys from `cursor` on, and removes the expired ones among them.
 * Returns the next cursor, or 0 at the end. */
uint64_t call_scan_keys(struct call *call, uint64_t cursor, size_t wanted, call_key_visitor *visit,
                        void *context);

/* NULL if the database is empty. */
const struct entry *call_random_key(struct call *call);

/* Both report their own change. A lazy flush frees the keys in slices afterwards. */
void call_flush_database(struct call *call, unsigned number, bool lazily);
void call_swap_databases(struct call *call, unsigned first, unsigned second);

/* ---- Replies and arguments. A parser that returns false has replied with an error. ---- */

/* The string that `key` holds, without a copy if it is large; null if the key is missing. */
void call_reply_string(struct call *call, const struct key *key);

void call_syntax_error(struct call *call);
void call_arity_error(struct call *call);
void call_wrong_type_error(struct call *call);

/* "ERR unknown subcommand or wrong number of arguments for '...'. Try ... HELP." */
void call_subcommand_error(struct call *call);

/* A handler for any HELP subcommand: lists its siblings from their rows. */
void call_help(struct call *call);

MUST_CHECK bool call_parse_integer(struct call *call, struct bytes text, int64_t *value);
MUST_CHECK bool call_parse_double(struct call *call, struct bytes text, double *value);

/* `error` answers both a value outside the bounds and text that is no integer. If it is NULL,
 * Redis's usual two messages do. */
MUST_CHECK bool call_parse_bounded(struct call *call, struct bytes text, int64_t least,
                                   int64_t most, const char *error, int64_t *value);

/* A blocking command's timeout, given in whole milliseconds or in seconds with a fraction. */
MUST_CHECK bool call_parse_timeout_ms(struct call *call, struct bytes text, int64_t *timeout_ms);
MUST_CHECK bool call_parse_timeout(struct call *call, struct bytes text, int64_t *timeout_ms);
