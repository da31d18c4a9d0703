#include "skerry/base/histogram.h"

enum { STEPS = 1 << HISTOGRAM_STEP_BITS };

static uint64_t highest_in(size_t bucket)
{
    size_t shift = bucket < STEPS ? 0 : bucket / STEPS - 1;
    return ((bucket - shift * STEPS + 1) << shift) - 1;
}

void histogram_merge(struct histogram *into, const struct histogram *from)
{
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        counter_add(&into->buckets[i], counter_read(&from->buckets[i]));
}

void histogram_clear(struct histogram *histogram)
{
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++)
        counter_set(&histogram->buckets[i], 0);
}

uint64_t histogram_count_up_to(const struct histogram *histogram, uint64_t limit)
{
    uint64_t count = 0;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS && highest_in(i) <= limit; i++)
        count += counter_read(&histogram->buckets[i]);
    return count;
}

uint64_t histogram_percentile(const struct histogram *histogram, double percent)
{
    double wanted = (double)histogram_count(histogram) * percent / 100;
    uint64_t count = 0;
    for (size_t i = 0; i < HISTOGRAM_BUCKETS; i++) {
        count += counter_read(&histogram->buckets[i]);
        if (count > 0 && (double)count >= wanted)
            return highest_in(i);
    }
    return 0;
}
