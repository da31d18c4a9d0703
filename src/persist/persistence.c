/* The persistence thread, and the subsystem's start and end. */

#include "files.h"
#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/gates.h"

static void *persist(void *argument)
{
    struct persistence *persistence = argument;
    monitor_enter(&persistence->monitor);
    for (;;) {
        int64_t appender_us = appender_tend(&persistence->appender);
        int64_t tasks_us = tasks_schedule(persistence);
        if (persistence->is_stopping)
            break;
        if (appender_us > 0)
            monitor_wait(&persistence->monitor, MIN(appender_us, tasks_us));
    }
    monitor_leave(&persistence->monitor);
    return NULL;
}

struct persistence *persistence_create(const struct settings *settings)
{
    struct persistence *persistence = memory_alloc_zeroed(sizeof *persistence);
    persistence->settings = settings;
    persistence->dump_claim = -1;
    persistence->last_save_seconds = clock_wall_ms() / 1000;
    persistence->last_save_us = clock_steady_us();
    monitor_init(&persistence->monitor);
    assistant_init(&persistence->task_runner, tasks_run, persistence);
    appender_init(&persistence->appender, settings, &persistence->monitor);
    aof_init(&persistence->aof, settings);
    return persistence;
}

static int start_threads(struct persistence *persistence)
{
    int failure = thread_start(&persistence->thread, "persistence", persist, persistence);
    persistence->is_thread_started = !failure;
    if (!failure)
        failure = assistant_start(&persistence->appender.syncer, "persist-sync");
    return failure ? failure : assistant_start(&persistence->task_runner, "persist-task");
}

bool persistence_start(struct persistence *persistence, struct engine *engine,
                       struct load_observer observer, struct buffer *error)
{
    persistence->engine = persistence->appender.engine = engine;
    persistence->progress = condition_create(engine);
    persistence->appender.synced = condition_create(engine);
    int failure = start_threads(persistence);
    if (failure)
        return FAILURE(error, "cannot start the persistence thread: %s", strerror(failure));

    recovery_set_loading(persistence, true);
    persistence->observer = observer;
    if (!recover_at_start(persistence, error))
        return false;
    persistence->observer = (struct load_observer){0};

    monitor_enter(&persistence->monitor);
    persistence->is_serving = true;
    monitor_wake_all(&persistence->monitor);
    monitor_leave(&persistence->monitor);
    recovery_set_loading(persistence, false);
    return true;
}

void persistence_reconfigure(struct persistence *persistence)
{
    monitor_enter(&persistence->monitor);
    if (persistence->is_serving) {
        tasks_review_save_gate(persistence);
        tasks_schedule(persistence);
    }
    monitor_wake_all(&persistence->monitor);
    monitor_leave(&persistence->monitor);
}

void persistence_suspend_aof(struct persistence *persistence, bool is_suspended)
{
    const struct task *rewrite = &persistence->tasks[TASK_REWRITE];
    monitor_enter(&persistence->monitor);
    persistence->is_aof_suspended = is_suspended;
    tasks_schedule(persistence);
    while (is_suspended && (appender_has_files(&persistence->appender) || task_is_running(rewrite)))
        monitor_wait(&persistence->monitor, NO_TIMEOUT);
    monitor_leave(&persistence->monitor);
}

bool persistence_has_synced(struct persistence *persistence, uint64_t offset, bool hurries)
{
    return appender_has_synced(&persistence->appender, offset, hurries);
}

struct condition *persistence_sync_condition(const struct persistence *persistence)
{
    return persistence->appender.synced;
}

static bool is_any_task_running(const struct persistence *persistence)
{
    for (size_t kind = 0; kind < TASK_COUNT; kind++)
        if (task_is_running(&persistence->tasks[kind]))
            return true;
    return false;
}

static bool run_to_the_end(struct persistence *persistence, enum task_kind kind)
{
    const struct task *task = &persistence->tasks[kind];
    persistence->final_task = task;
    uint64_t run = task_request(persistence, kind);
    while (task->finished < run)
        monitor_wait(&persistence->monitor, NO_TIMEOUT);
    persistence->final_task = NULL;
    return task->succeeded == run;
}

