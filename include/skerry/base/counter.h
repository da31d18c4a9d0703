/* A statistic that one thread writes and any may read. It needs no locked instruction, and orders
 * nothing. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

typedef _Atomic uint64_t counter;

static inline uint64_t counter_read(const counter *value)
{
    return atomic_load_explicit(value, memory_order_relaxed);
}

static inline void counter_set(counter *value, uint64_t amount)
{
    atomic_store_explicit(value, amount, memory_order_relaxed);
}

static inline void counter_add(counter *value, uint64_t amount)
{
    counter_set(value, counter_read(value) + amount);
}
