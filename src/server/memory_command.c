/* MEMORY: what one key takes, and what the server does. */
#include <stdio.h>

#include "memory_report.h"

enum { DEFAULT_SAMPLES = 5 };

static void memory_usage(struct call *call)
{
    int64_t samples = DEFAULT_SAMPLES;
    for (size_t i = 3; i < call->arg_count; i += 2) {
        bool is_option = bytes_is(call->args[i], "samples") && i + 1 < call->arg_count;
        if (is_option && !call_parse_integer(call, call->args[i + 1], &samples))
            return;
        if (!is_option || samples < 0) {
            call_syntax_error(call);
            return;
        }
    }
    struct key key;
    call_inspect(call, call->args[2], &key);
    if (key_exists(&key))
        reply_integer(call->reply,
                      (int64_t)key_allocated_bytes(&key, samples ? (size_t)samples : SIZE_MAX));
    else
        reply_null(call->reply);
}

/* ---- STATS ---- */

/* A map whose size is known only at its end. */
struct figures {
    struct reply *reply;
    size_t count;
};

static struct reply *add_name(struct figures *figures, const char *name)
{
    figures->count++;
    reply_bulk_text(figures->reply, name);
    return figures->reply;
}

static void add_count(struct figures *figures, const char *name, uint64_t count)
{
    reply_integer(add_name(figures, name), (int64_t)count);
}

static void add_excess(struct figures *figures, const char *ratio_name, const char *bytes_name,
                       uint64_t bytes, uint64_t base_bytes)
{
    reply_double(add_name(figures, ratio_name), memory_ratio(bytes, base_bytes));
    reply_integer(add_name(figures, bytes_name), (int64_t)(bytes - base_bytes));
}

static void add_databases(struct figures *figures, struct call *call)
{
    for (unsigned number = 0; number < call->settings->databases; number++) {
        struct database_statistics database = engine_read_database(call, number);
        if (database.keys == 0)
            continue;
        char name[16];
        snprintf(name, sizeof name, "db.%u", number);
        struct figures tables = {add_name(figures, name)};
        reply_map(tables.reply, 2);
        add_count(&tables, "overhead.hashtable.main", database.table_bytes);
        /* Deadlines are in the entries, and have no table. */
        add_count(&tables, "overhead.hashtable.expires", 0);
    }
}

static void add_allocator(struct figures *figures, const struct memory_report *memory)
{
    const struct allocator_statistics *allocator = &memory->allocator;
    add_count(figures, "allocator.allocated", allocator->allocated_bytes);
    add_count(figures, "allocator.active", allocator->active_bytes);
    add_count(figures, "allocator.resident", allocator->resident_bytes);
    add_excess(figures, "allocator-fragmentation.ratio", "allocator-fragmentation.bytes",
               allocator->active_bytes, allocator->allocated_bytes);
    add_excess(figures, "allocator-rss.ratio", "allocator-rss.bytes", allocator->resident_bytes,
               allocator->active_bytes);
    if (memory->resident_bytes)
        add_excess(figures, "rss-overhead.ratio", "rss-overhead.bytes", memory->resident_bytes,
                   allocator->resident_bytes);
}

static void memory_stats(struct call *call)
{
    struct memory_report memory = memory_report_read(call, server_of(call));
    struct figures figures = {call->reply};
    size_t mark = reply_mark(call->reply);
    add_count(&figures, "peak.allocated", memory.peak_bytes);
    add_count(&figures, "total.allocated", memory.used_bytes);
    add_count(&figures, "startup.allocated", server_of(call)->startup_bytes);
    add_databases(&figures, call);
    add_count(&figures, "overhead.total", memory.overhead_bytes);
    add_count(&figures, "keys.count", memory.key_count);
    add_count(&figures, "keys.bytes-per-key",
              memory.key_count ? memory.dataset_bytes / memory.key_count : 0);
    add_count(&figures, "dataset.bytes", memory.dataset_bytes);
    reply_double(add_name(&figures, "dataset.percentage"), memory.dataset_percent);
    reply_double(add_name(&figures, "peak.percentage"), memory.peak_percent);
    if (memory.allocator.is_known)
        add_allocator(&figures, &memory);
    if (memory.resident_bytes)
        add_excess(&figures, "fragmentation", "fragmentation.bytes", memory.resident_bytes,
                   memory.used_bytes);
    reply_map_at(call->reply, mark, figures.count);
}

/* ---- The allocator ---- */

static void memory_malloc_stats(struct call *call)
{
    struct buffer text = {0};
    if (allocator_describe(&text))
        reply_verbatim(call->reply, "txt", buffer_bytes(&text));
    else
        reply_bulk_text(call->reply, "Stats not supported for the current allocator");
    buffer_free(&text);
}

static void memory_purge(struct call *call)
{
    if (allocator_purge())
        reply_ok(call->reply);
    else
        reply_error(call->reply, "ERR Error purging dirty pages");
}

// clang-format off
static const struct command subcommands[] = {
    {"usage", memory_usage, -3, READS, {KEY_AT(2, KEY_RO)},
     .since = "4.0.0", .syntax = "key [SAMPLES count]",
     .summary = "Tells how many bytes a key takes, going by 5 samples of a large value or by all "
                "of it with 0.",
     .difference = "The sizes are Skerry's own."},
    {"stats", memory_stats, 2, ALL_SHARDS,
     .since = "4.0.0", .summary = "Breaks down the memory that the server uses.",
     .difference = "Figures that Skerry does not measure are left out."},
    {"malloc-stats", memory_malloc_stats, 2,
     .since = "4.0.0", .summary = "Gives the allocator's own report."},
    {"purge", memory_purge, 2, AFTER_EARLIER,
     .since = "4.0.0", .summary = "Returns free pages to the system without the usual delay."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "4.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"memory", NULL, -2, .subcommands = subcommands,
     .since = "4.0.0", .summary = "Reports on memory.", .difference = "It has no DOCTOR."},
    {0},
};
// clang-format on

const struct command_family memory_family = {"server", 0, commands};
