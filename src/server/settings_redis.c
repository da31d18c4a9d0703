/* Redis's other directives, so that its config files work unchanged. Those that only tune its
 * internals are kept and have no effect. Those whose meaning Skerry cannot honour take only their
 * default. */
#include <limits.h>

#include "server.h"

/* Nothing reads these values but CONFIG, so each row just takes the next field. */
#define NUMBER_FIELD FIELD(idle_numbers[__COUNTER__])
#define TEXT_FIELD(index) FIELD(idle_texts[index])

// clang-format off
#define SWITCH(name, value, ...) {name, &switch_type, NUMBER_FIELD, value, NO_EFFECT, __VA_ARGS__}
#define NUMBER(name, value, ...) \
    {name, &integer_type, NUMBER_FIELD, value, NO_EFFECT, 0, INT_MAX, __VA_ARGS__}
#define SIZE(name, value, ...) \
    {name, &size_type, NUMBER_FIELD, value, NO_EFFECT, 0, INT64_MAX, __VA_ARGS__}
#define CHOICE(name, value, list, ...) \
    {name, &choice_type, NUMBER_FIELD, value, NO_EFFECT, .choices = list, __VA_ARGS__}
#define TEXT(index, name, value, ...) \
    {name, &text_type, TEXT_FIELD(index), value, NO_EFFECT | SEVERAL_WORDS, .syntax = "text", __VA_ARGS__}

#define THREADS .help = "Every worker thread does its own I/O; see threads."
#define TIMERS .help = "Background work runs when it is due, not on a timer."
#define LAZY .help = "Large values are always freed in slices."
#define DEFRAG .help = "Memory is not defragmented while the server runs."
#define CPUS .help = "Use taskset or systemd's CPUAffinity for the whole process."
#define DISKLESS .help = "A full sync always starts at once and uses no file, on either side."
#define CLUSTER .help = "It matters only with cluster-enabled."
#define LOOKS .help = "The log has no logo, and the process keeps its title."
#define SYNCS .help = "Snapshots are written back as they go, and appendfsync always holds."
#define CRASH .help = "A crash always logs the version and a backtrace, and no data."
#define TESTING .help = "Only Redis's own tests and debugging use it."
#define OBSOLETE .help = "Redis ignores it too."
#define ACCEPTS .help = "New connections never hold up the others."

static const char *const diskless_loads[] = {"disabled", "on-empty-db", "swapdb", NULL};
static const char *const sanitizings[] = {"no", "yes", "clients", NULL};
static const char *const accesses[] = {"no", "yes", "local", NULL};
static const char *const endpoints[] = {"ip", "hostname", "unknown-endpoint", NULL};

