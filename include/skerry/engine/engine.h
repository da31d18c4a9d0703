/* The engine runs every client's commands in one order across all shards. It has no sockets,
 * threads or clock: its host supplies those, and drives each worker through worker.h. */
#pragma once

#include "skerry/base/settings.h"
#include "skerry/engine/command.h"

enum { MAX_WORKERS = 128 };

/* Any worker may call these. */
struct engine_host {
    void *context;
    int64_t (*now_ms)(void *context); /* the wall clock */
    /* Ends that worker's sleep, or its next one if it has not begun yet. */
    void (*wake)(void *context, unsigned worker_index);
    /* On that worker's own thread, from inside worker_run: one more turn, without sleeping. Only
     * busy scripts need it. */
    void (*pump)(void *context, unsigned worker_index);
};

struct engine;

/* Makes `settings->threads` workers and shards. The settings and the table must outlive it. */
struct engine *engine_create(const struct settings *settings, const struct command_table *commands,
                             struct engine_host host);

/* Every worker must be idle and every session closed. */
void engine_destroy(struct engine *engine);

struct worker *engine_worker(struct engine *engine, unsigned index);
const struct command_table *engine_commands(const struct engine *engine);

/* Each database has a twin that clients cannot select, where a replica loads its next data. */
unsigned engine_staging_database(const struct engine *engine, unsigned database);

/* Changes to the keyspace since the start. For any thread. */
uint64_t engine_count_changes(const struct engine *engine);

/* Memory that maxmemory leaves out, because evicting keys would only add to it. For any thread. */
enum uncounted { UNCOUNTED_REPLICA_OUTPUT, UNCOUNTED_SNAPSHOT_OUTPUT, UNCOUNTED_KINDS };

void engine_set_uncounted(struct engine *engine, enum uncounted kind, size_t bytes);
size_t engine_uncounted_bytes(const struct engine *engine);

/* The rest is for ALL_SHARDS commands. */

struct engine_statistics {
    uint64_t commands;
    uint64_t batches;
    uint64_t keyspace_hits;
    uint64_t keyspace_misses;
    uint64_t expired_keys;
    uint64_t expired_fields;
    uint64_t evicted_keys;
    uint64_t over_limit_ms; /* above maxmemory, in all */
    uint64_t lazily_freed;

    /* These are levels, which a reset leaves alone. */
    uint64_t over_limit_now_ms;
    double commands_per_second;
    uint64_t lazy_free_pending;
    uint64_t blocked_clients;
    uint64_t blocking_keys;
    uint64_t blocking_keys_on_removal;
    uint64_t watched_keys;
};

struct database_statistics {
    uint64_t keys;
    uint64_t keys_with_deadline;
    uint64_t keys_with_field_deadlines;
    uint64_t table_bytes;
    int64_t average_ttl_ms;
};

struct shard_statistics {
    uint64_t keys;
    uint64_t keys_with_deadline;
    uint64_t memory_bytes; /* the sum of its keys' MEMORY USAGE, going by a sample */
    uint64_t steps;        /* commands, pieces and chores that it was held for */
    uint64_t busy_us;
};

struct shard_statistics engine_read_shard(struct call *call, unsigned index);
struct engine_statistics engine_read_statistics(struct call *call);
struct database_statistics engine_read_database(struct call *call, unsigned number);
void engine_reset_statistics(struct call *call);

/* Answers a blocked client with `error`, or as if it had timed out. Returns false if there is no
 * such client, or it is not blocked. */
bool engine_unblock(struct call *call, uint64_t session_id, const char *error);

/* Off, keys expire only when they are opened. */
void engine_set_background_expiry(struct call *call, bool enabled);

/* Reasons why the keyspace must not change by itself. While there is one, nothing is evicted, and a
 * key past its deadline looks missing but stays until it is written. */
enum hold {
    HOLD_LOADING = 1 << 0,
    HOLD_REPLICA = 1 << 1,
    HOLD_FAILOVER = 1 << 2,
    HOLD_PAUSED = 1 << 3,
};

void engine_hold_changes(struct call *call, enum hold reason, bool is_held);

/* Answers every client that is blocked in a BLOCKS command with `error`. */
void engine_unblock_all(struct call *call, const char *error);
