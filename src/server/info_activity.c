/* INFO about what clients do: clients and stats. */
#include "info.h"
#include "skerry/engine/pubsub.h"
#include "skerry/engine/registry.h"
#include "skerry/engine/tracking.h"

static void count_client(void *context, const struct session *session)
{
    struct client_census *census = context;
    const struct session_profile *profile = &session->profile;
    uint64_t input = profile->input_bytes, output = profile->output_bytes;
    census->replicas += session_class(session) == CLIENT_REPLICA;
    census->watching += profile->watched_keys > 0;
    census->most_input_bytes = MAX(census->most_input_bytes, input);
    census->most_output_bytes = MAX(census->most_output_bytes, output);
    census->memory_bytes[session_class(session)] += session_memory_bytes(session);
}

const struct client_census *info_census(struct report *report)
{
    if (!report->has_census)
        sessions_visit(report->call->engine, count_client, &report->census);
    report->has_census = true;
    return &report->census;
}

void info_write_clients(struct report *report)
{
    const struct client_census *census = info_census(report);
    uint64_t connections = report->network.connected_clients;
    info_add_count(report, "connected_clients", connections - MIN(census->replicas, connections));
    info_add_count(report, "cluster_connections", 0);
    info_add_count(report, "maxclients", (uint64_t)report->call->settings->max_clients);
    info_add_count(report, "client_recent_max_input_buffer", census->most_input_bytes);
    info_add_count(report, "client_recent_max_output_buffer", census->most_output_bytes);
    info_add_count(report, "blocked_clients", report->engine.blocked_clients);
    info_add_count(report, "tracking_clients", tracking_read_statistics(report->call).clients);
    info_add_count(report, "pubsub_clients", pubsub_count_clients(report->call));
    info_add_count(report, "watching_clients", census->watching);
    info_add_count(report, "total_watched_keys", report->engine.watched_keys);
    info_add_count(report, "total_blocking_keys", report->engine.blocking_keys);
    info_add_count(report, "total_blocking_keys_on_nokey", report->engine.blocking_keys_on_removal);
}

static void write_traffic(struct report *report)
{
    const struct engine_statistics *engine = &report->engine;
    const struct network_statistics *network = &report->network;
    info_add_count(report, "total_connections_received", network->accepted_connections);
    info_add_count(report, "total_commands_processed", engine->commands);
    info_add_count(report, "total_batches_processed", engine->batches);
    info_add_field(report, "instantaneous_ops_per_sec", "%.0f", engine->commands_per_second);
    info_add_count(report, "total_net_input_bytes", network->input_bytes);
    info_add_count(report, "total_net_output_bytes", network->output_bytes);
    info_add_field(report, "instantaneous_input_kbps", "%.2f",
                   network->input_bytes_per_second / 1024);
    info_add_field(report, "instantaneous_output_kbps", "%.2f",
                   network->output_bytes_per_second / 1024);
    info_add_count(report, "total_reads_processed", network->reads);
    info_add_count(report, "total_writes_processed", network->writes);
    info_add_count(report, "rejected_connections", network->rejected_connections);

    struct error_counts errors = meters_read_errors(report->call->engine);
    info_add_count(report, "total_error_replies", errors.total);
    VECTOR_FREE(&errors.codes);
}

void info_write_stats(struct report *report)
{
    const struct engine_statistics *engine = &report->engine;
    const struct network_statistics *network = &report->network;
    write_traffic(report);
    replication_write_statistics(report->server->replication, &report->text);
    info_add_count(report, "expired_subkeys", engine->expired_fields);
    info_add_count(report, "expired_keys", engine->expired_keys);
    info_add_count(report, "evicted_scripts",
                   scripts_read_statistics(report->server->scripts).evicted_scripts);
    info_add_count(report, "evicted_keys", engine->evicted_keys);
    info_add_count(report, "evicted_clients", 0); /* maxmemory-clients can only be 0 */
    info_add_count(report, "total_eviction_exceeded_time", engine->over_limit_ms);
    info_add_count(report, "current_eviction_exceeded_time", engine->over_limit_now_ms);
    info_add_count(report, "keyspace_hits", engine->keyspace_hits);
    info_add_count(report, "keyspace_misses", engine->keyspace_misses);
    info_add_count(report, "pubsub_channels", pubsub_count_topics(report->call, TOPIC_CHANNEL));
    info_add_count(report, "pubsub_patterns", pubsub_count_topics(report->call, TOPIC_PATTERN));
    info_add_count(report, "pubsubshard_channels",
                   pubsub_count_topics(report->call, TOPIC_SHARD_CHANNEL));
    info_add_count(report, "latest_fork_usec", 0); /* it never forks */
    info_add_count(report, "total_forks", 0);
    info_add_count(report, "migrate_cached_sockets",
                   target_pool_count(report->server->migrate_pool));
    struct tracking_statistics tracking = tracking_read_statistics(report->call);
    info_add_count(report, "tracking_total_keys", tracking.keys);
    info_add_count(report, "tracking_total_items", tracking.items);
    info_add_count(report, "tracking_total_prefixes", tracking.prefixes);
    info_add_count(report, "client_query_buffer_limit_disconnections",
                   network->query_limit_disconnections);
    info_add_count(report, "client_output_buffer_limit_disconnections",
                   network->output_limit_disconnections);
    struct acl_statistics access = acl_read_statistics(report->server->acl);
    info_add_count(report, "acl_access_denied_auth", access.denied_logins);
    info_add_count(report, "acl_access_denied_cmd", access.denied_commands);
    info_add_count(report, "acl_access_denied_key", access.denied_keys);
    info_add_count(report, "acl_access_denied_channel", access.denied_channels);
}
