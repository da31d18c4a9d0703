/* INFO. Sections and fields have Redis's names. A field that Skerry does not measure is left out.
 */
#include <inttypes.h>
#include <limits.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "server.h"
#include "skerry/base/clock.h"
#include "skerry/base/number.h"
#include "skerry/base/version.h"
#include "skerry/engine/pubsub.h"
#include "text_file.h"

/* One reply in the making. Its sections share one reading of the statistics. */
struct report {
    struct call *call;
    const struct server *server;
    struct engine_statistics engine;
    struct network_statistics network;
    struct buffer text;
};

static void add_field(struct report *report, const char *name, const char *format, ...)
    PRINTF_LIKE(3);

static void add_field(struct report *report, const char *name, const char *format, ...)
{
    struct buffer *text = &report->text;
    buffer_printf(text, "%s:", name);
    size_t start = text->size;
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(text, format, arguments);
    va_end(arguments);

    /* A path may hold a line break. */
    for (size_t i = start; i < text->size; i++)
        if (text->data[i] == '\r' || text->data[i] == '\n')
            text->data[i] = ' ';
    buffer_append(text, BYTES("\r\n"));
}

static void add_count(struct report *report, const char *name, uint64_t count)
{
    add_field(report, name, "%" PRIu64, count);
}

/* Adds `name` and `name`_human. */
static void add_size(struct report *report, const char *name, uint64_t bytes)
{
    static const char units[] = "BKMGTPE";
    const char *unit = units;
    double scaled = (double)bytes;
    for (; scaled >= 1024; unit++)
        scaled /= 1024;
    add_count(report, name, bytes);
    buffer_printf(&report->text, "%s_human:%.*f%c\r\n", name, unit == units ? 0 : 2, scaled, *unit);
}

static void write_server(struct report *report)
{
    const struct server *server = report->server;
    struct utsname system;
    INVARIANT(uname(&system) == 0);
    char executable[PATH_MAX];
    ssize_t executable_size = readlink("/proc/self/exe", executable, sizeof executable);
    uint64_t uptime_seconds = (uint64_t)(clock_steady_us() - server->started_us) / 1000000;

    add_field(report, "redis_version", "%s", COMPATIBLE_REDIS_VERSION);
    add_field(report, "skerry_version", "%s", SKERRY_VERSION);
    add_field(report, "redis_mode", "standalone");
    add_field(report, "os", "%s %s %s", system.sysname, system.release, system.machine);
    add_count(report, "arch_bits", sizeof(void *) * CHAR_BIT);
    add_field(report, "multiplexing_api", "%s", network_backend_name(server->network));
    add_count(report, "threads", (uint64_t)server->config.settings.threads);
    add_count(report, "process_id", (uint64_t)getpid());
    add_field(report, "run_id", "%s", server->run_id);
    add_count(report, "tcp_port", (uint64_t)server->config.port);
    add_count(report, "server_time_usec", (uint64_t)clock_wall_us());
    add_count(report, "uptime_in_seconds", uptime_seconds);
    add_count(report, "uptime_in_days", uptime_seconds / 86400);
    add_field(report, "executable", "%.*s", (int)MAX(executable_size, 0), executable);
    add_field(report, "config_file", "%.*s",
              BYTES_PRINTF(buffer_bytes(&server->config_path), PATH_MAX));
}

static void write_clients(struct report *report)
{
    add_count(report, "connected_clients", report->network.connected_clients);
    add_count(report, "maxclients", (uint64_t)report->call->settings->max_clients);
    add_count(report, "blocked_clients", report->engine.blocked_clients);
    add_count(report, "pubsub_clients", pubsub_count_clients(report->call));
    add_count(report, "total_watched_keys", report->engine.watched_keys);
    add_count(report, "total_blocking_keys", report->engine.blocking_keys);
    add_count(report, "total_blocking_keys_on_nokey", report->engine.blocking_keys_on_removal);
}

static bool read_resident_pages(uint64_t *pages)
{
    struct buffer contents = {0};
    bool is_known = text_file_read("/proc/self/statm", &contents);
    struct bytes numbers = buffer_bytes(&contents);
    text_take_until(&numbers, ' ');
    is_known = is_known && number_parse_unsigned(text_take_until(&numbers, ' '), pages);
    buffer_free(&contents);
    return is_known;
}

