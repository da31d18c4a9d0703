#include "sampler.h"

#include <linux/perf_event.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { PERIOD_NS = 200 * 1000 };

/* The first page of the event's ring. Each interrupt writes a bare header to the ring. */
struct sampler {
    volatile struct perf_event_mmap_page control;
};

const struct sampler *sampler_open(pid_t thread)
{
    struct perf_event_attr event = {.type = PERF_TYPE_SOFTWARE,
                                    .size = sizeof event,
                                    .config = PERF_COUNT_SW_CPU_CLOCK,
                                    .sample_period = PERIOD_NS};
    int file = (int)syscall(SYS_perf_event_open, &event, thread, -1, -1, 0);
    if (file < 0)
        return NULL;
    /* A ring that is mapped only for reading never fills: the kernel overwrites it. */
    void *ring = mmap(NULL, 2 * (size_t)getpagesize(), PROT_READ, MAP_SHARED, file, 0);
    close(file);
    return ring == MAP_FAILED ? NULL : ring;
}

uint64_t sampler_cpu_ns(const struct sampler *sampler)
{
    return sampler->control.data_head / sizeof(struct perf_event_header) * PERIOD_NS;
}
