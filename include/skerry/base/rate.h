/* How fast something has grown lately. Each amount is filed under the time that it came, so no
 * timer is needed, and the rate falls to zero by itself. It has one writer and any readers, and a
 * zeroed one is idle. */
#pragma once

#include <stddef.h>

#include "skerry/base/counter.h"

/* The rate is over the whole periods, which are all but the running one. */
enum { RATE_PERIOD_MS = 100, RATE_PERIODS = 16 };

struct rate {
    struct {
        counter number, amount;
    } periods[RATE_PERIODS];
};

static inline void rate_add(struct rate *rate, int64_t now_ms, uint64_t amount)
{
    uint64_t number = (uint64_t)now_ms / RATE_PERIOD_MS;
    size_t index = number % RATE_PERIODS;
    if (counter_read(&rate->periods[index].number) != number) {
        counter_set(&rate->periods[index].amount, 0);
        counter_set(&rate->periods[index].number, number);
    }
    counter_add(&rate->periods[index].amount, amount);
}

static inline double rate_per_second(const struct rate *rate, int64_t now_ms)
{
    uint64_t total = 0;
    for (size_t i = 0; i < RATE_PERIODS; i++) {
        uint64_t age = (uint64_t)now_ms / RATE_PERIOD_MS - counter_read(&rate->periods[i].number);
        if (age > 0 && age < RATE_PERIODS)
            total += counter_read(&rate->periods[i].amount);
    }
    return (double)total * 1000 / ((RATE_PERIODS - 1) * RATE_PERIOD_MS);
}