static void write_memory(struct report *report)
{
    uint64_t used = memory_used(), page_size = (uint64_t)sysconf(_SC_PAGESIZE), pages;
    add_size(report, "used_memory", used);
    if (read_resident_pages(&pages)) {
        uint64_t resident = pages * page_size;
        add_size(report, "used_memory_rss", resident);
        add_field(report, "mem_fragmentation_ratio", "%.2f", (double)resident / (double)used);
        add_field(report, "mem_fragmentation_bytes", "%" PRId64, (int64_t)(resident - used));
    }
    add_size(report, "total_system_memory", (uint64_t)sysconf(_SC_PHYS_PAGES) * page_size);
    add_field(report, "mem_allocator", "%s", memory_allocator_name());
    add_count(report, "lazyfree_pending_objects", report->engine.lazy_free_pending);
    add_count(report, "lazyfreed_objects", report->engine.lazily_freed);
}

static const char *status_word(bool has_failed)
{
    return has_failed ? "err" : "ok";
}

static void write_loading(struct report *report, const struct persistence_status *status)
{
    uint64_t total = MAX(status->loading_total_bytes, 1), loaded = MIN(status->loaded_bytes, total);
    double seconds = (double)(clock_wall_ms() / 1000 - status->loading_began_seconds);
    add_count(report, "loading_start_time", (uint64_t)status->loading_began_seconds);
    add_count(report, "loading_total_bytes", status->loading_total_bytes);
    add_count(report, "loading_loaded_bytes", loaded);
    add_field(report, "loading_loaded_perc", "%.2f", 100 * (double)loaded / (double)total);
    add_field(report, "loading_eta_seconds", "%.0f",
              MAX(seconds * (double)(total - loaded) / (double)(loaded + 1), 1));
}

static void write_persistence(struct report *report)
{
    struct persistence_status status = persistence_read_status(report->server->persistence);
    add_count(report, "loading", status.is_loading);
    add_count(report, "async_loading", 0);
    add_count(report, "rdb_changes_since_last_save", status.changes_since_save);
    add_count(report, "rdb_bgsave_in_progress", status.save.is_running);
    add_count(report, "rdb_last_save_time", (uint64_t)status.last_save_seconds);
    add_field(report, "rdb_last_bgsave_status", "%s", status_word(status.save.has_failed));
    add_field(report, "rdb_last_bgsave_time_sec", "%" PRId64, status.save.last_seconds);
    add_field(report, "rdb_current_bgsave_time_sec", "%" PRId64, status.save.current_seconds);
    add_count(report, "rdb_saves", status.save.count);
    add_count(report, "rdb_last_load_keys_expired", status.keys_expired);
    add_count(report, "rdb_last_load_keys_loaded", status.keys_loaded);
    add_count(report, "aof_enabled", (uint64_t)report->call->settings->append_only);
    add_count(report, "aof_rewrite_in_progress", status.rewrite.is_running);
    add_count(report, "aof_rewrite_scheduled", status.rewrite.is_scheduled);
    add_field(report, "aof_last_rewrite_time_sec", "%" PRId64, status.rewrite.last_seconds);
    add_field(report, "aof_current_rewrite_time_sec", "%" PRId64, status.rewrite.current_seconds);
    add_field(report, "aof_last_bgrewrite_status", "%s", status_word(status.rewrite.has_failed));
    add_count(report, "aof_rewrites", status.rewrite.count);
    add_count(report, "aof_rewrites_consecutive_failures", status.rewrite.consecutive_failures);
    add_field(report, "aof_last_write_status", "%s", status_word(status.has_aof_failed));
    if (report->call->settings->append_only) {
        add_count(report, "aof_current_size", status.aof_bytes);
        add_count(report, "aof_base_size", status.aof_base_bytes);
        add_count(report, "aof_pending_rewrite", status.rewrite.is_scheduled);
        add_count(report, "aof_buffer_length", status.aof_buffered_bytes);
        add_count(report, "aof_pending_bio_fsync", status.is_aof_syncing);
    }
    if (status.is_loading)
        write_loading(report, &status);
}

