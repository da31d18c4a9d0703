/* The command table. One row drives dispatch, routing, COMMAND and the reference page.
 *
 * A row's keys give its route:
 *   no keys                  local: it runs on the connection's worker, while the batch is planned
 *   keys on one shard        single
 *   keys on several shards   split if the row has SPLITS, else joint
 *   ALL_SHARDS               split if the row has SPLITS, else joint on every shard
 */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"
#include "skerry/base/vector.h"

struct call;

enum command_flag {
    /* Redis's flags, under the names that COMMAND shows. */
    WRITES = 1 << 0,         /* write */
    READS = 1 << 1,          /* readonly */
    GROWS = 1 << 2,          /* denyoom */
    ADMIN = 1 << 3,          /* admin */
    PUBSUB = 1 << 4,         /* pubsub */
    NO_SCRIPT = 1 << 5,      /* noscript */
    BLOCKS = 1 << 6,         /* blocking */
    WHILE_LOADING = 1 << 7,  /* loading */
    WHILE_STALE = 1 << 8,    /* stale */
    SKIP_MONITOR = 1 << 9,   /* skip_monitor */
    SKIP_SLOWLOG = 1 << 10,  /* skip_slowlog */
    FAST = 1 << 11,          /* fast */
    BEFORE_AUTH = 1 << 12,   /* no_auth */
    NO_MULTI = 1 << 13,      /* no_multi */
    WHILE_BUSY = 1 << 14,    /* allow_busy */
    MAY_REPLICATE = 1 << 15, /* not shown: not a write, yet it may leave effects */

    /* The handler can run on one key (with the arguments up to the next key) at a time, or with
     * ALL_SHARDS on one shard at a time. The replies are merged: integers are added, arrays are
     * joined, and of anything else the first stands. */
    SPLITS = 1 << 16,
    /* It needs more than its declared keys, or state that all shards share. */
    ALL_SHARDS = 1 << 17,
    /* It runs on shards and uses its session, so the connection's next command waits for it. */
    USES_SESSION = 1 << 18,
    /* It also needs the shards of the keys that its session watches. */
    USES_WATCHES = 1 << 19,
    /* It has no keys but needs a place in the one order: it runs on its worker's shard. */
    ANY_SHARD = 1 << 20,
    /* It runs at once inside MULTI. */
    NOT_QUEUED = 1 << 21,
    /* A subscribed RESP2 connection may send it. */
    WHILE_SUBSCRIBED = 1 << 22,
    /* It runs the commands queued since MULTI, and needs what they need. */
    RUNS_QUEUE = 1 << 24,
    /* It also needs every shard if its session has subscriptions or tracks keys. */
    USES_SUBSCRIPTIONS = 1 << 25,
    /* It is refused unless enable-debug-command allows it. */
    DEBUGS = 1 << 26,
    /* It is planned only once the connection's earlier commands have been answered. */
    AFTER_EARLIER = 1 << 27,
    /* While a busy script holds its shards, it runs without them: see script_is_in_the_way. */
    LOCAL_WHILE_BUSY = 1 << 28,
};

/* Redis's ACL categories. */
enum command_category {
    ACL_KEYSPACE = 1 << 0,
    ACL_SET = 1 << 1,
    ACL_SORTEDSET = 1 << 2,
    ACL_LIST = 1 << 3,
    ACL_HASH = 1 << 4,
    ACL_STRING = 1 << 5,
    ACL_BITMAP = 1 << 6,
    ACL_HYPERLOGLOG = 1 << 7,
    ACL_GEO = 1 << 8,
    ACL_STREAM = 1 << 9,
    ACL_DANGEROUS = 1 << 10,
    ACL_CONNECTION = 1 << 11,
    ACL_TRANSACTION = 1 << 12,
    ACL_SCRIPTING = 1 << 13,

    /* These follow from a row's flags if it does not state them, and so does ACL_DANGEROUS for an
       ADMIN command. */
    ACL_READ = 1 << 14,
    ACL_WRITE = 1 << 15,
    ACL_PUBSUB = 1 << 16,
    ACL_ADMIN = 1 << 17,
    ACL_FAST = 1 << 18,
    ACL_SLOW = 1 << 19,
    ACL_BLOCKING = 1 << 20,
};

