/* INFO. Sections and fields have Redis's names. What Skerry does not measure is left out. */
#include "info.h"

void info_add_field(struct report *report, const char *name, const char *format, ...)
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

void info_add_count(struct report *report, const char *name, uint64_t count)
{
    info_add_field(report, name, "%" PRIu64, count);
}

void info_add_size(struct report *report, const char *name, uint64_t bytes)
{
    static const char units[] = "BKMGTPE";
    const char *unit = units;
    double scaled = (double)bytes;
    for (; scaled >= 1024; unit++)
        scaled /= 1024;
    info_add_count(report, name, bytes);
    buffer_printf(&report->text, "%s_human:%.*f%c\r\n", name, unit == units ? 0 : 2, scaled, *unit);
}

struct section {
    const char *name;
    const char *title;
    void (*write)(struct report *report); /* NULL if it is always empty */
    bool is_default;                      /* else it comes only by name, or with "all" */
};

static const struct section sections[] = {
    {"server", "Server", info_write_server, true},
    {"clients", "Clients", info_write_clients, true},
    {"memory", "Memory", info_write_memory, true},
    {"persistence", "Persistence", info_write_persistence, true},
    {"stats", "Stats", info_write_stats, true},
    {"replication", "Replication", info_write_replication, true},
    {"cpu", "CPU", info_write_cpu, true},
    {"shards", "Shards", info_write_shards, true},
    {"modules", "Modules", NULL, true},
    {"commandstats", "Commandstats", info_write_commandstats, false},
    {"errorstats", "Errorstats", info_write_errorstats, true},
    {"latencystats", "Latencystats", info_write_latencystats, false},
    {"cluster", "Cluster", info_write_cluster, true},
    {"keyspace", "Keyspace", info_write_keyspace, true},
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
        if (sections[i].write)
            sections[i].write(&report);
    }
    reply_verbatim(call->reply, "txt", buffer_bytes(&report.text));
    buffer_free(&report.text);
}

// clang-format off
static const struct command commands[] = {
    {"info", info, -1, WHILE_LOADING | WHILE_STALE | ALL_SHARDS | AFTER_EARLIER,
     .categories = ACL_DANGEROUS,
     .since = "1.0.0", .syntax = "[section [section ...]]",
     .summary = "Reports the server's state and counters.",
     .difference = "Fields that Skerry does not measure are left out. It adds skerry_version, "
                   "threads, total_batches_processed and a shards section."},
    {0},
};
// clang-format on

const struct command_family info_family = {"server", 0, commands};
