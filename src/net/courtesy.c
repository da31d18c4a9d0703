#include "courtesy.h"

#include <pthread.h>

#include "skerry/base/clock.h"

/* Looks are further apart than a wake-up takes, so nobody naps while CPUs are free. */
enum { LOOK_US = 100, NAP_NS = 20 * 1000 };

void courtesy_begin(struct courtesy *own)
{
    clockid_t clock;
    if (pthread_getcpuclockid(pthread_self(), &clock) == 0)
        own->cpu_clock = clock;
}

bool courtesy_is_look_due(struct courtesy *own, int64_t now_us)
{
    if (now_us < own->next_look_us)
        return false;
    own->next_look_us = now_us + LOOK_US;
    return true;
}

bool courtesy_finds_stalled(struct courtesy *own, const struct courtesy *watched, bool has_work)
{
    int64_t before_ns = own->watched_cpu_ns;
    clockid_t clock = watched->cpu_clock;
    own->watched_cpu_ns = has_work && clock != 0 ? clock_cpu_ns(clock) : 0;
    return before_ns != 0 && own->watched_cpu_ns == before_ns;
}

void courtesy_nap(void)
{
    nanosleep(&(struct timespec){.tv_nsec = NAP_NS}, NULL);
}
