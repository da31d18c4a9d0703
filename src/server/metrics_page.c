/* The page that Prometheus scrapes. A name that ends in _total is a counter, and any other but the
 * histogram is a gauge. */
#include <inttypes.h>
#include <time.h>

#include "memory_report.h"
#include "metrics.h"
#include "skerry/base/clock.h"
#include "skerry/base/ticks.h"
#include "skerry/base/version.h"
#include "skerry/engine/gates.h"
#include "skerry/engine/meters.h"
#include "skerry/engine/slowlog.h"

#define US_PER_SECOND 1e6

/* The lines of one name, which have to stay together. */
struct family {
    const char *name;
    struct buffer *text;
};

static struct family begin_typed(struct buffer *text, const char *name, const char *type,
                                 const char *help)
{
    buffer_printf(text, "# HELP skerry_%s %s\n# TYPE skerry_%s %s\n", name, help, name, type);
    return (struct family){name, text};
}

static struct family begin(struct buffer *text, const char *name, const char *help)
{
    const char *last_word = strrchr(name, '_');
    bool is_counter = last_word && strcmp(last_word, "_total") == 0;
    return begin_typed(text, name, is_counter ? "counter" : "gauge", help);
}

/* A label's value is one of our own names, or an error's code, so it needs no escaping. */
static void add_labelled(struct family family, const char *label, const char *value, double number)
{
    buffer_printf(family.text, "skerry_%s{%s=\"%s\"} %.15g\n", family.name, label, value, number);
}

static void add_numbered(struct family family, const char *label, size_t index, double number)
{
    buffer_printf(family.text, "skerry_%s{%s=\"%zu\"} %.15g\n", family.name, label, index, number);
}

static void add_real(struct buffer *page, const char *name, double number, const char *help)
{
    begin(page, name, help);
    buffer_printf(page, "skerry_%s %.15g\n", name, number);
}

static void add(struct buffer *page, const char *name, uint64_t count, const char *help)
{
    add_real(page, name, (double)count, help);
}

static void write_process(const struct server *server, struct buffer *page)
{
    add_labelled(begin(page, "build_info", "The version."), "version", SKERRY_VERSION, 1);
    add_real(page, "uptime_seconds",
             (double)(clock_steady_us() - server->started_us) / US_PER_SECOND,
             "Time since the start.");
    add_real(page, "cpu_seconds_total", (double)clock_cpu_ns(CLOCK_PROCESS_CPUTIME_ID) / 1e9,
             "CPU time of all threads.");
    add(page, "memory_used_bytes", memory_used(), "Memory that is allocated.");
    add(page, "memory_peak_bytes", memory_peak(), "The most that has been allocated.");
    add(page, "memory_resident_bytes", memory_resident_bytes(), "Memory that the process holds.");
    add(page, "memory_max_bytes", (uint64_t)server->config.settings.max_memory_bytes,
        "The maxmemory setting.");
    add(page, "replica_link_down", gate_is_closed(server->engine, GATE_STALE),
        "1 while a replica refuses reads because it has lost its primary.");
    add(page, "slowlog_length", slowlog_length(server->engine), "Entries in the slow log.");
}

static void write_network(const struct server *server, struct buffer *page)
{
    struct network_statistics network = network_read_statistics(server->network);
    add(page, "connected_clients", network.connected_clients, "Open connections.");
    add(page, "max_clients", (uint64_t)server->config.settings.max_clients,
        "The maxclients setting.");
    add(page, "connections_received_total", network.accepted_connections, "Connections accepted.");
    add(page, "connections_rejected_total", network.rejected_connections,
        "Connections turned away.");
    add(page, "net_input_bytes_total", network.input_bytes, "Bytes received.");
    add(page, "net_output_bytes_total", network.output_bytes, "Bytes sent.");
    struct family closed = begin(page, "limit_disconnections_total", "Clients closed at a limit.");
    add_labelled(closed, "buffer", "query", (double)network.query_limit_disconnections);
    add_labelled(closed, "buffer", "output", (double)network.output_limit_disconnections);
}

static void write_engine(const struct keyspace_figures *figures, struct buffer *page)
{
    const struct engine_statistics *engine = &figures->engine;
    add_real(page, "keyspace_figures_age_seconds",
             (double)(clock_steady_us() - figures->taken_us) / US_PER_SECOND,
             "Time since the shards were read. It grows while a command holds them.");
    add(page, "blocked_clients", engine->blocked_clients, "Clients that are blocked or paused.");
    add(page, "pubsub_clients", figures->pubsub_clients, "Clients with subscriptions.");
    add(page, "commands_processed_total", engine->commands, "Commands run.");
    add(page, "keyspace_hits_total", engine->keyspace_hits, "Reads that found their key.");
    add(page, "keyspace_misses_total", engine->keyspace_misses, "Reads that did not.");
    add(page, "expired_keys_total", engine->expired_keys, "Keys removed at their deadline.");
    add(page, "evicted_keys_total", engine->evicted_keys, "Keys removed for maxmemory.");
}

