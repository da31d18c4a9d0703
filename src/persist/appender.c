#include "appender.h"

#include <errno.h>
#include <stdio.h>

#include "files.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/base/ticks.h"
#include "skerry/engine/gates.h"
#include "skerry/engine/latency.h"

enum {
    LENT_WRITE_MAX_BYTES = 256 * 1024,
    SYNC_INTERVAL_US = 1000 * 1000,
    RETRY_US = 100 * 1000,
};

#define FOR_EACH_INCREMENT(name, appender)                   \
    for (struct increment * (name) = (appender)->increments; \
         (name) < (appender)->increments + COUNT_OF((appender)->increments); (name)++)

static struct appender *appender_of(struct journal_reader *reader)
{
    return CONTAINER_OF(reader, struct appender, reader);
}

static int error_of(const struct increment *increment)
{
    return increment->sync_error ? increment->sync_error : increment->write_error;
}

/* A failed write is tried again only if replies depend on it. Otherwise its rewrite has failed. */
static bool takes_appends(const struct increment *increment)
{
    return increment->is_receiving && !increment->sync_error &&
           (increment->is_binding || !increment->write_error);
}

static bool has_unsynced(const struct increment *increment)
{
    return increment->is_binding && !increment->sync_error &&
           increment->synced_offset < increment->written_offset;
}

struct increment *appender_binding(struct appender *appender)
{
    FOR_EACH_INCREMENT (increment, appender)
        if (increment->is_binding)
            return increment;
    return NULL;
}

/* ---- What follows from the files' state. All from inside the monitor. ---- */

static void review_failure(struct appender *appender)
{
    int error = 0;
    FOR_EACH_INCREMENT (increment, appender)
        if (increment->is_binding && error_of(increment))
            error = error_of(increment);
    if ((error != 0) == appender->has_failed)
        return;

    appender->has_failed = error != 0;
    if (error) {
        char message[GATE_ERROR_MAX];
        snprintf(message, sizeof message, "MISCONF Errors writing to the AOF file: %s",
                 strerror(error));
        log_line(LOG_WARNING, "Refusing writes until the AOF can be written: %s", strerror(error));
        gate_close(appender->engine, GATE_JOURNAL_FAILED, message);
    } else {
        log_line(LOG_WARNING, "The AOF no longer fails, so writes are accepted again");
        gate_open(appender->engine, GATE_JOURNAL_FAILED);
    }
    monitor_wake_all(appender->monitor);
}

static void review_syncing(struct appender *appender)
{
    int64_t policy = appender->settings->append_fsync;
    FOR_EACH_INCREMENT (increment, appender) {
        if (!has_unsynced(increment) || increment->is_syncing)
            continue;
        if (policy == FSYNC_ALWAYS || increment->synced_offset < appender->wanted_offset) {
            assistant_request(&appender->syncer);
        } else if (policy == FSYNC_EVERY_SECOND && !appender->is_sync_scheduled) {
            appender->is_sync_scheduled = true;
            monitor_wake_all(appender->monitor);
        }
    }
}

static uint64_t secured_offset(struct appender *appender)
{
    bool needs_sync = appender->settings->append_fsync == FSYNC_ALWAYS;
    uint64_t offset = appender->received_offset;
    FOR_EACH_INCREMENT (increment, appender) {
        if (increment->is_binding && (needs_sync || increment->sync_error))
            offset = MIN(offset, increment->synced_offset);
        else if (takes_appends(increment))
            offset = MIN(offset, increment->written_offset);
    }
    return offset;
}

/* Releasing replies runs the outlet, which may call back here, so it happens outside. */
static void review_and_leave(struct appender *appender)
{
    review_failure(appender);
    review_syncing(appender);
    uint64_t offset = secured_offset(appender);
    monitor_leave(appender->monitor);
    journal_secure(appender->engine, offset);
}

/* ---- Writing and syncing. Both leave the monitor for the system call. ---- */

static bool write_to(struct appender *appender, struct increment *increment, struct bytes bytes,
                     uint64_t end_offset)
{
    increment->is_writing = true;
    monitor_leave(appender->monitor);
    uint64_t start = ticks_now();
    int error = file_write_at(increment->fd, increment->size, bytes) ? 0 : errno;
    latency_record(appender->engine, "aof-write", ticks_between(start, ticks_now()));
    monitor_enter(appender->monitor);
    increment->is_writing = false;

    increment->write_error = error;
    if (error) {
        increment->retry_us = clock_steady_us() + RETRY_US;
    } else {
        increment->size += bytes.size;
        increment->written_offset = end_offset;
    }
    /* A thread waits for this only while a file is bound or dropped. */
    if (error || appender->waiter_count > 0 ||
        (increment->is_binding && increment->size > appender->size_limit))
        monitor_wake_all(appender->monitor);
    return !error;
}

