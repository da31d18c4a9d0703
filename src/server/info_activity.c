/* INFO about what clients do: clients and stats. */
#include "info.h"
#include "skerry/engine/pubsub.h"
#include "skerry/engine/tracking.h"

void info_write_clients(struct report *report)
{
    info_add_count(report, "connected_clients", report->network.connected_clients);
    info_add_count(report, "maxclients", (uint64_t)report->call->settings->max_clients);
    info_add_count(report, "blocked_clients", report->engine.blocked_clients);
    info_add_count(report, "tracking_clients", tracking_read_statistics(report->call).clients);
    info_add_count(report, "pubsub_clients", pubsub_count_clients(report->call));
    info_add_count(report, "total_watched_keys", report->engine.watched_keys);
    info_add_count(report, "total_blocking_keys", report->engine.blocking_keys);
    info_add_count(report, "total_blocking_keys_on_nokey", report->engine.blocking_keys_on_removal);
}

void info_write_stats(struct report *report)
{
    const struct engine_statistics *engine = &report->engine;
    const struct network_statistics *network = &report->network;
    info_add_count(report, "total_connections_received", network->accepted_connections);
    info_add_count(report, "total_commands_processed", engine->commands);
    info_add_count(report, "total_batches_processed", engine->batches);
    info_add_count(report, "total_net_input_bytes", network->input_bytes);
    info_add_count(report, "total_net_output_bytes", network->output_bytes);
    info_add_count(report, "rejected_connections", network->rejected_connections);
    replication_write_statistics(report->server->replication, &report->text);
    info_add_count(report, "expired_subkeys", engine->expired_fields);
    info_add_count(report, "expired_keys", engine->expired_keys);
    info_add_count(report, "evicted_scripts",
                   scripts_read_statistics(report->server->scripts).evicted_scripts);
    info_add_count(report, "evicted_keys", engine->evicted_keys);
    info_add_count(report, "total_eviction_exceeded_time", engine->over_limit_ms);
    info_add_count(report, "current_eviction_exceeded_time", engine->over_limit_now_ms);
    info_add_count(report, "keyspace_hits", engine->keyspace_hits);
    info_add_count(report, "keyspace_misses", engine->keyspace_misses);
    info_add_count(report, "pubsub_channels", pubsub_count_topics(report->call, TOPIC_CHANNEL));
    info_add_count(report, "pubsub_patterns", pubsub_count_topics(report->call, TOPIC_PATTERN));
    info_add_count(report, "pubsubshard_channels",
                   pubsub_count_topics(report->call, TOPIC_SHARD_CHANNEL));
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
