/* Keeps the data on disk: the AOF, snapshots, and loading them. docs/persistence.md has the
 * guarantees. Functions that return false append one line to `error` that names the cause. */
#pragma once

#include "skerry/base/settings.h"
#include "skerry/engine/command.h"

struct engine;
struct persistence;

/* The settings must outlive it. */
struct persistence *persistence_create(const struct settings *settings);

/* Once the workers have stopped. Writes and syncs what the AOF still lacks, and returns false if
 * that fails. */
bool persistence_destroy(struct persistence *persistence);

/* `persistence` may be NULL for a table that will only be read. */
void persistence_register(struct command_table *table, struct persistence *persistence);

/* Told how far a long load has got, many times a second. Returns false to give it up. */
struct load_observer {
    bool (*progress)(void *context, uint64_t loaded_bytes, uint64_t total_bytes);
    void *context;
};

/* Loads the files and begins to keep them, while the workers answer -LOADING. Blocks the caller,
 * which is no worker. If it fails, the files that were there are unchanged. */
bool persistence_start(struct persistence *persistence, struct engine *engine,
                       struct load_observer observer, struct buffer *error);

/* For any thread, after one of its settings has changed. */
void persistence_reconfigure(struct persistence *persistence);

/* Closes the AOF and blocks until that is done; or lets it start again, with a rewrite. */
void persistence_suspend_aof(struct persistence *persistence, bool is_suspended);

/* For any thread: whether the AOF durably holds the journal up to `offset`. If not, `hurries`
 * starts a sync. The condition is signalled whenever the answer may have changed. */
bool persistence_has_synced(struct persistence *persistence, uint64_t offset, bool hurries);
struct condition *persistence_sync_condition(const struct persistence *persistence);

enum final_save { FINAL_SAVE_BY_RULES, FINAL_SAVE_ALWAYS, FINAL_SAVE_NEVER };

/* Before the workers stop: holds writes back, ends background work and saves. Blocks the caller.
 * If the save fails, it returns false and the server may go on. */
bool persistence_prepare_to_stop(struct persistence *persistence, enum final_save final_save);

/* For any thread, when the process must exit with the workers still running: makes every
 * acknowledged write durable. */
void persistence_sync_for_exit(struct persistence *persistence);

/* Whether `rules` is pairs of seconds and changes, as the `save` setting takes them. */
bool persistence_are_save_rules(struct bytes rules);

/* One kind of background task. A duration is -1 if there is none to report. */
struct task_status {
    bool is_running, is_scheduled, has_failed;
    uint64_t count;
    uint64_t consecutive_failures;
    int64_t last_seconds, current_seconds;
};

struct persistence_status {
    bool is_loading;
    int64_t loading_began_seconds;
    uint64_t loaded_bytes, loading_total_bytes;
    uint64_t keys_loaded, keys_expired; /* by the last load of an RDB */

    struct task_status save, rewrite;
    int64_t last_save_seconds;
    uint64_t changes_since_save;

    bool has_aof_failed;
    uint64_t aof_bytes, aof_base_bytes, aof_buffered_bytes;
    bool is_aof_syncing;
};

/* For any thread. */
struct persistence_status persistence_read_status(struct persistence *persistence);
