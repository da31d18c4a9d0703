/* Sends a snapshot to the replicas that need one, straight from the walk. One snapshot serves all
 * that are waiting when it begins.
 *
 *     +FULLRESYNC <id> <offset>
 *     $EOF:<mark>  the RDB  <mark>     or, for a replica that cannot take that:  $<size>  the RDB
 *     the stream from <offset> on
 */

#include <inttypes.h>

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/persist/dump.h"
#include "skerry/rdb/writer.h"

/* With this much unsent to any replica, the walk rests. Clients never wait for a replica. */
enum { REST_BYTES = 4 * 1024 * 1024 };

struct full_sync {
    struct dump_target target;
    struct replication *replication;
    char mark[HISTORY_ID_DIGITS + 1];
};

static struct full_sync *sync_of(struct dump_target *target)
{
    return CONTAINER_OF(target, struct full_sync, target);
}

static size_t count_in_state(const struct replication *replication, enum replica_state state)
{
    size_t count = 0;
    FOR_EACH_REPLICA (replica, replication)
        count += replica->state == state;
    return count;
}

void full_sync_reach_cut(struct replication *replication)
{
    FOR_EACH_REPLICA (replica, replication) {
        if (replica->state != REPLICA_AWAITS_CUT)
            continue;
        struct buffer lines = {0};
        if (replica->uses_psync)
            buffer_printf(&lines, "+FULLRESYNC %s %" PRId64 "\r\n", replication->history.id,
                          replication->history.offset);
        if (replica->takes_end_mark)
            buffer_printf(&lines, "$EOF:%s\r\n", sync_of(replication->running_sync)->mark);
        replica->state = REPLICA_GETS_SNAPSHOT;
        replica_send(replica, buffer_bytes(&lines));
        buffer_free(&lines);
    }
}

/* A replica passes its primary's stream on as it is, so its snapshot must fall between two of the
 * pieces that it applies. */
static bool begin(struct dump_target *target, struct call *call, struct buffer *auxiliary)
{
    struct replication *replication = sync_of(target)->replication;
    monitor_enter(&replication->monitor);
    replication->wants_pause = replication->is_applying;
    bool can_begin =
        !replication->is_applying && replication->made_change == replication->wanted_change;
    if (can_begin) {
        FOR_EACH_REPLICA (replica, replication)
            if (replica->state == REPLICA_WANTS_SNAPSHOT)
                replica->state = REPLICA_AWAITS_CUT;
        rdb_write_auxiliary(
            auxiliary, BYTES("repl-stream-db"),
            INTEGER_BYTES(replication->is_replica ? replication->stream_database : 0));
        if (replication->is_replica)
            full_sync_reach_cut(replication);
        else
            replicas_cut_journal(replication, call);
        monitor_wake_all(&replication->monitor);
    }
    monitor_leave(&replication->monitor);
    return can_begin;
}

static bool is_full(struct dump_target *target)
{
    struct replication *replication = sync_of(target)->replication;
    bool is_behind = false;
    monitor_enter(&replication->monitor);
    FOR_EACH_REPLICA (replica, replication)
        is_behind |=
            replica->state == REPLICA_GETS_SNAPSHOT && replica_unsent_bytes(replica) > REST_BYTES;
    monitor_leave(&replication->monitor);
    return is_behind;
}

static bool write_bytes(struct dump_target *target, struct bytes bytes)
{
    struct replication *replication = sync_of(target)->replication;
    monitor_enter(&replication->monitor);
    while (replication->pending_cuts > 0)
        monitor_wait(&replication->monitor, NO_TIMEOUT);
    FOR_EACH_REPLICA (replica, replication) {
        if (replica->state == REPLICA_GETS_SNAPSHOT && replica->takes_end_mark)
            replica_send(replica, bytes);
        else if (replica->state == REPLICA_GETS_SNAPSHOT)
            buffer_append(&replica->snapshot, bytes);
    }
    replicas_report_output(replication);
    bool is_wanted = count_in_state(replication, REPLICA_GETS_SNAPSHOT) > 0;
    monitor_leave(&replication->monitor);
    return is_wanted;
}

static void end_snapshot(struct replica *replica, const char *mark)
{
    if (replica->takes_end_mark) {
        replica_send(replica, bytes_of(mark));
    } else {
        buffer_printf(&replica->outgoing, "$%zu\r\n", replica->snapshot.size);
        replica_send(replica, buffer_bytes(&replica->snapshot));
        buffer_free(&replica->snapshot);
    }
    log_line(LOG_NOTICE, "Replica %s:%d has been sent its snapshot", replica->address.host,
             replica->address.port);

    /* A replica looks for the mark only at the end of what it has read, so nothing may follow the
     * mark until it says that it has loaded. */
    replica->acknowledged_us = clock_steady_us();
    replica->may_be_loading = true;
    if (replica->wants_only_snapshot)
        replica_drop(replica, NULL);
    else if (replica->takes_end_mark)
        replica->state = REPLICA_LOADS;
    else
        replica_go_online(replica);
}

void full_sync_serve(void *context)
{
    struct replication *replication = context;
    monitor_enter(&replication->monitor);
    while (!replication->is_stopping && count_in_state(replication, REPLICA_WANTS_SNAPSHOT) > 0) {
        struct full_sync sync = {{begin, write_bytes, is_full}, replication};
        history_random_id(sync.mark);
        replication->running_sync = &sync.target;
        monitor_leave(&replication->monitor);
        bool is_whole = dump_stream(replication->engine, &sync.target);
        monitor_enter(&replication->monitor);

        FOR_EACH_REPLICA (replica, replication) {
            if (replica->state == REPLICA_GETS_SNAPSHOT && is_whole)
                end_snapshot(replica, sync.mark);
            else if (replica->state == REPLICA_GETS_SNAPSHOT ||
                     replica->state == REPLICA_AWAITS_CUT)
                replica_drop(replica, "its snapshot was given up");
        }
        replication->running_sync = NULL;
        replication->wants_pause = false;
    }
    monitor_leave(&replication->monitor);
}