static void write_stats(struct report *report)
{
    const struct engine_statistics *engine = &report->engine;
    const struct network_statistics *network = &report->network;
    add_count(report, "total_connections_received", network->accepted_connections);
    add_count(report, "total_commands_processed", engine->commands);
    add_count(report, "total_batches_processed", engine->batches);
    add_count(report, "total_net_input_bytes", network->input_bytes);
    add_count(report, "total_net_output_bytes", network->output_bytes);
    add_count(report, "rejected_connections", network->rejected_connections);
    add_count(report, "expired_subkeys", engine->expired_fields);
    add_count(report, "expired_keys", engine->expired_keys);
    add_count(report, "keyspace_hits", engine->keyspace_hits);
    add_count(report, "keyspace_misses", engine->keyspace_misses);
    add_count(report, "pubsub_channels", pubsub_count_topics(report->call, TOPIC_CHANNEL));
    add_count(report, "pubsub_patterns", pubsub_count_topics(report->call, TOPIC_PATTERN));
    add_count(report, "pubsubshard_channels",
              pubsub_count_topics(report->call, TOPIC_SHARD_CHANNEL));
    add_count(report, "migrate_cached_sockets", target_pool_count(report->server->migrate_pool));
    add_count(report, "client_query_buffer_limit_disconnections",
              network->query_limit_disconnections);
    add_count(report, "client_output_buffer_limit_disconnections",
              network->output_limit_disconnections);
}

static void write_replication(struct report *report)
{
    add_field(report, "role", "master");
    add_count(report, "connected_slaves", 0);
}

static void write_cpu(struct report *report)
{
    struct rusage usage;
    INVARIANT(getrusage(RUSAGE_SELF, &usage) == 0);
    add_field(report, "used_cpu_sys", "%ld.%06ld", usage.ru_stime.tv_sec, usage.ru_stime.tv_usec);
    add_field(report, "used_cpu_user", "%ld.%06ld", usage.ru_utime.tv_sec, usage.ru_utime.tv_usec);
}

static void write_cluster(struct report *report)
{
    add_count(report, "cluster_enabled", 0);
}

static void write_keyspace(struct report *report)
{
    for (unsigned number = 0; number < report->call->settings->databases; number++) {
        struct database_statistics database = engine_read_database(report->call, number);
        if (database.keys > 0)
            buffer_printf(&report->text,
                          "db%u:keys=%" PRIu64 ",expires=%" PRIu64 ",avg_ttl=%" PRId64
                          ",subexpiry=%" PRIu64 "\r\n",
                          number, database.keys, database.keys_with_deadline,
                          database.average_ttl_ms, database.keys_with_field_deadlines);
    }
}

struct section {
    const char *name;
    const char *title;
    void (*write)(struct report *report);
    bool is_default; /* else it comes only by name, or with "all" */
};

static const struct section sections[] = {
    {"server", "Server", write_server, true},
    {"clients", "Clients", write_clients, true},
    {"memory", "Memory", write_memory, true},
    {"persistence", "Persistence", write_persistence, true},
    {"stats", "Stats", write_stats, true},
    {"replication", "Replication", write_replication, true},
    {"cpu", "CPU", write_cpu, true},
    {"cluster", "Cluster", write_cluster, true},
    {"keyspace", "Keyspace", write_keyspace, true},
};

static bool is_wanted(const struct call *call, const struct section *section)
{
    for (size_t i = 1; i < call->arg_count; i++) {
        struct bytes word = call->args[i];
        if (bytes_is(word, section->name) || bytes_is(word, "all") ||
            bytes_is(word, "everything") || (section->is_default && bytes_is(word, "default")))
            return true;
    }
    return section->is_default && call->arg_count == 1;
}

static void info(struct call *call)
{
    const struct server *server = server_of(call);
    struct report report = {call, server, engine_read_statistics(call),
                            network_read_statistics(server->network)};
    for (size_t i = 0; i < COUNT_OF(sections); i++) {
        if (!is_wanted(call, &sections[i]))
            continue;
        buffer_printf(&report.text, "%s# %s\r\n", report.text.size > 0 ? "\r\n" : "",
                      sections[i].title);
        sections[i].write(&report);
    }
    reply_verbatim(call->reply, "txt", buffer_bytes(&report.text));
    buffer_free(&report.text);
}

// clang-format off
static const struct command commands[] = {
    {"info", info, -1, WHILE_LOADING | WHILE_STALE | ALL_SHARDS, .categories = ACL_DANGEROUS,
     .since = "1.0.0", .syntax = "[section [section ...]]",
     .summary = "Reports the server's state and counters.",
     .difference = "Fields that Skerry does not measure are left out. It adds skerry_version, "
                   "threads and total_batches_processed."},
    {0},
};
// clang-format on

const struct command_family info_family = {"server", 0, commands};
