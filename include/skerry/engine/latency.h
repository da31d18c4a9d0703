/* The latency monitor: what took at least latency-monitor-threshold lately, by kind of event. For
 * any thread. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"
#include "skerry/base/vector.h"

struct engine;

enum { LATENCY_SAMPLES = 160 };

struct latency_event {
    const char *name;
    int64_t worst_ms; /* since its reset */
    size_t sample_count;
    /* The worst of each second that had one, oldest first. */
    struct latency_sample {
        int64_t second, duration_ms;
    } samples[LATENCY_SAMPLES];
};

typedef VECTOR(struct latency_event) latency_event_list;

/* Ignores what is under the threshold. `name` must be a constant. See base/ticks.h. */
void latency_record(struct engine *engine, const char *name, uint64_t ticks);

/* A copy, which the caller frees. Each event has a sample. */
latency_event_list latency_read(struct engine *engine);

/* Returns false if there was no such event. */
bool latency_reset(struct engine *engine, struct bytes name);
