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

/* 0 if the thread has not started, or has ended. */
static int64_t read_cpu_ns(clockid_t clock)
{
    struct timespec used;
    if (clock == 0 || clock_gettime(clock, &used) != 0)
        return 0;
    return used.tv_sec * 1000000000 + used.tv_nsec;
}

void courtesy_make_way(struct courtesy *own, const struct courtesy *watched, struct io *watched_io)
{
    int64_t now_us = clock_steady_us();
    if (now_us < own->next_look_us)
        return;
    own->next_look_us = now_us + LOOK_US;

    int64_t before_ns = own->watched_cpu_ns;
    bool has_work = !watched->is_waiting || watched_io->operations->has_events(watched_io);
    own->watched_cpu_ns = has_work ? read_cpu_ns(watched->cpu_clock) : 0;
    if (before_ns != 0 && own->watched_cpu_ns == before_ns)
        nanosleep(&(struct timespec){.tv_nsec = NAP_NS}, NULL);
}
