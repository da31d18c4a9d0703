/* WAIT and WAITAOF: the commands that wait until a connection's writes are safe somewhere. */

#include "internal.h"

/* The offset in the stream that a replica must reach to have the session's writes. The stream also
 * has pings, so this may be a little later than the writes, but never earlier. */
static int64_t needed_offset(const struct replication *replication, const struct session *session)
{
    if (session->journal_offset == 0 || !replication->is_journal_flowing)
        return 0;
    uint64_t since =
        replication->journal_offset - MIN(session->journal_offset, replication->journal_offset);
    return MAX(replication->last_change_offset - (int64_t)since, 0);
}

static void request_acknowledgements(struct replication *replication, int64_t offset)
{
    if (!replication->is_journal_flowing || replicas_count(replication) == 0 ||
        replication->last_request_offset > offset || replication->failover.state != FAILOVER_NONE)
        return;
    replicas_feed(replication, BYTES("*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n"));
    replication->last_request_offset = replication->history.offset;
}

/* Counts the replicas that have the session's writes, and asks the others if that is too few. */
static int64_t count_replicas(struct call *call, bool on_disk, int64_t wanted, uint64_t *offset)
{
    struct replication *replication = replication_of(call);
    monitor_enter(&replication->monitor);
    if (!call_is_resumed(call, offset))
        *offset = (uint64_t)needed_offset(replication, call->session);
    int64_t needed = (int64_t)*offset, count = 0;
    FOR_EACH_REPLICA (replica, replication)
        count +=
            replica->state == REPLICA_ONLINE && (on_disk ? replica->synced_offset >= MAX(needed, 1)
                                                         : replica->acknowledged_offset >= needed);
    if (count < wanted)
        request_acknowledgements(replication, needed);
    monitor_leave(&replication->monitor);
    return count;
}

static bool refuse_on_replica(struct call *call)
{
    struct replication *replication = replication_of(call);
    monitor_enter(&replication->monitor);
    bool is_replica = address_is_set(&replication->primary);
    monitor_leave(&replication->monitor);
    if (is_replica)
        reply_errorf(call->reply,
                     "ERR %s cannot be used with replica instances. Writes to a replica are not "
                     "passed on.",
                     call->command->capitals);
    return is_replica;
}

static void wait_command(struct call *call)
{
    int64_t wanted, timeout_ms;
    if (refuse_on_replica(call) || !call_parse_integer(call, call->args[1], &wanted) ||
        !call_parse_timeout_ms(call, call->args[2], &timeout_ms))
        return;
    uint64_t offset;
    int64_t count = count_replicas(call, false, wanted, &offset);
    if (count >= wanted || !call_await(call, replication_of(call)->progress, timeout_ms, offset))
        reply_integer(call->reply, count);
}

static void waitaof(struct call *call)
{
    struct persistence *persistence = replication_of(call)->persistence;
    int64_t wanted_local, wanted_replicas, timeout_ms;
    if (!call_parse_bounded(call, call->args[1], 0, 1, NULL, &wanted_local) ||
        !call_parse_bounded(call, call->args[2], 0, INT64_MAX,
                            "ERR value is out of range, must be positive", &wanted_replicas) ||
        !call_parse_timeout_ms(call, call->args[3], &timeout_ms) || refuse_on_replica(call))
        return;
    if (wanted_local && !call->settings->append_only) {
        reply_error(call->reply,
                    "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");
        return;
    }
    uint64_t offset;
    bool is_synced =
        persistence_has_synced(persistence, call->session->journal_offset, wanted_local);
    int64_t count = count_replicas(call, true, wanted_replicas, &offset);
    if ((is_synced < wanted_local || count < wanted_replicas) &&
        call_await(call, persistence_sync_condition(persistence), timeout_ms, offset))
        return;
    reply_array(call->reply, 2);
    reply_integer(call->reply, is_synced);
    reply_integer(call->reply, count);
}

enum { WAITS = BLOCKS | AFTER_EARLIER | ALL_SHARDS | USES_SESSION };

// clang-format off
static const struct command commands[] = {
    {"wait", wait_command, 3, WAITS,
     .since = "3.0.0", .syntax = "numreplicas timeout",
     .summary = "Waits until replicas have the connection's writes, and counts those that do."},
    {"waitaof", waitaof, 4, WAITS,
     .since = "7.2.0", .syntax = "numlocal numreplicas timeout",
     .summary = "Waits until the connection's writes are synced to the AOF, here or on replicas.",
     .difference = "It starts the local sync at once, under every appendfsync policy."},
    {0},
};
// clang-format on

const struct command_family wait_family = {"generic", ACL_CONNECTION, commands};
