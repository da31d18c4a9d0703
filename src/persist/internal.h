/* Who does what:
 *
 *   the persistence thread   writes the AOF's backlog, and decides when a sync or a task is due
 *   the sync assistant       sits in the AOF's fsync
 *   the task assistant       sits in one task at a time: a save, a rewrite or a reload
 */
#pragma once

#include "appender.h"
#include "manifest.h"
#include "skerry/persist/dump.h"
#include "skerry/persist/loader.h"
#include "skerry/persist/persistence.h"

enum { SECOND_US = 1000 * 1000 };

/* In order of urgency. */
enum task_kind { TASK_STOP_AOF, TASK_SAVE, TASK_REWRITE, TASK_RELOAD, TASK_COUNT };

/* Runs of a task are numbered from 1. */
struct task {
    bool is_requested;
    uint64_t started, finished;
    uint64_t snapshotted; /* the last run whose snapshot has begun */
    uint64_t succeeded;   /* the last run that did */
    uint64_t consecutive_failures;
    int64_t started_us, finished_us, duration_us;
};

/* What DEBUG RELOAD or DEBUG LOADAOF asked for. */
struct reload {
    bool from_aof, saves, flushes;
};

/* The AOF's files. */
struct aof {
    struct buffer name, folder_name, manifest_name, draft_name;
    int claim, folder; /* -1 while the AOF is not in use */
    struct manifest manifest;
    struct increment *increment;      /* NULL while nothing is appended */
    struct increment *next_increment; /* during a rewrite */
};

struct persistence {
    /* Fixed. */
    const struct settings *settings;
    struct engine *engine;
    struct condition *progress; /* signalled as tasks begin and end */
    pthread_t thread;
    bool is_thread_started;
    struct assistant task_runner;

    /* The task assistant's; before it starts, the loading thread's. */
    struct aof aof;
    int dump_claim;
    struct load_observer observer;

    struct appender appender;

    struct monitor monitor; /* guards the rest */
    struct task tasks[TASK_COUNT];
    struct reload reload;
    struct dump_target *running_dump;
    _Atomic bool is_task_cancelled; /* also read without it */
    bool is_aof_suspended;
    const struct task *final_task;
    bool is_serving; /* start-up has loaded the files */
    bool is_paused;  /* the server is about to stop: only `final_task` may start */
    bool is_stopping;
    uint64_t changes_at_snapshot, changes_at_save;
    int64_t last_save_seconds, last_save_us;
    uint64_t aof_earlier_bytes; /* of the parts before the last increment */
    uint64_t aof_base_bytes;    /* of all parts, after the last rewrite or at start-up */

    bool is_loading;
    int64_t loading_began_seconds;
    uint64_t loaded_bytes, loading_total_bytes;
    uint64_t keys_loaded, keys_expired;
};

/* From inside the monitor. */
static inline bool wants_aof(const struct persistence *persistence)
{
    return persistence->settings->append_only && !persistence->is_aof_suspended;
}

static inline bool task_is_running(const struct task *task)
{
    return task->started > task->finished;
}

static inline bool task_is_under_way(const struct task *task)
{
    return task->is_requested || task_is_running(task);
}

/* From inside the monitor: whether only a rewrite can give an AOF that holds every write. */
static inline bool lacks_sound_aof(struct persistence *persistence)
{
    const struct increment *increment = appender_binding(&persistence->appender);
    return !increment || increment->sync_error ||
           task_is_under_way(&persistence->tasks[TASK_STOP_AOF]);
}

/* ---- save_rules.c ---- */

bool has_save_rules(const struct settings *settings);

/* From inside the monitor: when a save is due, or when to ask again. */
int64_t save_rules_next_us(const struct persistence *persistence, int64_t now_us);

/* ---- tasks.c ---- */

/* From inside the monitor. Returns the number of the run that will serve the request. */
uint64_t task_request(struct persistence *persistence, enum task_kind kind);

/* From inside the monitor. */
void task_cancel_running(struct persistence *persistence);
void tasks_review_save_gate(struct persistence *persistence);

/* From inside the monitor: requests the tasks that settings or failures call for, and returns when
 * to look again. */
int64_t tasks_schedule(struct persistence *persistence);

/* The task assistant's errand. */
void tasks_run(void *context);

/* ---- The tasks. They block, and append the cause of a failure to `error`. ---- */

/* save.c: a snapshot into a new file, synced. For a rewrite it also cuts the journal. */
bool save_to_file(struct persistence *persistence, enum task_kind kind, int folder,
                  const char *name, uint64_t *size, struct buffer *error);
bool save_claim_dump(struct persistence *persistence, struct buffer *error);
bool save_dump(struct persistence *persistence, struct buffer *error);

/* aof.c. Opening claims the files and reads the manifest, if there is one. */
void aof_init(struct aof *aof, const struct settings *settings);
void aof_free(struct aof *aof);
bool aof_open(struct aof *aof, struct buffer *error);
bool aof_resume(struct persistence *persistence, struct buffer *error);
bool aof_rewrite(struct persistence *persistence, struct buffer *error);
void aof_stop(struct persistence *persistence);

/* recovery.c */
void recovery_set_loading(struct persistence *persistence, bool is_loading);
bool recover_at_start(struct persistence *persistence, struct buffer *error);
bool recover_again(struct persistence *persistence, struct reload reload, struct buffer *error);

/* aof_reader.c: replays the commands in `source`. `whole_size` is where the last whole unit ends;
 * what follows it is a torn tail. */
bool aof_replay(struct engine *engine, const struct settings *settings, struct source *source,
                uint64_t *whole_size, struct buffer *error);
