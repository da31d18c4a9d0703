#include "skerry/base/ticks.h"

#include <pthread.h>
#include <time.h>

#ifdef __x86_64__
#include <cpuid.h>
#endif

enum { CALIBRATION_NS = 500 * 1000, READINGS = 8 };

struct tick_source tick_source = {.per_us = 1000};

uint64_t ticks_of_steady_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000000000 + (uint64_t)now.tv_nsec;
}

static bool has_steady_counter(void)
{
#ifdef __x86_64__
    const unsigned power_leaf = 0x80000007, invariant_tsc = 1 << 8;
    unsigned a, b, c, d;
    return __get_cpuid(power_leaf, &a, &b, &c, &d) && (d & invariant_tsc);
#else
    return ticks_of_cpu() != 0;
#endif
}

struct reading {
    uint64_t ticks, ns;
};

/* The thread may be interrupted between the two clocks, so the tightest of several tries counts. */
static struct reading read_both_clocks(void)
{
    struct reading best = {0};
    uint64_t least_gap = UINT64_MAX;
    for (int i = 0; i < READINGS; i++) {
        uint64_t before = ticks_of_cpu(), ns = ticks_of_steady_clock();
        uint64_t gap = ticks_of_cpu() - before;
        if (gap < least_gap) {
            least_gap = gap;
            best = (struct reading){before + gap / 2, ns};
        }
    }
    return best;
}

static void calibrate(void)
{
    if (!has_steady_counter())
        return;
    struct reading first = read_both_clocks(), last;
    do
        last = read_both_clocks();
    while (last.ns - first.ns < CALIBRATION_NS);
    if (last.ticks > first.ticks)
        tick_source = (struct tick_source){true, 1000 * (double)(last.ticks - first.ticks) /
                                                     (double)(last.ns - first.ns)};
}

void ticks_calibrate(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, calibrate);
}
