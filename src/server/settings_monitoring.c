/* Settings of statistics, the slow log and the metrics listener. */
#include "server.h"
#include "skerry/base/number.h"
#include "skerry/base/words.h"
#include "skerry/engine/meters.h"

static bool apply_thresholds(struct server *server, struct buffer *error)
{
    (void)error;
    if (server->engine)
        meters_configure(server->engine);
    return true;
}

static bool parse_percentile(struct percentiles *percentiles, struct bytes word,
                             struct buffer *error)
{
    double percent;
    if (!number_parse_double(word, &percent))
        return FAILURE(error, "Invalid latency-tracking-info-percentiles parameters");
    if (percent < 0 || percent > 100)
        return FAILURE(error, "latency-tracking-info-percentiles parameters should sit between "
                              "[0.0,100.0]");
    if (percentiles->count == MAX_PERCENTILES)
        return FAILURE(error, "at most %d percentiles can be shown", MAX_PERCENTILES);
    percentiles->percents[percentiles->count++] = percent;
    return true;
}

static bool parse_percentiles(const struct setting *setting, void *field, struct bytes text,
                              struct buffer *error)
{
    (void)setting;
    struct percentiles *percentiles = field;
    struct buffer word = {0};
    bool is_valid = true;
    percentiles->count = 0;
    for (enum word_result result; is_valid && (result = words_next(&text, &word)) != WORD_END;)
        is_valid = parse_percentile(percentiles,
                                    result == WORD_FOUND ? buffer_bytes(&word) : BYTES(""), error);
    buffer_free(&word);
    return is_valid;
}

static void format_percentiles(const struct setting *setting, const void *field, struct buffer *out)
{
    (void)setting;
    const struct percentiles *percentiles = field;
    for (size_t i = 0; i < percentiles->count; i++) {
        if (i > 0)
            buffer_append_byte(out, ' ');
        buffer_append(out, DOUBLE_BYTES(percentiles->percents[i]));
    }
}

static const struct setting_type percentiles_type = {parse_percentiles, format_percentiles};

// clang-format off
static const struct setting settings[] = {
    {"metrics-port", &integer_type, FIELD(metrics_port), "0", START_ONLY, 0, UINT16_MAX,
     .help = "Serves /metrics and /health over HTTP on the bind addresses, to anyone. 0 is off."},
    {"slowlog-log-slower-than", &integer_type, FIELD(settings.slowlog_threshold_us), "10000", 0,
     -1, INT64_MAX, .apply = apply_thresholds,
     .help = "Microseconds that a command must take to enter the slow log. -1 turns it off."},
    {"slowlog-max-len", &integer_type, FIELD(settings.slowlog_max_entries), "128", 0, 0, INT64_MAX,
     .apply = apply_thresholds,
     .help = "How many commands the slow log keeps."},
    {"latency-monitor-threshold", &integer_type, FIELD(settings.latency_threshold_ms), "0", 0,
     0, INT64_MAX, .apply = apply_thresholds,
     .help = "Milliseconds that an event must take for LATENCY to record it. 0 turns that off."},
    {"latency-tracking", &switch_type, FIELD(settings.latency_tracking), "yes",
     .help = "Keeps a histogram of each command's times."},
    {"latency-tracking-info-percentiles", &percentiles_type, FIELD(percentiles), "50 99 99.9",
     SEVERAL_WORDS, .syntax = "up to 32 numbers from 0 to 100",
     .help = "The percentiles that INFO latencystats shows."},
    {0},
};
// clang-format on

const struct setting_topic monitoring_topic = {"Monitoring", settings};
