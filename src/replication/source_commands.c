/* The commands that a replica sends to its primary. */

#include <inttypes.h>

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"

/* ---- REPLCONF ---- */

static void acknowledge(struct call *call, struct replica *replica)
{
    int64_t offset;
    if (replica->state == REPLICA_HANDSHAKING || !number_parse_integer(call->args[2], &offset))
        return;
    replica->acknowledged_offset = MAX(replica->acknowledged_offset, offset);
    if (call->arg_count > 4 && bytes_is(call->args[3], "fack") &&
        number_parse_integer(call->args[4], &offset))
        replica->synced_offset = MAX(replica->synced_offset, offset);
    replica->acknowledged_us = clock_steady_us();
    replica->may_be_loading = false;
    if (replica->state == REPLICA_LOADS)
        replica_go_online(replica);

    struct replication *replication = replica->replication;
    role_review_gates(replication);
    condition_signal(replication->progress);
    condition_signal(persistence_sync_condition(replication->persistence));
    if (replication->failover.state == FAILOVER_WAITING)
        monitor_wake_all(&replication->monitor);
}

static bool set_option(struct call *call, struct replica *replica, struct bytes name,
                       struct bytes value)
{
    int64_t number;
    if (bytes_is(name, "listening-port")) {
        if (!call_parse_bounded(call, value, 0, UINT16_MAX, NULL, &number))
            return false;
        replica->address.port = (int)number;
    } else if (bytes_is(name, "ip-address")) {
        if (!address_parse(value, INTEGER_BYTES(replica->address.port), &replica->address)) {
            reply_error(call->reply, "ERR REPLCONF ip-address is not a host name or address");
            return false;
        }
    } else if (bytes_is(name, "capa")) {
        replica->takes_end_mark |= bytes_is(value, "eof") && replica->state == REPLICA_HANDSHAKING;
        replica->takes_new_id |= bytes_is(value, "psync2");
    } else if (bytes_is(name, "rdb-only")) {
        if (!call_parse_bounded(call, value, 0, 1, NULL, &number))
            return false;
        replica->wants_only_snapshot = number;
    } else {
        reply_errorf(call->reply, "ERR Unrecognized REPLCONF option: %.*s",
                     BYTES_PRINTF(name, QUOTED_MAX));
        return false;
    }
    return true;
}

/* ACK and GETACK have no reply. The link answers a primary's GETACK itself. */
static void replconf(struct call *call)
{
    if (call->arg_count % 2 == 0) {
        call_syntax_error(call);
        return;
    }
    if (call->arg_count > 1 && bytes_is(call->args[1], "getack"))
        return;
    struct replica *replica = replica_of(replication_of(call), call->session);
    if (call->arg_count > 1 && bytes_is(call->args[1], "ack")) {
        acknowledge(call, replica);
        return;
    }
    for (size_t i = 1; i < call->arg_count; i += 2)
        if (!set_option(call, replica, call->args[i], call->args[i + 1]))
            return;
    reply_ok(call->reply);
}

/* ---- SYNC and PSYNC. What they answer goes out in front of the stream, not as a reply. ---- */

/* NULL if it may not begin now, with a reply unless it has begun already. */
static struct replica *admit_replica(struct call *call)
{
    struct replication *replication = replication_of(call);
    struct replica *replica = replica_of(replication, call->session);
    if (replica->state != REPLICA_HANDSHAKING)
        return NULL;
    if (replication->failover.state != FAILOVER_NONE) {
        reply_error(call->reply, "NOMASTERLINK Can't SYNC while failing over");
        return NULL;
    }
    if (replication->made_change != replication->wanted_change ||
        (replication->is_replica && replication->link_state != LINK_UP)) {
        reply_error(call->reply, "NOMASTERLINK Can't SYNC while not connected with my master");
        return NULL;
    }
    replica->state = REPLICA_WANTS_SNAPSHOT;
    replica->acknowledged_us = clock_steady_us();
    call->session->marks |= MARK_REPLICA;
    chain_append(&replication->replicas, &replica->link);
    monitor_wake_all(&replication->monitor);
    return replica;
}

static void start_full_sync(struct replica *replica)
{
    log_line(LOG_NOTICE, "Replica %s:%d needs a full sync", replica->address.host,
             replica->address.port);
    replica->replication->full_syncs++;
    assistant_request(&replica->replication->syncer);
}

static void sync_command(struct call *call)
{
    struct replica *replica = admit_replica(call);
    if (replica)
        start_full_sync(replica);
}

/* A primary that steps down asks this replica to take its place first. Returns true once it has. */
static bool take_over(struct call *call)
{
    struct replication *replication = replication_of(call);
    uint64_t change;
    if (!call_is_resumed(call, &change)) {
        if (!address_is_set(&replication->primary)) {
            reply_error(call->reply, "ERR PSYNC FAILOVER can't be sent to a master.");
            return false;
        }
        if (!bytes_is(call->args[1], replication->history.id)) {
            reply_error(call->reply, "ERR PSYNC FAILOVER replid must match my replid.");
            return false;
        }
        change = role_request(replication, &(struct address){0});
    }
    return replication->made_change >= change ||
           !call_await(call, replication->progress, 0, change);
}

static void psync(struct call *call)
{
    struct replication *replication = replication_of(call);
    int64_t next_offset;
    if (!call_parse_integer(call, call->args[2], &next_offset) ||
        (call->arg_count > 3 && bytes_is(call->args[3], "failover") && !take_over(call)))
        return;
    struct replica *replica = admit_replica(call);
    if (!replica)
        return;
    replica->uses_psync = true;

    const struct history *history = &replication->history;
    if (next_offset < 1 ||
        !history_read_since(history, call->args[1], next_offset - 1, &replica->held)) {
        replication->refused_partial_syncs += !bytes_is(call->args[1], "?");
        start_full_sync(replica);
        return;
    }
    log_line(LOG_NOTICE, "Replica %s:%d resumes at offset %" PRId64, replica->address.host,
             replica->address.port, next_offset - 1);
    replication->partial_syncs++;
    buffer_printf(&replica->outgoing, "+CONTINUE%s%s\r\n", replica->takes_new_id ? " " : "",
                  replica->takes_new_id ? history->id : "");
    replica_go_online(replica);
}

MONITORED(replconf)
MONITORED(sync_command)
MONITORED(psync)

enum { SYNCS = ADMIN | NO_SCRIPT | NO_MULTI | AFTER_EARLIER | ALL_SHARDS | USES_SESSION };

// clang-format off
static const struct command commands[] = {
    {"replconf", monitored_replconf, -1,
     ADMIN | NO_SCRIPT | NO_MULTI | WHILE_LOADING | WHILE_STALE | WHILE_BUSY,
     .since = "3.0.0", .syntax = "[option value [option value ...]]",
     .summary = "Tells a primary about the replica that sends it.",
     .difference = "It is refused inside MULTI, and rdb-filter-only is not an option."},
    {"sync", monitored_sync_command, 1, SYNCS,
     .since = "1.0.0", .summary = "Asks for a snapshot, and then for every change."},
    {"psync", monitored_psync, -3, SYNCS,
     .since = "2.8.0", .syntax = "replicationid offset",
     .summary = "Asks for the changes from an offset on, or else for what SYNC gives."},
    {0},
};
// clang-format on

const struct command_family stream_source_family = {"server", 0, commands};
