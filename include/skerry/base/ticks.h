/* The cheapest clock for short intervals: the CPU's counter where that runs at one rate, and else
 * the steady clock in nanoseconds. Only for measuring: nothing else may depend on it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "skerry/base/compiler.h"

/* Fixed by ticks_calibrate. */
extern struct tick_source {
    bool is_cpu_counter;
    double per_us;
} tick_source;

/* Call it before the rest. The first call takes half a millisecond. */
void ticks_calibrate(void);

uint64_t ticks_of_steady_clock(void);

static inline uint64_t ticks_of_cpu(void)
{
#if defined(__x86_64__)
    return __builtin_ia32_rdtsc();
#elif defined(__aarch64__)
    uint64_t count;
    __asm__ volatile("mrs %0, cntvct_el0" : "=r"(count));
    return count;
#else
    return 0;
#endif
}

static inline uint64_t ticks_now(void)
{
    return LIKELY(tick_source.is_cpu_counter) ? ticks_of_cpu() : ticks_of_steady_clock();
}

/* A thread that has moved to another CPU may see the counter step back a little. */
static inline uint64_t ticks_between(uint64_t start, uint64_t end)
{
    return end > start ? end - start : 0;
}

static inline double ticks_to_us(uint64_t ticks)
{
    return (double)ticks / tick_source.per_us;
}

static inline uint64_t ticks_of_us(double us)
{
    return (uint64_t)(us * tick_source.per_us);
}
