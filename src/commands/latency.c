/* LATENCY: the events of the latency monitor, and the commands' histograms. */
#include "skerry/engine/latency.h"

#include <inttypes.h>

#include "family.h"
#include "skerry/base/ticks.h"
#include "skerry/engine/call.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/meters.h"

enum { GRAPH_BAR_WIDTH = 50 };

/* ---- Events ---- */

static void latency_latest(struct call *call)
{
    latency_event_list events = latency_read(call->engine);
    reply_array(call->reply, events.count);
    for (size_t i = 0; i < events.count; i++) {
        const struct latency_event *event = &events.items[i];
        reply_array(call->reply, 4);
        reply_bulk_text(call->reply, event->name);
        reply_integer(call->reply, event->samples[event->sample_count - 1].second);
        reply_integer(call->reply, event->samples[event->sample_count - 1].duration_ms);
        reply_integer(call->reply, event->worst_ms);
    }
    VECTOR_FREE(&events);
}

/* It has no samples if there is no such event. */
static struct latency_event read_named_event(struct call *call)
{
    struct latency_event event = {0};
    latency_event_list events = latency_read(call->engine);
    for (size_t i = 0; i < events.count; i++)
        if (bytes_equal(call->args[2], bytes_of(events.items[i].name)))
            event = events.items[i];
    VECTOR_FREE(&events);
    return event;
}

static void latency_history(struct call *call)
{
    struct latency_event event = read_named_event(call);
    reply_array(call->reply, event.sample_count);
    for (size_t i = 0; i < event.sample_count; i++) {
        reply_array(call->reply, 2);
        reply_integer(call->reply, event.samples[i].second);
        reply_integer(call->reply, event.samples[i].duration_ms);
    }
}

/* Writes a line about the event, and returns its highest sample. */
static int64_t summarize(struct buffer *text, const struct latency_event *event)
{
    int64_t high_ms = 1, low_ms = INT64_MAX;
    for (size_t i = 0; i < event->sample_count; i++) {
        high_ms = MAX(high_ms, event->samples[i].duration_ms);
        low_ms = MIN(low_ms, event->samples[i].duration_ms);
    }
    buffer_printf(text,
                  "%s - high %" PRId64 " ms, low %" PRId64 " ms (all time high %" PRId64 " ms)\n",
                  event->name, high_ms, low_ms, event->worst_ms);
    return high_ms;
}

static void latency_graph(struct call *call)
{
    struct latency_event event = read_named_event(call);
    if (event.sample_count == 0) {
        reply_errorf(call->reply, "ERR No samples available for event '%.*s'",
                     BYTES_PRINTF(call->args[2], QUOTED_MAX));
        return;
    }
    struct buffer text = {0};
    int64_t high_ms = summarize(&text, &event);
    for (size_t i = 0; i < event.sample_count; i++) {
        struct latency_sample sample = event.samples[i];
        buffer_printf(&text, "%7" PRId64 " s ago %7" PRId64 " ms ",
                      call->now_ms / 1000 - sample.second, sample.duration_ms);
        for (int64_t bar = 0; bar * high_ms < sample.duration_ms * GRAPH_BAR_WIDTH; bar++)
            buffer_append_byte(&text, '#');
        buffer_append_byte(&text, '\n');
    }
    reply_verbatim(call->reply, "txt", buffer_bytes(&text));
    buffer_free(&text);
}