static void write_backlog(struct appender *appender, struct increment *increment)
{
    struct buffer taken = increment->backlog;
    increment->backlog = (struct buffer){0};
    if (!write_to(appender, increment, buffer_bytes(&taken),
                  increment->written_offset + taken.size)) {
        struct buffer newer = increment->backlog;
        buffer_append(&taken, buffer_bytes(&newer));
        increment->backlog = taken;
        taken = newer;
    }
    buffer_free(&taken);
}

static void sync_to_disk(struct appender *appender, struct increment *increment)
{
    uint64_t offset = increment->written_offset;
    increment->is_syncing = true;
    appender->last_sync_us = clock_steady_us();
    monitor_leave(appender->monitor);
    uint64_t start = ticks_now();
    int error = file_sync(increment->fd) ? 0 : errno;
    if (appender->settings->append_fsync == FSYNC_ALWAYS)
        latency_record(appender->engine, "aof-fsync-always", ticks_between(start, ticks_now()));
    monitor_enter(appender->monitor);
    increment->is_syncing = false;

    if (error) {
        log_line(LOG_WARNING, "Cannot sync the AOF: %s. Only a rewrite can replace the file now",
                 strerror(error));
        increment->sync_error = error;
    } else {
        increment->synced_offset = offset;
    }
    if (error || appender->waiter_count > 0)
        monitor_wake_all(appender->monitor);
}

static void sync_errand(void *context)
{
    struct appender *appender = context;
    monitor_enter(appender->monitor);
    FOR_EACH_INCREMENT (increment, appender)
        if (has_unsynced(increment) && !increment->is_syncing)
            sync_to_disk(appender, increment);
    appender->is_sync_scheduled = false;
    review_and_leave(appender);
    condition_signal(appender->synced);
}

/* ---- The journal's reader ---- */

static void append(struct journal_reader *reader, struct bytes units, uint64_t end_offset)
{
    struct appender *appender = appender_of(reader);
    monitor_enter(appender->monitor);
    FOR_EACH_INCREMENT (increment, appender) {
        if (!takes_appends(increment))
            continue;
        bool is_lent = units.size <= LENT_WRITE_MAX_BYTES && !increment->is_writing &&
                       increment->backlog.size == 0;
        if (!is_lent || !write_to(appender, increment, units, end_offset)) {
            buffer_append(&increment->backlog, units);
            monitor_wake_all(appender->monitor);
        }
    }
    appender->received_offset = end_offset;
    review_and_leave(appender);
}

static void reach_cut(struct journal_reader *reader, uint64_t offset)
{
    struct appender *appender = appender_of(reader);
    monitor_enter(appender->monitor);
    appender->received_offset = offset;
    FOR_EACH_INCREMENT (increment, appender) {
        if (increment->fd >= 0 && !increment->is_receiving) {
            increment->is_receiving = true;
            increment->written_offset = increment->synced_offset = offset;
        }
    }
    appender->pending_events--;
    monitor_wake_all(appender->monitor);
    monitor_leave(appender->monitor);
}

static void reach_end(struct journal_reader *reader)
{
    struct appender *appender = appender_of(reader);
    monitor_enter(appender->monitor);
    appender->pending_events--;
    monitor_wake_all(appender->monitor);
    monitor_leave(appender->monitor);
}

/* ---- For the persistence thread ---- */

static bool can_write_backlog(const struct increment *increment)
{
    return increment->backlog.size > 0 && takes_appends(increment) && !increment->is_writing;
}

/* Returns when a backlog next wants writing: 0 for at once. */
static int64_t next_write_us(struct appender *appender)
{
    int64_t due_us = NO_TIMEOUT;
    FOR_EACH_INCREMENT (increment, appender)
        if (can_write_backlog(increment))
            due_us = MIN(due_us, increment->write_error ? increment->retry_us : 0);
    return due_us;
}

int64_t appender_tend(struct appender *appender)
{
    int64_t now_us = clock_steady_us();
    FOR_EACH_INCREMENT (increment, appender)
        if (can_write_backlog(increment) &&
            (!increment->write_error || now_us >= increment->retry_us))
            write_backlog(appender, increment);
    review_and_leave(appender);
    monitor_enter(appender->monitor);

    int64_t sync_us = appender->last_sync_us + SYNC_INTERVAL_US;
    if (appender->is_sync_scheduled && sync_us <= now_us) {
        assistant_request(&appender->syncer);
        sync_us = now_us + SYNC_INTERVAL_US;
    }
    int64_t write_us = next_write_us(appender);
    return MIN(write_us, appender->is_sync_scheduled ? sync_us : NO_TIMEOUT);
}

/* ---- Starting, stopping and rewriting ---- */

static void wait_for_change(struct appender *appender)
{
    appender->waiter_count++;
    monitor_wait(appender->monitor, NO_TIMEOUT);
    appender->waiter_count--;
}

