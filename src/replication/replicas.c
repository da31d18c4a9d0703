/* The replicas of this server, and the stream that they get. */

#include <stdio.h>

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/registry.h"

static void free_replica(struct replica *replica)
{
    buffer_free(&replica->outgoing);
    buffer_free(&replica->held);
    buffer_free(&replica->snapshot);
    memory_free(replica, sizeof *replica);
}

/* ---- On a replica's worker ---- */

static void pick_up(struct letter *letter, struct worker *worker)
{
    (void)worker;
    struct replica *replica = CONTAINER_OF(letter, struct replica, letter);
    struct monitor *monitor = &replica->replication->monitor;
    monitor_enter(monitor);
    struct session *session = replica->session;
    struct buffer outgoing = replica->outgoing;
    bool is_dropped = replica->state == REPLICA_DROPPED;
    replica->outgoing = (struct buffer){0};
    replica->is_letter_posted = false;
    monitor_leave(monitor);

    if (!session) {
        buffer_free(&outgoing);
        free_replica(replica);
        return;
    }
    session_send(session, &outgoing);
    if (is_dropped)
        session_abandon(session);
}

static void forget(struct session_extension *extension)
{
    struct replica *replica = CONTAINER_OF(extension, struct replica, extension);
    struct replication *replication = replica->replication;
    monitor_enter(&replication->monitor);
    if (replica->state != REPLICA_HANDSHAKING) {
        log_line(LOG_NOTICE, "Replica %s:%d has disconnected", replica->address.host,
                 replica->address.port);
        chain_remove(&replication->replicas, &replica->link);
        replicas_report_output(replication);
        role_review_gates(replication);
    }
    replica->session = NULL;
    bool is_unused = !replica->is_letter_posted;
    monitor_leave(&replication->monitor);
    if (is_unused)
        free_replica(replica);
}

/* ---- From inside the monitor ---- */

/* "127.0.0.1:50000" or "[::1]:50000" without the port and the brackets. */
static struct bytes host_of(struct bytes address)
{
    const char *colon = memrchr(address.data, ':', address.size);
    struct bytes host = {address.data, colon ? (size_t)(colon - address.data) : 0};
    if (host.size >= 2 && host.data[0] == '[')
        host = (struct bytes){host.data + 1, host.size - 2};
    return host;
}

struct replica *replica_of(struct replication *replication, struct session *session)
{
    if (session->extension)
        return CONTAINER_OF(session->extension, struct replica, extension);
    struct replica *replica = memory_alloc_zeroed(sizeof *replica);
    replica->replication = replication;
    replica->session = session;
    replica->letter.open = pick_up;
    replica->extension.close = forget;
    struct bytes host = host_of(session_address(session));
    snprintf(replica->address.host, HOST_MAX, "%.*s", BYTES_PRINTF(host, HOST_MAX - 1));
    session->extension = &replica->extension;
    return replica;
}

static void tell_worker(struct replica *replica)
{
    if (!replica->is_letter_posted) {
        replica->is_letter_posted = true;
        worker_post(replica->session->worker, &replica->letter);
    }
}

size_t replica_unsent_bytes(const struct replica *replica)
{
    return replica->outgoing.size + replica->session->profile.output_bytes;
}

void replicas_report_output(struct replication *replication)
{
    size_t bytes = 0;
    FOR_EACH_REPLICA (replica, replication)
        bytes +=
            replica_unsent_bytes(replica) + replica->held.capacity + replica->snapshot.capacity;
    engine_set_uncounted(replication->engine, UNCOUNTED_REPLICA_OUTPUT, bytes);
}

void replica_send(struct replica *replica, struct bytes bytes)
{
    buffer_append(&replica->outgoing, bytes);
    tell_worker(replica);
}

void replica_go_online(struct replica *replica)
{
    replica->state = REPLICA_ONLINE;
    replica->acknowledged_us = clock_steady_us();
    replica_send(replica, buffer_bytes(&replica->held));
    buffer_free(&replica->held);
    role_review_gates(replica->replication);
}

