/* Repeated measurements of one figure. A zeroed set is empty. */
#pragma once

#include <stddef.h>

enum { MAX_SAMPLES = 101 };

struct samples {
    double items[MAX_SAMPLES];
    size_t count;
};

void samples_add(struct samples *samples, double sample);

/* From 0 for the least to 1 for the greatest. There must be a sample. */
double samples_quantile(const struct samples *samples, double fraction);

static inline double samples_median(const struct samples *samples)
{
    return samples_quantile(samples, 0.5);
}