bool persistence_prepare_to_stop(struct persistence *persistence, enum final_save final_save)
{
    const struct settings *settings = persistence->settings;
    bool saves = final_save == FINAL_SAVE_ALWAYS ||
                 (final_save == FINAL_SAVE_BY_RULES && has_save_rules(settings));
    if (saves) {
        gate_close(persistence->engine, GATE_SHUTTING_DOWN, NULL);
        jobs_wait_for_planned(persistence->engine);
    }

    monitor_enter(&persistence->monitor);
    persistence->is_paused = true;
    task_cancel_running(persistence);
    while (is_any_task_running(persistence))
        monitor_wait(&persistence->monitor, NO_TIMEOUT);

    /* The next start would load an AOF that lacks the data, or none. */
    bool is_ready = final_save == FINAL_SAVE_NEVER || !settings->append_only ||
                    !lacks_sound_aof(persistence) || run_to_the_end(persistence, TASK_REWRITE);
    is_ready = is_ready && (!saves || run_to_the_end(persistence, TASK_SAVE));
    if (!is_ready) {
        persistence->is_paused = false;
        assistant_request(&persistence->task_runner);
        monitor_wake_all(&persistence->monitor);
        gate_open(persistence->engine, GATE_SHUTTING_DOWN);
    }
    monitor_leave(&persistence->monitor);
    return is_ready;
}

void persistence_sync_for_exit(struct persistence *persistence)
{
    appender_sync_for_exit(&persistence->appender);
}

bool persistence_destroy(struct persistence *persistence)
{
    monitor_enter(&persistence->monitor);
    persistence->is_stopping = true;
    monitor_wake_all(&persistence->monitor);
    monitor_leave(&persistence->monitor);
    if (persistence->is_thread_started)
        pthread_join(persistence->thread, NULL);
    assistant_destroy(&persistence->task_runner);
    bool is_whole = appender_destroy(&persistence->appender);

    if (persistence->engine) {
        condition_destroy(persistence->progress);
        condition_destroy(persistence->appender.synced);
    }
    aof_free(&persistence->aof);
    file_close(&persistence->dump_claim);
    monitor_destroy(&persistence->monitor);
    memory_free(persistence, sizeof *persistence);
    return is_whole;
}

/* A task that no long one holds up counts as running from the moment that it is requested. */
static struct task_status read_task(const struct persistence *persistence, enum task_kind kind)
{
    const struct task *task = &persistence->tasks[kind];
    bool is_held_up = task->is_requested && is_any_task_running(persistence) &&
                      !task_is_running(&persistence->tasks[TASK_STOP_AOF]);
    int64_t running_us = task_is_running(task) ? clock_steady_us() - task->started_us : 0;
    bool is_running = task_is_running(task) || (task->is_requested && !is_held_up);
    return (struct task_status){
        .is_running = is_running,
        .is_scheduled = is_held_up,
        .has_failed = task->consecutive_failures > 0,
        .count = task->started,
        .consecutive_failures = task->consecutive_failures,
        .last_seconds = task->finished ? task->duration_us / SECOND_US : -1,
        .current_seconds = is_running ? running_us / SECOND_US : -1,
    };
}

struct persistence_status persistence_read_status(struct persistence *persistence)
{
    monitor_enter(&persistence->monitor);
    const struct increment *increment = appender_binding(&persistence->appender);
    struct persistence_status status = {
        .is_loading = persistence->is_loading,
        .loading_began_seconds = persistence->loading_began_seconds,
        .loaded_bytes = persistence->loaded_bytes,
        .loading_total_bytes = persistence->loading_total_bytes,
        .keys_loaded = persistence->keys_loaded,
        .keys_expired = persistence->keys_expired,
        .save = read_task(persistence, TASK_SAVE),
        .rewrite = read_task(persistence, TASK_REWRITE),
        .last_save_seconds = persistence->last_save_seconds,
        .changes_since_save =
            engine_count_changes(persistence->engine) - persistence->changes_at_save,
        .has_aof_failed = persistence->appender.has_failed,
        .aof_bytes = persistence->aof_earlier_bytes + (increment ? increment->size : 0),
        .aof_base_bytes = persistence->aof_base_bytes,
        .aof_buffered_bytes = increment ? increment->backlog.size : 0,
        .is_aof_syncing = increment && increment->is_syncing,
    };
    monitor_leave(&persistence->monitor);
    return status;
}