struct increment *appender_add(struct appender *appender, int fd, uint64_t size)
{
    monitor_enter(appender->monitor);
    struct increment *increment = &appender->increments[appender->increments[0].fd >= 0];
    INVARIANT(increment->fd < 0);
    *increment = (struct increment){.fd = fd, .size = size};
    monitor_leave(appender->monitor);
    return increment;
}

static void expect_event(struct appender *appender)
{
    monitor_enter(appender->monitor);
    appender->pending_events++;
    monitor_leave(appender->monitor);
}

void appender_cut(struct appender *appender, struct call *call)
{
    expect_event(appender);
    if (appender->is_attached)
        journal_cut(call, &appender->reader);
    else
        journal_attach(call, &appender->reader);
    appender->is_attached = true;
}

static void wait_for_events(struct appender *appender)
{
    while (appender->pending_events > 0)
        wait_for_change(appender);
}

/* Returns 0 once all that the journal has brought so far is synced, or an errno. */
static int catch_up(struct appender *appender, struct increment *increment)
{
    uint64_t offset = appender->received_offset;
    while (!error_of(increment) && (increment->written_offset < offset || increment->is_syncing))
        wait_for_change(appender);
    if (!error_of(increment))
        sync_to_disk(appender, increment);
    return error_of(increment);
}

bool appender_bind(struct appender *appender, struct increment *increment)
{
    monitor_enter(appender->monitor);
    wait_for_events(appender);
    /* The first sync is the long one, and no reply waits for it. */
    int error = catch_up(appender, increment);
    if (!error) {
        increment->is_binding = true;
        error = catch_up(appender, increment);
    }
    review_and_leave(appender);
    errno = error;
    return !error;
}

void appender_distrust(struct appender *appender, struct increment *increment, int error)
{
    monitor_enter(appender->monitor);
    increment->sync_error = error;
    review_and_leave(appender);
}

static void detach(struct call *call, void *context)
{
    struct appender *appender = context;
    expect_event(appender);
    journal_detach(call, &appender->reader);
    appender->is_attached = false;
}

static void close_increment(struct increment *increment)
{
    file_close(&increment->fd);
    buffer_free(&increment->backlog);
}

void appender_drop(struct appender *appender, struct increment *increment)
{
    bool is_last = appender->increments[increment == appender->increments].fd < 0;
    if (is_last && appender->is_attached)
        job_run_and_wait(appender->engine, JOB_ALL_SHARDS, detach, appender);

    monitor_enter(appender->monitor);
    wait_for_events(appender);
    if (is_last && increment->is_binding)
        catch_up(appender, increment);
    while (increment->is_writing || increment->is_syncing)
        wait_for_change(appender);
    struct increment dropped = *increment;
    *increment = (struct increment){.fd = -1};
    review_and_leave(appender);

    close_increment(&dropped);
    condition_signal(appender->synced);
}

bool appender_has_synced(struct appender *appender, uint64_t offset, bool hurries)
{
    monitor_enter(appender->monitor);
    bool has_synced = appender_binding(appender) != NULL && appender->is_committed;
    FOR_EACH_INCREMENT (increment, appender)
        has_synced &= !increment->is_binding ||
                      (increment->synced_offset >= offset && !increment->sync_error);
    if (hurries)
        appender->wanted_offset = MAX(appender->wanted_offset, offset);
    review_syncing(appender);
    monitor_leave(appender->monitor);
    return has_synced;
}

void appender_sync_for_exit(struct appender *appender)
{
    monitor_enter(appender->monitor);
    FOR_EACH_INCREMENT (increment, appender) {
        if (increment->is_binding && !file_sync(increment->fd))
            log_line(LOG_WARNING, "The AOF may lack the last changes: %s", strerror(errno));
    }
    monitor_leave(appender->monitor);
}

void appender_note_commit(struct appender *appender, bool is_committed)
{
    monitor_enter(appender->monitor);
    appender->is_committed = is_committed;
    monitor_leave(appender->monitor);
    condition_signal(appender->synced);
}

void appender_init(struct appender *appender, const struct settings *settings,
                   struct monitor *monitor)
{
    *appender = (struct appender){
        .settings = settings,
        .monitor = monitor,
        .reader = {append, reach_cut, reach_end, .holds_replies = true},
        .increments = {{.fd = -1}, {.fd = -1}},
        .size_limit = UINT64_MAX,
    };
    assistant_init(&appender->syncer, sync_errand, appender);
}

bool appender_destroy(struct appender *appender)
{
    assistant_destroy(&appender->syncer);
    int error = 0;
    monitor_enter(appender->monitor);
    FOR_EACH_INCREMENT (increment, appender) {
        if (increment->is_binding && can_write_backlog(increment))
            write_backlog(appender, increment);
        if (has_unsynced(increment))
            sync_to_disk(appender, increment);
        if (increment->is_binding && error_of(increment))
            error = error_of(increment);
        close_increment(increment);
    }
    monitor_leave(appender->monitor);
    if (error)
        log_line(LOG_WARNING, "The AOF may lack the last changes: %s", strerror(error));
    return !error;
}
