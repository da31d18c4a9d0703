/* Appends the journal to the AOF's increment, syncs it, and releases replies as the policy allows.
 *
 * During a rewrite there are two increments, and both get every change:
 *
 *     old   | ........................... |         named by the manifest until the commit
 *     new         | ..................... | ... |   named by it from then on
 *                 ^ cut: the new base     ^ commit
 *
 * So the manifest changes once, no append ever waits for a rewrite, and a rewrite that fails leaves
 * nothing behind. It is also the only cure for a failed fsync, after which the old file cannot be
 * trusted whatever a later fsync says.
 *
 * A small append is written by the worker that brings it, if the file is idle: that spares a lone
 * writer two wake-ups. Others go to the backlog, for the persistence thread. */
#pragma once

#include "skerry/base/assistant.h"
#include "skerry/engine/job.h"
#include "skerry/engine/journal.h"

struct increment {
    int fd; /* -1 if this is unused */
    uint64_t size;
    struct buffer backlog;
    bool is_receiving; /* the journal has reached its cut */
    bool is_binding;   /* the manifest on disk names it, or may do so */
    bool is_writing, is_syncing;
    uint64_t written_offset, synced_offset; /* in the journal */
    int write_error, sync_error;
    int64_t retry_us;
};

struct appender {
    /* Fixed. */
    struct engine *engine;
    const struct settings *settings;
    struct monitor *monitor;  /* the persistence thread's; it guards the last group */
    struct condition *synced; /* signalled after each fsync */
    struct journal_reader reader;
    struct assistant syncer;
    bool is_attached; /* written by jobs that the rewriting thread waits for */

    struct increment increments[2];
    unsigned pending_events; /* cuts and ends that the journal has not reached yet */
    unsigned waiter_count;
    bool is_committed; /* a manifest on disk names a binding increment */
    bool has_failed;
    uint64_t received_offset;
    uint64_t wanted_offset; /* somebody waits for it to be synced */
    int64_t last_sync_us;
    bool is_sync_scheduled; /* the persistence thread knows that there are unsynced bytes */
    uint64_t size_limit;    /* wake it when a binding increment grows past this */
};

void appender_init(struct appender *appender, const struct settings *settings,
                   struct monitor *monitor);

/* Once no other thread uses it. Writes and syncs what is left, and returns false if that fails. */
bool appender_destroy(struct appender *appender);

/* ---- For the one thread that starts, stops and rewrites the AOF. All of them may block. ---- */

/* Takes over a file, which will get the changes after the next appender_cut. */
struct increment *appender_add(struct appender *appender, int fd, uint64_t size);

/* In a job with every shard. */
void appender_cut(struct appender *appender, struct call *call);

/* From now on replies depend on this file. Returns once it durably holds all that was acknowledged
 * since its cut, or false with errno. */
bool appender_bind(struct appender *appender, struct increment *increment);

void appender_note_commit(struct appender *appender, bool is_committed);

/* The file is binding, but might not survive a power cut. */
void appender_distrust(struct appender *appender, struct increment *increment, int error);

/* Closes the file. With the last one it also stops reading the journal, and first syncs a binding
 * file. */
void appender_drop(struct appender *appender, struct increment *increment);

/* ---- For the persistence thread, from inside the monitor, which they may leave meanwhile ---- */

/* Writes backlogs and has due syncs started. Returns when it wants to be called again. */
int64_t appender_tend(struct appender *appender);

static inline bool appender_has_files(const struct appender *appender)
{
    return appender->increments[0].fd >= 0 || appender->increments[1].fd >= 0;
}

/* The increment that the manifest names, or NULL. */
struct increment *appender_binding(struct appender *appender);

/* ---- For any thread ---- */

/* Syncs what has been written, and keeps no account of it. */
void appender_sync_for_exit(struct appender *appender);

/* Whether the AOF durably holds the journal up to `offset`. See persistence_has_synced. */
bool appender_has_synced(struct appender *appender, uint64_t offset, bool hurries);