/* What a command does with a key, as in Redis's key specifications. */
enum key_use {
    KEY_RO = 1 << 0,
    KEY_RW = 1 << 1,
    KEY_OW = 1 << 2,
    KEY_RM = 1 << 3,
    KEY_ACCESS = 1 << 4,
    KEY_UPDATE = 1 << 5,
    KEY_INSERT = 1 << 6,
    KEY_DELETE = 1 << 7,

    /* Only for COMMAND to show. */
    KEY_NOT_A_KEY = 1 << 8,
    KEY_INCOMPLETE = 1 << 9,
    KEY_VARIABLE_USE = 1 << 10,
};

struct key_spec {
    int8_t first; /* the first key, or the argument that counts the keys; 0 if the spec is unused */
    int8_t last;  /* negative counts from the end */
    int8_t step;  /* 0 if the keys are counted */
    uint8_t use;
};

// clang-format off
#define KEY_AT(index, use) {index, index, 1, use}
#define KEYS_BETWEEN(first, last, step, use) {first, last, step, use}
#define KEYS_COUNTED_AT(index, use) {index, 0, 0, use}
// clang-format on

/* How COMMAND describes what a key_spec cannot. The keys start after the keyword, which is looked
 * for from `first` on; without one at `first`; and without either a client must ask GETKEYS. */
struct shown_key_spec {
    uint16_t use;
    const char *keyword;
    int8_t first;
    int8_t last;  /* from the first key, or negative from the end */
    int8_t limit; /* 2 if only the first half of that range is keys */
};

#define SHOWN_KEYS(...) .shown_keys = ((const struct shown_key_spec[]){__VA_ARGS__, {0}})

struct key_position {
    uint32_t index;
    uint8_t use;
};

typedef VECTOR(struct key_position) key_position_list;

/* Which arguments are channels that a user needs the right to. */
enum channel_use { NO_CHANNELS, CHANNEL_FIRST, CHANNELS_ALL, CHANNEL_PATTERNS };

struct command {
    const char *name; /* lower case; a subcommand's own word */
    void (*handler)(struct call *call);
    int arity; /* with the name; negative means at least that many */
    uint32_t flags;
    struct key_spec keys[2];

    /* Adds keys that follow a keyword (STORE, STREAMS) to those of `keys`. It must cover every key
     * that the handler may open, whatever the arguments are. */
    void (*find_keys)(const struct bytes *args, size_t arg_count, key_position_list *found);

    const struct shown_key_spec *shown_keys; /* after `keys`; ends with an empty row */

    /* Whether MONITOR and the slow log must hide that argument. NULL if there is none to hide. */
    bool (*is_secret)(const struct bytes *args, size_t index);

    /* Where options decide what is done with the first key: that, in place of its spec's `use`. */
    uint8_t (*find_key_use)(const struct bytes *args, size_t arg_count);

    enum channel_use channels;
    /* For a MAY_REPLICATE command: whether this request is sure to leave no effects, so that it
     * need not wait where writes do. It is asked while planning, with no shard held. */
    bool (*only_reads)(void *context, const struct bytes *args);

    uint32_t categories;               /* besides the family's */
    const struct command *subcommands; /* ends with an empty row */

    const char *since;      /* the Redis version that brought it; NULL for our own */
    const char *syntax;     /* what follows the name: "key [NX | XX] member [member ...]" */
    const char *summary;    /* one sentence */
    const char *difference; /* how it differs from Redis 7.4 on purpose, or NULL */
};

/* The rows of one source file. */
struct command_family {
    const char *group;              /* as COMMAND DOCS gives it: "string", "sorted-set", ... */
    uint32_t categories;            /* shared by every row */
    const struct command *commands; /* ends with an empty row */
};