static const char *advice_on(const char *event)
{
    static const char *const rows[][2] = {
        {"command", "A slow command holds up its shards. SLOWLOG GET shows which ones were slow."},
        {"fast-command", "Cheap commands were slow, so threads waited for a CPU or for memory. "
                         "Look for swapping, and for more threads than free CPUs."},
        {"expire-cycle", "Removing expired keys was slow. Look for very large ones."},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        if (strcmp(event, rows[i][0]) == 0)
            return rows[i][1];
    return "The disk was slow. Look for other programs that use it, and at appendfsync.";
}

static void latency_doctor(struct call *call)
{
    latency_event_list events = latency_read(call->engine);
    struct buffer text = {0};
    for (size_t i = 0; i < events.count; i++) {
        summarize(&text, &events.items[i]);
        buffer_printf(&text, "    %s\n", advice_on(events.items[i].name));
    }
    if (events.count == 0)
        buffer_printf(&text, "%s\n",
                      call->settings->latency_threshold_ms > 0
                          ? "Nothing has taken as long as latency-monitor-threshold."
                          : "The latency monitor is off. Turn it on with CONFIG SET "
                            "latency-monitor-threshold <milliseconds>.");
    reply_verbatim(call->reply, "txt", buffer_bytes(&text));
    buffer_free(&text);
    VECTOR_FREE(&events);
}

static void latency_reset_command(struct call *call)
{
    int64_t count = 0;
    for (size_t i = 2; i < call->arg_count; i++)
        count += latency_reset(call->engine, call->args[i]);
    if (call->arg_count == 2) {
        latency_event_list events = latency_read(call->engine);
        for (size_t i = 0; i < events.count; i++)
            count += latency_reset(call->engine, bytes_of(events.items[i].name));
        VECTOR_FREE(&events);
    }
    reply_integer(call->reply, count);
}

/* ---- Histograms ---- */

struct histogram_reply {
    struct reply *reply;
    size_t count;
};

/* Each power of two that adds calls comes with the number that took at most so long. */
static void reply_histogram(void *context, const struct command_entry *command,
                            const struct meter *meter)
{
    struct histogram_reply *histograms = context;
    struct reply *reply = histograms->reply;
    uint64_t calls = histogram_count(&meter->times);
    if (calls == 0)
        return;
    histograms->count++;
    reply_bulk(reply, command->name);
    reply_map(reply, 2);
    reply_integer_field(reply, "calls", (int64_t)calls);
    reply_bulk_text(reply, "histogram_usec");

    size_t mark = reply_mark(reply), rows = 0;
    for (uint64_t limit_us = 1, shown = 0; shown < calls; limit_us *= 2) {
        uint64_t count = histogram_count_up_to(&meter->times, ticks_of_us((double)limit_us));
        if (count == shown)
            continue;
        reply_integer(reply, (int64_t)limit_us);
        reply_integer(reply, (int64_t)count);
        shown = count;
        rows++;
    }
    reply_map_at(reply, mark, rows);
}

static void latency_histogram(struct call *call)
{
    struct histogram_reply histograms = {call->reply};
    size_t mark = reply_mark(call->reply);
    if (call->arg_count == 2)
        meters_visit(call->engine, NULL, reply_histogram, &histograms);
    for (size_t i = 2; i < call->arg_count; i++) {
        const struct command_entry *command =
            command_table_find_full(engine_commands(call->engine), call->args[i]);
        if (command)
            meters_visit(call->engine, command, reply_histogram, &histograms);
    }
    reply_map_at(call->reply, mark, histograms.count);
}

enum { FLAGS = ADMIN | NO_SCRIPT | WHILE_LOADING | WHILE_STALE | AFTER_EARLIER };

// clang-format off
static const struct command subcommands[] = {
    {"latest", latency_latest, 2, FLAGS,
     .since = "2.8.13", .summary = "Gives each event's last sample, and its worst."},
    {"history", latency_history, 3, FLAGS,
     .since = "2.8.13", .syntax = "event", .summary = "Gives an event's samples, oldest first."},
    {"graph", latency_graph, 3, FLAGS,
     .since = "2.8.13", .syntax = "event", .summary = "Draws an event's samples.",
     .difference = "Each sample is one line with a bar."},
    {"doctor", latency_doctor, 2, FLAGS,
     .since = "2.8.13", .summary = "Sums up each event, and says where to look for its cause."},
    {"reset", latency_reset_command, -2, FLAGS,
     .since = "2.8.13", .syntax = "[event [event ...]]",
     .summary = "Forgets these events, or all of them."},
    {"histogram", latency_histogram, -2, FLAGS,
     .since = "7.0.0", .syntax = "[command [command ...]]",
     .summary = "Counts the calls of commands by how long they took."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "2.8.13", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"latency", NULL, -2, .subcommands = subcommands,
     .since = "2.8.13", .summary = "Shows what has been slow."},
    {0},
};
// clang-format on

const struct command_family latency_family = {"server", 0, commands};
