/* Counts values in buckets that are at most a sixteenth of their value wide. Like a counter, it has
 * one writer and any readers. A zeroed one is empty. */
#pragma once

#include <stddef.h>

#include "skerry/base/counter.h"

enum {
    HISTOGRAM_STEP_BITS = 4,
    HISTOGRAM_VALUE_BITS = 40, /* larger values count as the largest */
    HISTOGRAM_BUCKETS = (HISTOGRAM_VALUE_BITS - HISTOGRAM_STEP_BITS + 1) << HISTOGRAM_STEP_BITS,
};

struct histogram {
    counter buckets[HISTOGRAM_BUCKETS];
};

static inline void histogram_add_many(struct histogram *histogram, uint64_t value, uint64_t count)
{
    if (value >> HISTOGRAM_VALUE_BITS)
        value = ((uint64_t)1 << HISTOGRAM_VALUE_BITS) - 1;
    int shift = 63 - HISTOGRAM_STEP_BITS - __builtin_clzll(value | 1 << HISTOGRAM_STEP_BITS);
    counter_add(&histogram->buckets[((size_t)shift << HISTOGRAM_STEP_BITS) + (value >> shift)],
                count);
}

static inline void histogram_add(struct histogram *histogram, uint64_t value)
{
    histogram_add_many(histogram, value, 1);
}

void histogram_merge(struct histogram *into, const struct histogram *from);
void histogram_clear(struct histogram *histogram);

/* Both take each value as the highest in its bucket. */
uint64_t histogram_count_up_to(const struct histogram *histogram, uint64_t limit);
uint64_t histogram_percentile(const struct histogram *histogram, double percent);

static inline uint64_t histogram_count(const struct histogram *histogram)
{
    return histogram_count_up_to(histogram, UINT64_MAX);
}
