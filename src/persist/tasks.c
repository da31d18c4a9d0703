/* Background tasks: when each is due, and the running of them. */

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/engine/gates.h"

/* A failed task is tried again after one second, then two, and so on up to this. */
enum { LONGEST_RETRY_SECONDS = 5 };

/* ---- Scheduling ---- */

uint64_t task_request(struct persistence *persistence, enum task_kind kind)
{
    persistence->tasks[kind].is_requested = true;
    assistant_request(&persistence->task_runner);
    return persistence->tasks[kind].started + 1;
}

void task_cancel_running(struct persistence *persistence)
{
    persistence->is_task_cancelled = true;
    if (persistence->running_dump)
        persistence->running_dump->is_cancelled = true;
}

static bool needs_rewrite(struct persistence *persistence)
{
    const struct settings *settings = persistence->settings;
    struct appender *appender = &persistence->appender;
    const struct increment *increment = appender_binding(appender);
    appender->size_limit = UINT64_MAX;
    if (!wants_aof(persistence))
        return false;
    if (lacks_sound_aof(persistence))
        return true;
    if (settings->aof_rewrite_percentage == 0)
        return false;

    double grown =
        (double)persistence->aof_base_bytes * (1 + (double)settings->aof_rewrite_percentage / 100);
    double limit = MAX(grown, (double)settings->aof_rewrite_min_bytes) -
                   (double)persistence->aof_earlier_bytes;
    if ((double)increment->size > limit)
        return true;
    appender->size_limit = (uint64_t)MIN(limit, (double)INT64_MAX);
    return false;
}

/* Requests the task if it is due and its last failure is long enough ago. */
static int64_t request_when_due(struct persistence *persistence, enum task_kind kind,
                                int64_t due_us, int64_t now_us)
{
    const struct task *task = &persistence->tasks[kind];
    if (task_is_under_way(task))
        return NO_TIMEOUT;
    int64_t rest_us = (int64_t)MIN(task->consecutive_failures, LONGEST_RETRY_SECONDS) * SECOND_US;
    due_us = MAX(due_us, task->finished_us + rest_us);
    if (due_us > now_us)
        return due_us;
    task_request(persistence, kind);
    return NO_TIMEOUT;
}

void tasks_review_save_gate(struct persistence *persistence)
{
    const struct settings *settings = persistence->settings;
    if (persistence->tasks[TASK_SAVE].consecutive_failures > 0 &&
        settings->stop_writes_on_save_error && has_save_rules(settings))
        gate_close(
            persistence->engine, GATE_SAVE_FAILED,
            "MISCONF Redis is configured to save RDB snapshots, but it's currently unable to "
            "persist to disk. Writes are refused until a save succeeds, because "
            "stop-writes-on-bgsave-error is on. The log says why it failed.");
    else
        gate_open(persistence->engine, GATE_SAVE_FAILED);
}

int64_t tasks_schedule(struct persistence *persistence)
{
    if (!persistence->is_serving)
        return NO_TIMEOUT;
    int64_t now_us = clock_steady_us();
    if (appender_has_files(&persistence->appender) && !wants_aof(persistence)) {
        if (task_is_running(&persistence->tasks[TASK_REWRITE]))
            task_cancel_running(persistence);
        request_when_due(persistence, TASK_STOP_AOF, now_us, now_us);
    }
    if (persistence->is_paused)
        return NO_TIMEOUT;
    /* A reload closes the AOF for a moment. */
    bool is_rewrite_due = needs_rewrite(persistence) && !persistence->is_loading;
    int64_t rewrite_us =
        request_when_due(persistence, TASK_REWRITE, is_rewrite_due ? now_us : NO_TIMEOUT, now_us);
    int64_t save_us =
        request_when_due(persistence, TASK_SAVE, save_rules_next_us(persistence, now_us), now_us);
    return MIN(rewrite_us, save_us);
}

/* ---- Running ---- */

static bool perform(struct persistence *persistence, enum task_kind kind, struct reload reload,
                    struct buffer *error)
{
    switch (kind) {
    case TASK_SAVE:
        return save_dump(persistence, error);
    case TASK_REWRITE:
        return aof_rewrite(persistence, error);
    case TASK_RELOAD:
        return recover_again(persistence, reload, error);
    default:
        aof_stop(persistence);
        return true;
    }
}

/* From inside the monitor, which it leaves meanwhile. */
static void run_task(struct persistence *persistence, enum task_kind kind)
{
    static const char *const titles[TASK_COUNT] = {
        [TASK_STOP_AOF] = "Closing the AOF",
        [TASK_RELOAD] = "Reloading",
        [TASK_SAVE] = "Saving a snapshot",
        [TASK_REWRITE] = "Rewriting the AOF",
    };
    struct task *task = &persistence->tasks[kind];
    struct reload reload = persistence->reload;
    task->is_requested = false;
    persistence->is_task_cancelled = false;
    task->started++;
    task->started_us = clock_steady_us();
    monitor_leave(&persistence->monitor);

    struct buffer error = {0};
    bool is_done = perform(persistence, kind, reload, &error);
    int64_t now_us = clock_steady_us();
    if (is_done)
        log_line(LOG_NOTICE, "%s took %.3f seconds", titles[kind],
                 (double)(now_us - task->started_us) / 1e6);
    else if (persistence->is_task_cancelled)
        log_line(LOG_NOTICE, "%s was cancelled", titles[kind]);
    else
        log_line(LOG_WARNING, "%s failed: %s", titles[kind], buffer_text(&error));
    buffer_free(&error);

    monitor_enter(&persistence->monitor);
    task->finished = task->started;
    task->finished_us = now_us;
    if (is_done) {
        task->succeeded = task->started;
        task->consecutive_failures = 0;
    } else if (!persistence->is_task_cancelled) {
        task->consecutive_failures++;
    }
    task->duration_us = now_us - task->started_us;
    tasks_review_save_gate(persistence);
    tasks_schedule(persistence); /* so that INFO shows no gap before a task that must follow */
    condition_signal(persistence->progress);
    monitor_wake_all(&persistence->monitor);
}

void tasks_run(void *context)
{
    struct persistence *persistence = context;
    monitor_enter(&persistence->monitor);
    for (enum task_kind kind = 0; persistence->is_serving && kind < TASK_COUNT;) {
        bool is_allowed = !persistence->is_paused || kind == TASK_STOP_AOF ||
                          persistence->final_task == &persistence->tasks[kind];
        if (persistence->tasks[kind].is_requested && is_allowed) {
            run_task(persistence, kind);
            kind = 0;
        } else {
            kind++;
        }
    }
    monitor_leave(&persistence->monitor);
}