/* A row as the table holds it. */
struct command_entry {
    struct command row;
    struct bytes name;    /* in full: "get", "config|set" */
    const char *capitals; /* its own word: "GET", "SET" */
    const struct command_family *family;
    void *context; /* the state of the subsystem that brought it */
    const struct command_entry *parent;
    struct command_entry *children;
    size_t child_count;
    unsigned number; /* from 1, over commands and subcommands; 0 for the engine's own steps */
    bool is_renamed; /* clients know it by another name, or not at all */
    bool has_collection_keys;
    bool is_brief;          /* it reads one string, in a time that does not grow with it */
    bool has_one_plain_key; /* its first argument, and no flag that bears on its route */
};

struct command_table;

struct command_table *command_table_create(void);
void command_table_destroy(struct command_table *table);

/* The family must outlive the table. Rows that have subcommands may repeat a name, so that several
 * files can each bring some subcommands of CLIENT or DEBUG; the first such row describes it. */
void command_table_add(struct command_table *table, const struct command_family *family,
                       void *context);

/* Gives a top-level command another name for clients, or with an empty name takes it from them. The
 * journal keeps its own name. Both names are as clients know them so far. Returns false if the
 * first is unknown or the second is taken. */
bool command_table_rename(struct command_table *table, struct bytes name, struct bytes new_name);

/* The top-level command that clients know by this name, or NULL. */
const struct command_entry *command_table_find_renamed(const struct command_table *table,
                                                       struct bytes name);

/* The top-level commands, in the order they were added. */
size_t command_table_count(const struct command_table *table);
const struct command_entry *command_table_at(const struct command_table *table, size_t index);

size_t command_table_last_number(const struct command_table *table);

/* These take any letter case, and return NULL for an unknown name. */
const struct command_entry *command_table_find(const struct command_table *table,
                                               struct bytes name);
const struct command_entry *command_find_child(const struct command_entry *parent,
                                               struct bytes name);

/* Takes "get" or "config|set". */
const struct command_entry *command_table_find_full(const struct command_table *table,
                                                    struct bytes name);

/* The command or subcommand that a request names, or NULL. Its arity is not checked. A journal has
 * the commands' own names, and a client those that rename-command gave them. */
static inline const struct command_entry *
command_table_resolve_from(const struct command_table *table, const struct bytes *args,
                           size_t arg_count, bool is_journal)
{
    const struct command_entry *command = command_table_find(table, args[0]);
    if (UNLIKELY(!command || command->is_renamed) && !is_journal)
        command = command_table_find_renamed(table, args[0]);
    if (command && UNLIKELY(command->child_count > 0) && arg_count > 1)
        return command_find_child(command, args[1]);
    return command;
}

static inline const struct command_entry *
command_table_resolve(const struct command_table *table, const struct bytes *args, size_t arg_count)
{
    return command_table_resolve_from(table, args, arg_count, false);
}

/* Walks every command and subcommand: start with a zeroed cursor. Returns NULL at the end. */
struct command_cursor {
    size_t index, child;
};

const struct command_entry *command_table_next(const struct command_table *table,
                                               struct command_cursor *cursor);

struct bit_name {
    uint32_t bit;
    const char *name;
};

/* "@keyspace" and the rest, in Redis's order. It ends with an empty row. */
extern const struct bit_name command_category_names[];

/* Takes a name without its @, in any letter case. Returns 0 if there is no such category. */
uint32_t command_find_category(struct bytes name);
uint32_t command_categories(const struct command_entry *command);

static inline bool command_accepts(const struct command *row, size_t arg_count)
{
    return row->arity < 0 ? arg_count >= (size_t)-row->arity : arg_count == (size_t)row->arity;
}

/* An `is_secret` for all that follows the name, or a subcommand's name. */
bool command_all_secret(const struct bytes *args, size_t index);

/* The argument, or what stands for it if it is secret. */
struct bytes command_shown_argument(const struct command_entry *command, const struct bytes *args,
                                    size_t index);

/* Adds the positions of a request's keys to `found`. The arity must have been checked. A key count
 * that is not valid adds none: the handler then refuses the request before it opens a key. */
void command_find_keys(const struct command *row, const struct bytes *args, size_t arg_count,
                       key_position_list *found);
