#include "skerry/persist/replayer.h"

#include <inttypes.h>
#include <stdlib.h>

#include "skerry/base/log.h"
#include "skerry/base/monitor.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/job.h"
#include "skerry/engine/session.h"

enum { MAX_WAITING_BYTES = 1024 * 1024, LOGGED_ERRORS = 10 };

struct replayer {
    struct worker *worker;
    struct letter letter;

    /* The worker's. */
    struct session session;
    uint64_t error_count;

    struct monitor monitor; /* guards the rest */
    struct buffer waiting;
    bool is_letter_posted;
    bool has_input_ended;
    bool has_caught_up;
    bool is_closed;
    uint64_t journal_offset;
};

/* ---- On the worker ---- */

static void log_errors(struct replayer *replayer, const struct reply *replies)
{
    struct bytes text = buffer_bytes(&replies->text);
    size_t next_attachment = 0;
    for (size_t at = 0, end; at < text.size; at = end + 2) {
        const char *line = text.data + at;
        end = (size_t)((const char *)memchr(line, '\r', text.size - at) - text.data);
        if (line[0] == '-' && replayer->error_count++ < LOGGED_ERRORS)
            log_line(LOG_WARNING, "A replayed command failed: %.*s", (int)(end - at - 1), line + 1);
        if (line[0] != '$' || line[1] == '-')
            continue;
        bool is_attached = next_attachment < replies->attachments.count &&
                           replies->attachments.items[next_attachment].offset == end + 2;
        next_attachment += is_attached;
        end += 2 + (is_attached ? 0 : strtoull(line + 1, NULL, 10));
    }
}

/* From inside the monitor. */
static void take_input(struct replayer *replayer)
{
    struct session *session = &replayer->session;
    replayer->journal_offset = session->journal_offset;
    replayer->has_caught_up = session_has_caught_up(session);
    if (session->is_finished && !replayer->is_letter_posted) {
        session_close(session);
        replayer->is_closed = true;
    } else if (!session_is_backlogged(session) && !session->is_closing) {
        replayer->has_caught_up &= replayer->waiting.size == 0;
        session_feed(session, buffer_bytes(&replayer->waiting));
        replayer->waiting.size = 0;
        if (replayer->has_input_ended)
            session_end_input(session);
    }
    monitor_wake_all(&replayer->monitor);
}

static void attend(struct session *session)
{
    struct replayer *replayer = CONTAINER_OF(session, struct replayer, session);
    log_errors(replayer, &session->output);
    reply_clear(&session->output);
    monitor_enter(&replayer->monitor);
    take_input(replayer);
    monitor_leave(&replayer->monitor);
}

static void open_letter(struct letter *letter, struct worker *worker)
{
    struct replayer *replayer = CONTAINER_OF(letter, struct replayer, letter);
    if (!replayer->session.worker)
        session_open(&replayer->session, worker);
    monitor_enter(&replayer->monitor);
    replayer->is_letter_posted = false;
    take_input(replayer);
    monitor_leave(&replayer->monitor);
}

/* ---- On the user's thread ---- */

/* From inside the monitor. */
static void tell_worker(struct replayer *replayer)
{
    if (!replayer->is_letter_posted && !replayer->is_closed) {
        replayer->is_letter_posted = true;
        worker_post(replayer->worker, &replayer->letter);
    }
}

struct replayer *replayer_open(struct engine *engine, const struct session *session)
{
    struct replayer *replayer = memory_alloc_zeroed(sizeof *replayer);
    replayer->worker = engine_worker(engine, engine_shard_count(engine) - 1);
    replayer->letter.open = open_letter;
    replayer->session = *session;
    replayer->session.attend = attend;
    replayer->session.is_replaying = true;
    monitor_init(&replayer->monitor);
    tell_worker(replayer);
    return replayer;
}

void replayer_feed(struct replayer *replayer, struct bytes commands)
{
    monitor_enter(&replayer->monitor);
    while (replayer->waiting.size >= MAX_WAITING_BYTES && !replayer->is_closed)
        monitor_wait(&replayer->monitor, NO_TIMEOUT);
    buffer_append(&replayer->waiting, commands);
    tell_worker(replayer);
    monitor_leave(&replayer->monitor);
}

enum replay_outcome replayer_run(struct replayer *replayer, struct bytes commands)
{
    replayer_feed(replayer, commands);
    monitor_enter(&replayer->monitor);
    while (!replayer->is_closed && (replayer->waiting.size > 0 || !replayer->has_caught_up))
        monitor_wait(&replayer->monitor, NO_TIMEOUT);
    enum replay_outcome outcome = replayer->has_caught_up ? REPLAYED : REPLAYED_IN_PART;
    if (replayer->waiting.size > 0)
        outcome = NOT_REPLAYED;
    monitor_leave(&replayer->monitor);
    return outcome;
}

bool replayer_has_ended(struct replayer *replayer)
{
    monitor_enter(&replayer->monitor);
    bool has_ended = replayer->is_closed;
    monitor_leave(&replayer->monitor);
    return has_ended;
}

uint64_t replayer_journal_offset(struct replayer *replayer)
{
    monitor_enter(&replayer->monitor);
    uint64_t offset = replayer->journal_offset;
    monitor_leave(&replayer->monitor);
    return offset;
}

void replayer_close(struct replayer *replayer)
{
    monitor_enter(&replayer->monitor);
    replayer->has_input_ended = true;
    tell_worker(replayer);
    while (!replayer->is_closed)
        monitor_wait(&replayer->monitor, NO_TIMEOUT);
    monitor_leave(&replayer->monitor);

    if (replayer->error_count > LOGGED_ERRORS)
        log_line(LOG_WARNING, "%" PRIu64 " replayed commands failed", replayer->error_count);
    monitor_destroy(&replayer->monitor);
    buffer_free(&replayer->waiting);
    memory_free(replayer, sizeof *replayer);
}
