#include "skerry/base/clock.h"

static int64_t read_ns(clockid_t clock)
{
    struct timespec now;
    return clock_gettime(clock, &now) == 0 ? now.tv_sec * 1000000000 + now.tv_nsec : 0;
}

static int64_t read_us(clockid_t clock)
{
    return read_ns(clock) / 1000;
}

int64_t clock_wall_us(void)
{
    return read_us(CLOCK_REALTIME);
}

int64_t clock_wall_ms(void)
{
    return clock_wall_us() / 1000;
}

int64_t clock_coarse_wall_ms(void)
{
    return read_us(CLOCK_REALTIME_COARSE) / 1000;
}

int64_t clock_steady_us(void)
{
    return read_us(CLOCK_MONOTONIC);
}

int64_t clock_cpu_ns(clockid_t clock)
{
    return read_ns(clock);
}
