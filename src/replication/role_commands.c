/* The commands that show and change the server's role. */

#include "internal.h"
#include "skerry/base/clock.h"

static void replicaof(struct call *call)
{
    struct replication *replication = replication_of(call);
    uint64_t change;
    if (!call_is_resumed(call, &change)) {
        struct address primary = {0};
        int64_t port;
        if (replication->failover.state != FAILOVER_NONE) {
            reply_error(call->reply, "ERR REPLICAOF not allowed while failing over.");
            return;
        }
        if (!bytes_is(call->args[1], "no") || !bytes_is(call->args[2], "one")) {
            if (!call_parse_bounded(call, call->args[2], 0, UINT16_MAX, "ERR Invalid master port",
                                    &port))
                return;
            if (!address_parse(call->args[1], call->args[2], &primary)) {
                reply_error(call->reply, "ERR Invalid master host");
                return;
            }
        }
        if (address_equal(&primary, &replication->primary)) {
            reply_status(call->reply, address_is_set(&primary)
                                          ? "OK Already connected to specified master"
                                          : "OK");
            return;
        }
        change = role_request(replication, &primary);
    }
    if (replication->made_change >= change || !call_await(call, replication->progress, 0, change))
        reply_ok(call->reply);
}

static void role(struct call *call)
{
    static const char *const link_words[] = {
        [LINK_NONE] = "none",
        [LINK_WAITING] = "connect",
        [LINK_CONNECTING] = "connecting",
        [LINK_HANDSHAKING] = "handshake",
        [LINK_SYNCING] = "sync",
        [LINK_UP] = "connected",
    };
    const struct replication *replication = replication_of(call);
    struct reply *reply = call->reply;
    if (address_is_set(&replication->primary)) {
        reply_array(reply, 5);
        reply_bulk_text(reply, "slave");
        reply_bulk_text(reply, replication->primary.host);
        reply_integer(reply, replication->primary.port);
        reply_bulk_text(reply, link_words[replication->link_state]);
        reply_integer(reply, replication->link_state == LINK_UP ? replication->history.offset : -1);
        return;
    }
    reply_array(reply, 3);
    reply_bulk_text(reply, "master");
    reply_integer(reply, replication->history.offset);
    size_t mark = reply_mark(reply), count = 0;
    FOR_EACH_REPLICA (replica, replication) {
        if (replica->state != REPLICA_ONLINE)
            continue;
        reply_array(reply, 3);
        reply_bulk_text(reply, replica->address.host);
        reply_bulk_integer(reply, replica->address.port);
        reply_bulk_integer(reply, replica->acknowledged_offset);
        count++;
    }
    reply_array_at(reply, mark, count);
}

/* ---- FAILOVER ---- */

static bool parse_failover(struct call *call, struct failover *failover)
{
    *failover = (struct failover){FAILOVER_WAITING, .deadline_us = NO_TIMEOUT};
    const struct bytes *args = call->args;
    for (size_t i = 1; i < call->arg_count; i++) {
        size_t left = call->arg_count - i - 1;
        int64_t number;
        if (bytes_is(args[i], "timeout") && left >= 1 && failover->deadline_us == NO_TIMEOUT) {
            if (!call_parse_integer(call, args[++i], &number))
                return false;
            if (number <= 0) {
                reply_error(call->reply, "ERR FAILOVER timeout must be greater than 0");
                return false;
            }
            failover->deadline_us = clock_steady_us() + MIN(number, INT64_MAX / 4000) * 1000;
        } else if (bytes_is(args[i], "to") && left >= 2 && !address_is_set(&failover->target)) {
            if (!call_parse_integer(call, args[i + 2], &number))
                return false;
            if (!address_parse(args[i + 1], args[i + 2], &failover->target)) {
                reply_error(call->reply, "ERR FAILOVER target HOST and PORT is not a replica.");
                return false;
            }
            i += 2;
        } else if (bytes_is(args[i], "force") && !failover->is_forced) {
            failover->is_forced = true;
        } else {
            call_syntax_error(call);
            return false;
        }
    }
    return true;
}

/* NULL if there is none. */
static const char *objection_to(const struct replication *replication,
                                const struct failover *failover)
{
    if (replication->failover.state != FAILOVER_NONE)
        return "ERR FAILOVER already in progress.";
    if (address_is_set(&replication->primary) || replication->is_replica)
        return "ERR FAILOVER is not valid when server is a replica.";
    if (replicas_count(replication) == 0)
        return "ERR FAILOVER requires connected replicas.";
    if (failover->is_forced &&
        (failover->deadline_us == NO_TIMEOUT || !address_is_set(&failover->target)))
        return "ERR FAILOVER with force option requires both a timeout and target HOST and IP.";
    if (!address_is_set(&failover->target))
        return NULL;
    FOR_EACH_REPLICA (replica, replication)
        if (address_equal(&replica->address, &failover->target))
            return replica->state == REPLICA_ONLINE ? NULL
                                                    : "ERR FAILOVER target replica is not online.";
    return "ERR FAILOVER target HOST and PORT is not a replica.";
}

static void failover_command(struct call *call)
{
    struct replication *replication = replication_of(call);
    struct failover failover;
    const char *objection = NULL;
    if (call->arg_count == 2 && bytes_is(call->args[1], "abort")) {
        if (replication->failover.state == FAILOVER_NONE)
            objection = "ERR No failover in progress.";
        else
            failover_end(replication, "a client aborted it");
    } else if (!parse_failover(call, &failover)) {
        return;
    } else if (!(objection = objection_to(replication, &failover))) {
        replication->failover = failover;
        role_review_gates(replication);
    }
    monitor_wake_all(&replication->monitor);
    if (objection)
        reply_error(call->reply, objection);
    else
        reply_ok(call->reply);
}

MONITORED(replicaof)
MONITORED(role)
MONITORED(failover_command)

enum { CHANGES_ROLE = ADMIN | NO_SCRIPT | WHILE_STALE | ALL_SHARDS | USES_SESSION };

// clang-format off
static const struct command commands[] = {
    {"replicaof", monitored_replicaof, 3, CHANGES_ROLE,
     .since = "5.0.0", .syntax = "<host port | NO ONE>",
     .summary = "Makes the server a replica of another, or a primary."},
    {"slaveof", monitored_replicaof, 3, CHANGES_ROLE,
     .since = "1.0.0", .syntax = "<host port | NO ONE>", .summary = "The older name of REPLICAOF."},
    {"failover", monitored_failover_command, -1, CHANGES_ROLE,
     .since = "6.2.0", .syntax = "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
     .summary = "Holds writes back until a replica has caught up, and swaps roles with it."},
    {"role", monitored_role, 1, NO_SCRIPT | WHILE_LOADING | WHILE_STALE | FAST | AFTER_EARLIER,
     .categories = ACL_ADMIN | ACL_DANGEROUS,
     .since = "2.8.12", .summary = "Tells whether the server is a primary or a replica, and of what."},
    {0},
};
// clang-format on

const struct command_family role_family = {"server", 0, commands};