void replica_drop(struct replica *replica, const char *reason)
{
    if (replica->state == REPLICA_DROPPED)
        return;
    if (reason) {
        log_line(LOG_WARNING, "Dropping replica %s:%d: %s", replica->address.host,
                 replica->address.port, reason);
        replica->session->marks |= MARK_KILLED;
        buffer_free(&replica->outgoing);
    }
    replica->state = REPLICA_DROPPED;
    buffer_free(&replica->held);
    buffer_free(&replica->snapshot);
    tell_worker(replica);
}

void replicas_drop_all(struct replication *replication, const char *reason)
{
    FOR_EACH_REPLICA (replica, replication)
        replica_drop(replica, reason);
}

/* The connection enforces the limit on what it has been given; this is for what it has not. */
static void hold(struct replica *replica, struct bytes bytes)
{
    int64_t limit = replica->replication->settings->output_limits[CLIENT_REPLICA].hard_bytes;
    buffer_append(&replica->held, bytes);
    if (limit > 0 && replica->held.size + replica_unsent_bytes(replica) >= (size_t)limit)
        replica_drop(replica, "it passed client-output-buffer-limit during its full sync");
}

void replicas_feed(struct replication *replication, struct bytes bytes)
{
    history_append(&replication->history, bytes);
    FOR_EACH_REPLICA (replica, replication) {
        if (replica->state == REPLICA_ONLINE)
            replica_send(replica, bytes);
        else if ((replica->state == REPLICA_GETS_SNAPSHOT || replica->state == REPLICA_LOADS) &&
                 !replica->wants_only_snapshot)
            hold(replica, bytes);
    }
    replicas_report_output(replication);
}

size_t replicas_count(const struct replication *replication)
{
    size_t count = 0;
    FOR_EACH_REPLICA (replica, replication)
        count += replica->state != REPLICA_DROPPED;
    return count;
}

size_t replicas_count_good(const struct replication *replication)
{
    int64_t now_us = clock_steady_us(),
            max_lag = replication->settings->min_replicas_max_lag_seconds;
    size_t count = 0;
    FOR_EACH_REPLICA (replica, replication)
        count += replica->state == REPLICA_ONLINE &&
                 (now_us - replica->acknowledged_us) / SECOND_US <= max_lag;
    return count;
}

/* ---- The journal's reader ---- */

static struct replication *replication_of_reader(struct journal_reader *reader)
{
    return CONTAINER_OF(reader, struct replication, reader);
}

static void append(struct journal_reader *reader, struct bytes units, uint64_t end_offset)
{
    struct replication *replication = replication_of_reader(reader);
    monitor_enter(&replication->monitor);
    replicas_feed(replication, units);
    replication->journal_offset = end_offset;
    replication->last_change_offset = replication->history.offset;
    monitor_leave(&replication->monitor);
}

static void reach_cut(struct journal_reader *reader, uint64_t offset)
{
    struct replication *replication = replication_of_reader(reader);
    monitor_enter(&replication->monitor);
    if (!replication->is_journal_flowing) {
        /* Changes that were not followed are in no history that anybody else can know. */
        if (!replication->history.backlog)
            history_begin(&replication->history);
        history_resize_backlog(&replication->history, (size_t)replication->settings->backlog_bytes);
        replication->is_journal_flowing = true;
        replication->journal_offset = offset;
        replication->last_change_offset = replication->history.offset;
        replication->last_request_offset = -1;
    }
    if (--replication->pending_cuts == 0)
        full_sync_reach_cut(replication);
    monitor_wake_all(&replication->monitor);
    monitor_leave(&replication->monitor);
}

static void reach_end(struct journal_reader *reader)
{
    struct replication *replication = replication_of_reader(reader);
    monitor_enter(&replication->monitor);
    replication->is_journal_flowing = false;
    monitor_wake_all(&replication->monitor);
    monitor_leave(&replication->monitor);
}

const struct journal_reader replicas_journal_reader = {append, reach_cut, reach_end,
                                                       .wants_messages = true};

void replicas_cut_journal(struct replication *replication, struct call *call)
{
    replication->pending_cuts++;
    if (replication->is_reading_journal)
        journal_cut(call, &replication->reader);
    else
        journal_attach(call, &replication->reader);
    replication->is_reading_journal = true;
}

void replicas_leave_journal(struct replication *replication, struct call *call)
{
    if (replication->is_reading_journal)
        journal_detach(call, &replication->reader);
    replication->is_reading_journal = false;
}