static void write_keyspace(const struct keyspace_figures *figures, struct buffer *page)
{
    const struct database_statistics *databases = figures->databases.items;
    struct family family = begin(page, "db_keys", "Keys in database 0, and in others with any.");
    for (size_t i = 0; i < figures->databases.count; i++)
        if (i == 0 || databases[i].keys > 0)
            add_numbered(family, "db", i, (double)databases[i].keys);
    family = begin(page, "db_keys_expiring", "Those of them that have a deadline.");
    for (size_t i = 0; i < figures->databases.count; i++)
        if (i == 0 || databases[i].keys > 0)
            add_numbered(family, "db", i, (double)databases[i].keys_with_deadline);

    const struct shard_statistics *shards = figures->shards.items;
    family = begin(page, "shard_keys", "Keys in each shard.");
    for (size_t i = 0; i < figures->shards.count; i++)
        add_numbered(family, "shard", i, (double)shards[i].keys);
    family = begin(page, "shard_memory_bytes", "What each shard's keys take, from a sample.");
    for (size_t i = 0; i < figures->shards.count; i++)
        add_numbered(family, "shard", i, (double)shards[i].memory_bytes);
    family = begin(page, "shard_busy_seconds_total", "Time for which each shard was being run.");
    for (size_t i = 0; i < figures->shards.count; i++)
        add_numbered(family, "shard", i, (double)shards[i].busy_us / US_PER_SECOND);
}

/* ---- Commands ---- */

enum { CALLS, SECONDS, REJECTED, FAILED, COMMAND_FAMILY_COUNT };

struct command_lines {
    struct family families[COMMAND_FAMILY_COUNT];
    struct buffer texts[COMMAND_FAMILY_COUNT];
    struct histogram times;
    uint64_t timed_ticks;
};

static void add_command(void *context, const struct command_entry *command,
                        const struct meter *meter)
{
    struct command_lines *lines = context;
    const double numbers[] = {
        [CALLS] = (double)meter->calls,
        [SECONDS] = ticks_to_us(meter->ticks) / US_PER_SECOND,
        [REJECTED] = (double)meter->rejected,
        [FAILED] = (double)meter->failed,
    };
    for (size_t i = 0; i < COMMAND_FAMILY_COUNT; i++)
        add_labelled(lines->families[i], "cmd", command->name.data, numbers[i]);
    histogram_merge(&lines->times, &meter->times);
    lines->timed_ticks += meter->ticks;
}

static void write_times(const struct command_lines *lines, struct buffer *page)
{
    static const char name[] = "command_duration_seconds";
    begin_typed(page, name, "histogram", "How long commands ran, under latency-tracking.");
    for (int64_t limit_us = 1; limit_us <= (int64_t)1 << 24; limit_us *= 4)
        buffer_printf(page, "skerry_%s_bucket{le=\"%.15g\"} %" PRIu64 "\n", name,
                      (double)limit_us / US_PER_SECOND,
                      histogram_count_up_to(&lines->times, ticks_of_us((double)limit_us)));
    uint64_t count = histogram_count(&lines->times);
    buffer_printf(page, "skerry_%s_bucket{le=\"+Inf\"} %" PRIu64 "\n", name, count);
    buffer_printf(page, "skerry_%s_sum %.15g\n", name,
                  ticks_to_us(lines->timed_ticks) / US_PER_SECOND);
    buffer_printf(page, "skerry_%s_count %" PRIu64 "\n", name, count);
}

static void write_commands(const struct server *server, struct buffer *page)
{
    static const char *const rows[][2] = {
        [CALLS] = {"command_calls_total", "Calls of each command."},
        [SECONDS] = {"command_seconds_total", "Time for which each command ran."},
        [REJECTED] = {"command_rejected_calls_total", "Requests refused before they ran."},
        [FAILED] = {"command_failed_calls_total", "Calls that answered with an error."},
    };
    struct command_lines lines = {0};
    for (size_t i = 0; i < COMMAND_FAMILY_COUNT; i++)
        lines.families[i] = begin(&lines.texts[i], rows[i][0], rows[i][1]);
    meters_visit(server->engine, NULL, add_command, &lines);
    for (size_t i = 0; i < COMMAND_FAMILY_COUNT; i++) {
        buffer_append(page, buffer_bytes(&lines.texts[i]));
        buffer_free(&lines.texts[i]);
    }
    if (server->config.settings.latency_tracking)
        write_times(&lines, page);

    struct error_counts errors = meters_read_errors(server->engine);
    add(page, "error_replies_total", errors.total, "Errors answered.");
    struct family family = begin(page, "errors_total", "Errors answered, by their code.");
    for (size_t i = 0; i < errors.codes.count; i++)
        add_labelled(family, "code", errors.codes.items[i].code,
                     (double)errors.codes.items[i].count);
    VECTOR_FREE(&errors.codes);
}

void metrics_write_page(const struct server *server, const struct keyspace_figures *figures,
                        struct buffer *page)
{
    write_process(server, page);
    write_network(server, page);
    write_commands(server, page);
    if (figures->taken_us) {
        write_engine(figures, page);
        write_keyspace(figures, page);
    }
}

void metrics_write_persistence(const struct server *server, struct buffer *page)
{
    struct persistence_status status = persistence_read_status(server->persistence);
    add(page, "loading", status.is_loading, "1 while data is being loaded.");
    add(page, "loading_loaded_bytes", status.loaded_bytes, "How far the latest load got.");
    add(page, "loading_size_bytes", status.loading_total_bytes, "What it has to read in all.");
    add(page, "rdb_changes_since_last_save", status.changes_since_save, "Changes not yet saved.");
    add(page, "rdb_last_save_timestamp_seconds", (uint64_t)status.last_save_seconds,
        "When the last save succeeded.");
    add(page, "rdb_save_in_progress", status.save.is_running, "1 during a save.");
    add(page, "rdb_last_save_failed", status.save.has_failed, "1 if the last save failed.");
    add(page, "aof_size_bytes", status.aof_bytes, "The size of the AOF.");
    add(page, "aof_rewrite_in_progress", status.rewrite.is_running, "1 during a rewrite.");
    add(page, "aof_last_rewrite_failed", status.rewrite.has_failed, "1 if the last one failed.");
    add(page, "aof_write_failed", status.has_aof_failed, "1 while the AOF cannot be written.");
}
