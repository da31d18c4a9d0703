#include <limits.h>

#include "server.h"

static bool apply_replication(struct server *server, struct buffer *error)
{
    (void)error;
    if (server->replication)
        replication_reconfigure(server->replication);
    return true;
}

static bool parse_primary(const struct setting *setting, void *field, struct bytes text,
                          struct buffer *error)
{
    return replication_is_primary_address(text)
               ? text_type.parse(setting, field, text, error)
               : FAILURE(error, "it must be a host and a port, or NO ONE");
}

static const struct setting_type primary_type = {parse_primary, setting_format_text, NULL,
                                                 setting_release_text};

// clang-format off
static const struct setting settings[] = {
    {"replicaof", &primary_type, FIELD(settings.primary_address), "", START_ONLY | SEVERAL_WORDS,
     .alias = "slaveof", .syntax = "a host and a port",
     .help = "The primary to follow. At run time the REPLICAOF command changes it."},
    {"masteruser", &text_type, FIELD(settings.primary_user), "", .syntax = "a user name",
     .help = "The user that a replica logs in to its primary as."},
    {"masterauth", &bytes_type, FIELD(settings.primary_password), "", SECRET,
     .syntax = "a password",
     .help = "The password that a replica gives its primary."},
    {"replica-read-only", &switch_type, FIELD(settings.replica_read_only), "yes",
     .alias = "slave-read-only", .apply = apply_replication,
     .help = "Whether a replica refuses its own clients' writes."},
    {"replica-serve-stale-data", &switch_type, FIELD(settings.replica_serves_stale_data), "yes",
     .alias = "slave-serve-stale-data", .apply = apply_replication,
     .help = "Whether a replica answers reads while it has no link with its primary."},
    {"replica-priority", &integer_type, FIELD(settings.replica_priority), "100", .most = INT_MAX,
     .alias = "slave-priority",
     .help = "Sentinel promotes the replica with the lowest number, and never one with 0."},
    {"replica-announced", &switch_type, FIELD(settings.replica_is_announced), "yes",
     .help = "Whether Sentinel tells its clients of this replica."},
    {"replica-announce-ip", &text_type, FIELD(settings.replica_announced_host), "",
     .alias = "slave-announce-ip", .syntax = "a host",
     .help = "The address that the primary lists for this replica, if not the one it connects from."},
    {"replica-announce-port", &integer_type, FIELD(settings.replica_announced_port), "0",
     .most = UINT16_MAX, .alias = "slave-announce-port",
     .help = "The port that the primary lists for this replica, if not the one it listens on."},
    {"repl-backlog-size", &size_type, FIELD(settings.backlog_bytes), "1mb", .least = 1,
     .most = (int64_t)64 << 30, .apply = apply_replication,
     .help = "How much of the stream is kept for replicas that reconnect."},
    {"repl-backlog-ttl", &integer_type, FIELD(settings.backlog_ttl_seconds), "3600",
     .most = INT_MAX, .apply = apply_replication,
     .help = "How many seconds a primary keeps its backlog with no replica. 0 keeps it."},
    {"repl-timeout", &integer_type, FIELD(settings.replication_timeout_seconds), "60", .least = 1,
     .most = INT_MAX, .help = "How many seconds of silence end a link, on either side."},
    {"repl-ping-replica-period", &integer_type, FIELD(settings.replica_ping_seconds), "10",
     .least = 1, .most = INT_MAX, .alias = "repl-ping-slave-period",
     .help = "How many seconds lie between a primary's pings to its replicas."},
    {"min-replicas-to-write", &integer_type, FIELD(settings.min_replicas_to_write), "0",
     .most = INT_MAX, .alias = "min-slaves-to-write", .apply = apply_replication,
     .help = "A primary refuses writes while it has fewer replicas than this in touch."},
    {"min-replicas-max-lag", &integer_type, FIELD(settings.min_replicas_max_lag_seconds), "10",
     .most = INT_MAX, .alias = "min-slaves-max-lag", .apply = apply_replication,
     .help = "A replica is in touch if it has acknowledged within this many seconds."},
    {0},
};
// clang-format on

const struct setting_topic replication_topic = {"Replication", settings};