static const struct setting idle_settings[] = {
    NUMBER("io-threads", "1", THREADS),
    SWITCH("io-threads-do-reads", "no", THREADS),
    NUMBER("hz", "10", TIMERS),
    SWITCH("dynamic-hz", "yes", TIMERS),
    NUMBER("active-expire-effort", "1", TIMERS),
    NUMBER("maxmemory-eviction-tenacity", "10", .help = "Eviction always keeps pace with writes."),
    SWITCH("activerehashing", "yes", .help = "Tables grow one small segment at a time."),
    SWITCH("lazyfree-lazy-eviction", "no", LAZY),
    SWITCH("lazyfree-lazy-expire", "no", LAZY),
    SWITCH("lazyfree-lazy-server-del", "no", LAZY),
    SWITCH("lazyfree-lazy-user-del", "no", LAZY),
    SWITCH("lazyfree-lazy-user-flush", "no", .help = "A flush frees in slices if it says ASYNC."),
    SWITCH("replica-lazy-flush", "no", .alias = "slave-lazy-flush", LAZY),
    SWITCH("activedefrag", "no", DEFRAG),
    SIZE("active-defrag-ignore-bytes", "104857600", DEFRAG),
    NUMBER("active-defrag-threshold-lower", "10", DEFRAG),
    NUMBER("active-defrag-threshold-upper", "100", DEFRAG),
    NUMBER("active-defrag-cycle-min", "1", DEFRAG),
    NUMBER("active-defrag-cycle-max", "25", DEFRAG),
    NUMBER("active-defrag-max-scan-fields", "1000", DEFRAG),
    SWITCH("jemalloc-bg-thread", "yes", .help = "Freed pages always go back in the background."),
    TEXT(0, "server-cpulist", "", .alias = "server_cpulist", CPUS),
    TEXT(1, "bio-cpulist", "", .alias = "bio_cpulist", CPUS),
    TEXT(2, "aof-rewrite-cpulist", "", .alias = "aof_rewrite_cpulist", CPUS),
    TEXT(3, "bgsave-cpulist", "", .alias = "bgsave_cpulist", CPUS),
    TEXT(4, "oom-score-adj-values", "0 200 800", .help = "It matters only with oom-score-adj."),
    NUMBER("max-new-connections-per-cycle", "10", ACCEPTS),
    NUMBER("max-new-tls-connections-per-cycle", "1", ACCEPTS),
    SWITCH("always-show-logo", "no", LOOKS),
    SWITCH("set-proc-title", "yes", LOOKS),
    TEXT(5, "proc-title-template", "{title} {listen-addr} {server-mode}", LOOKS),
    TEXT(6, "ignore-warnings", "", .help = "The warnings that it names are about fork."),
    SWITCH("crash-log-enabled", "yes", CRASH),
    SWITCH("crash-memcheck-enabled", "yes", CRASH),
    SWITCH("hide-user-data-from-log", "no", CRASH),
    SWITCH("aof-rewrite-incremental-fsync", "yes", SYNCS),
    SWITCH("rdb-save-incremental-fsync", "yes", SYNCS),
    SWITCH("no-appendfsync-on-rewrite", "no", SYNCS),
    CHOICE("sanitize-dump-payload", "no", sanitizings, .help = "Every payload is checked in full."),
    SWITCH("rdb-del-sync-files", "no", DISKLESS),
    SWITCH("repl-diskless-sync", "yes", DISKLESS),
    NUMBER("repl-diskless-sync-delay", "5", DISKLESS),
    NUMBER("repl-diskless-sync-max-replicas", "0", DISKLESS),
    CHOICE("repl-diskless-load", "disabled", diskless_loads, DISKLESS),
    SWITCH("repl-disable-tcp-nodelay", "no", .help = "The stream is sent a batch at a time."),
    NUMBER("shutdown-timeout", "10", .help = "Replicas get a second to read the rest of the stream."),
    CHOICE("enable-module-command", "no", accesses, .help = "There is no MODULE command."),
    NUMBER("rdb-key-save-delay", "0", TESTING),
    NUMBER("key-load-delay", "0", TESTING),
    NUMBER("watchdog-period", "0", TESTING),
    SWITCH("use-exit-on-panic", "no", TESTING),
    SWITCH("aof-disable-auto-gc", "no", TESTING),
    SIZE("loading-process-events-interval-bytes", "2097152", .help = "Workers serve while loading."),
    NUMBER("list-max-ziplist-entries", "512", OBSOLETE),
    NUMBER("list-max-ziplist-value", "64", OBSOLETE),
    SWITCH("lua-replicate-commands", "yes", OBSOLETE),
    TEXT(7, "cluster-config-file", "nodes.conf", CLUSTER),
    NUMBER("cluster-port", "0", CLUSTER),
    NUMBER("cluster-node-timeout", "15000", CLUSTER),
    NUMBER("cluster-migration-barrier", "1", CLUSTER),
    NUMBER("cluster-replica-validity-factor", "10", .alias = "cluster-slave-validity-factor", CLUSTER),
    SWITCH("cluster-replica-no-failover", "no", .alias = "cluster-slave-no-failover", CLUSTER),
    SWITCH("cluster-allow-replica-migration", "yes", CLUSTER),
    SWITCH("cluster-require-full-coverage", "yes", CLUSTER),
    SWITCH("cluster-allow-reads-when-down", "no", CLUSTER),
    SWITCH("cluster-allow-pubsubshard-when-down", "yes", CLUSTER),
    SIZE("cluster-link-sendbuf-limit", "0", CLUSTER),
    CHOICE("cluster-preferred-endpoint-type", "ip", endpoints, CLUSTER),
    TEXT(8, "cluster-announce-ip", "", CLUSTER),
    TEXT(9, "cluster-announce-hostname", "", CLUSTER),
    TEXT(10, "cluster-announce-human-nodename", "", CLUSTER),
    NUMBER("cluster-announce-port", "0", CLUSTER),
    NUMBER("cluster-announce-tls-port", "0", CLUSTER),
    NUMBER("cluster-announce-bus-port", "0", CLUSTER),
    {0},
};
// clang-format on

const struct setting_topic idle_topic = {"Accepted, with no effect", idle_settings};

/* ---- Only the default ---- */

static bool parse_default(const struct setting *setting, void *field, struct bytes text,
                          struct buffer *error)
{
    (void)field;
    return bytes_is(text, setting->default_text) || FAILURE(error, "%s", setting->help);
}

static void format_default(const struct setting *setting, const void *field, struct buffer *out)
{
    (void)field;
    buffer_append(out, bytes_of(setting->default_text));
}

static void describe_default(const struct setting *setting, struct buffer *out)
{
    buffer_printf(out, "only %s", *setting->default_text ? setting->default_text : "\"\"");
}

static const struct setting_type default_type = {parse_default, format_default, describe_default};

// clang-format off
static const struct setting unsupported_settings[] = {
    {"cluster-enabled", &default_type, NUMBER_FIELD, "no",
     .help = "Skerry has no cluster mode: one server uses every core, and twemproxy can partition."},
    {"loadmodule", &default_type, NUMBER_FIELD, "", SEVERAL_WORDS | START_ONLY,
     .help = "Skerry cannot load Redis modules."},
    {"oom-score-adj", &default_type, NUMBER_FIELD, "no",
     .help = "Skerry does not adjust its OOM score: use systemd's OOMScoreAdjust."},
    {"maxmemory-clients", &default_type, NUMBER_FIELD, "0",
     .help = "Skerry does not evict clients: limit each with client-output-buffer-limit and "
             "client-query-buffer-limit."},
    {"locale-collate", &default_type, NUMBER_FIELD, "",
     .help = "Skerry compares strings byte by byte, in no locale."},
    {"bind-source-addr", &default_type, NUMBER_FIELD, "",
     .help = "Skerry lets the system choose the address that it connects from."},
    {"socket-mark-id", &default_type, NUMBER_FIELD, "0", .help = "Skerry does not mark its sockets."},
    {"aof-timestamp-enabled", &default_type, NUMBER_FIELD, "no",
     .help = "Skerry reads an AOF with timestamps, but writes none."},
    {"propagation-error-behavior", &default_type, NUMBER_FIELD, "ignore",
     .help = "Skerry logs a replayed command that fails, and goes on."},
    {"replica-ignore-disk-write-errors", &default_type, NUMBER_FIELD, "no",
     .help = "A Skerry replica stops following while it cannot write its AOF."},
    {0},
};
// clang-format on

const struct setting_topic unsupported_topic = {"Not supported", unsupported_settings};

_Static_assert(__COUNTER__ <= IDLE_NUMBER_COUNT, "struct config has a field for each row");
