#include "samples.h"

#include <math.h>

#include "skerry/base/compiler.h"

/* They are kept in order. */
void samples_add(struct samples *samples, double sample)
{
    INVARIANT(samples->count < MAX_SAMPLES);
    size_t place = samples->count++;
    for (; place > 0 && samples->items[place - 1] > sample; place--)
        samples->items[place] = samples->items[place - 1];
    samples->items[place] = sample;
}

double samples_quantile(const struct samples *samples, double fraction)
{
    INVARIANT(samples->count > 0);
    double place = fraction * (double)(samples->count - 1);
    return (samples->items[(size_t)floor(place)] + samples->items[(size_t)ceil(place)]) / 2;
}
