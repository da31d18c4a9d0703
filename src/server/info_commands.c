/* INFO about each command and error: commandstats, latencystats and errorstats. */
#include "info.h"
#include "skerry/base/number.h"
#include "skerry/base/ticks.h"

static void write_counts(void *context, const struct command_entry *command,
                         const struct meter *meter)
{
    struct report *report = context;
    double us = ticks_to_us(meter->ticks);
    buffer_printf(&report->text,
                  "cmdstat_%s:calls=%" PRIu64 ",usec=%.0f,usec_per_call=%.2f,"
                  "rejected_calls=%" PRIu64 ",failed_calls=%" PRIu64 "\r\n",
                  command->name.data, meter->calls, us,
                  meter->calls > 0 ? us / (double)meter->calls : 0, meter->rejected, meter->failed);
}

void info_write_commandstats(struct report *report)
{
    meters_visit(report->call->engine, NULL, write_counts, report);
}

static void write_percentiles(void *context, const struct command_entry *command,
                              const struct meter *meter)
{
    struct report *report = context;
    const struct percentiles *percentiles = &report->server->config.percentiles;
    if (histogram_count(&meter->times) == 0)
        return;
    buffer_printf(&report->text, "latency_percentiles_usec_%s:", command->name.data);
    for (size_t i = 0; i < percentiles->count; i++) {
        double percent = percentiles->percents[i];
        buffer_printf(&report->text, "%sp", i > 0 ? "," : "");
        buffer_append(&report->text, DOUBLE_BYTES(percent));
        buffer_printf(&report->text, "=%.3f",
                      ticks_to_us(histogram_percentile(&meter->times, percent)));
    }
    buffer_append(&report->text, BYTES("\r\n"));
}

void info_write_latencystats(struct report *report)
{
    if (report->call->settings->latency_tracking)
        meters_visit(report->call->engine, NULL, write_percentiles, report);
}

void info_write_errorstats(struct report *report)
{
    struct error_counts errors = meters_read_errors(report->call->engine);
    if (errors.has_too_many_codes)
        info_add_field(report, "errorstat_ERRORSTATS_DISABLED", "count=1");
    for (size_t i = 0; i < errors.codes.count; i++)
        buffer_printf(&report->text, "errorstat_%s:count=%" PRIu64 "\r\n",
                      errors.codes.items[i].code, errors.codes.items[i].count);
    VECTOR_FREE(&errors.codes);
}
