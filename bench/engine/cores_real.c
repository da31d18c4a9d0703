/* Threads that run side by side, and sleep on an eventfd as the server's do. */

#include <limits.h>
#include <poll.h>
#include <sched.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "cores.h"
#include "skerry/base/clock.h"
#include "skerry/base/memory.h"
#include "skerry/base/monitor.h"
#include "skerry/engine/engine.h"

struct core {
    struct cores *cores;
    pthread_t thread;
    int wake_fd;
};

/* Fixed once the threads have started. */
struct cores {
    core_body *body;
    void *context;
    unsigned count;
    struct core items[MAX_WORKERS];
};

struct cores *cores_create(unsigned count)
{
    struct cores *cores = memory_alloc_zeroed(sizeof *cores);
    cores->count = count;
    for (unsigned i = 0; i < count; i++) {
        cores->items[i] = (struct core){cores, .wake_fd = eventfd(0, EFD_CLOEXEC)};
        INVARIANT(cores->items[i].wake_fd >= 0);
    }
    return cores;
}

static void *run_core(void *argument)
{
    struct core *core = argument;
    core->cores->body(core->cores->context, (unsigned)(core - core->cores->items));
    return NULL;
}

void cores_start(struct cores *cores, core_body *body, void *context)
{
    cores->body = body;
    cores->context = context;
    for (struct core *core = cores->items; core < cores->items + cores->count; core++)
        INVARIANT(thread_start(&core->thread, "worker", run_core, core) == 0);
}

void cores_destroy(struct cores *cores)
{
    for (unsigned i = 0; i < cores->count; i++)
        pthread_join(cores->items[i].thread, NULL);
    for (unsigned i = 0; i < cores->count; i++)
        close(cores->items[i].wake_fd);
    memory_free(cores, sizeof *cores);
}

void cores_sleep(struct cores *cores, unsigned index, int64_t limit_ms)
{
    struct pollfd wake = {cores->items[index].wake_fd, POLLIN};
    eventfd_t count;
    if (limit_ms < 0 || poll(&wake, 1, (int)MIN(limit_ms, INT_MAX)) > 0)
        eventfd_read(wake.fd, &count);
}

void cores_wake(struct cores *cores, unsigned index)
{
    INVARIANT(eventfd_write(cores->items[index].wake_fd, 1) == 0);
}

int64_t cores_now_ms(void)
{
    return clock_wall_ms();
}

static cpu_set_t allowed_cpus(void)
{
    cpu_set_t allowed;
    INVARIANT(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
    return allowed;
}

unsigned cores_count_cpus(void)
{
    cpu_set_t allowed = allowed_cpus();
    return (unsigned)CPU_COUNT(&allowed);
}

void cores_pin(struct cores *cores, unsigned first)
{
    cpu_set_t allowed = allowed_cpus();
    unsigned position = 0;
    for (size_t cpu = 0; position < first + cores->count; cpu = (cpu + 1) % CPU_SETSIZE) {
        if (!CPU_ISSET(cpu, &allowed))
            continue;
        if (position >= first) {
            cpu_set_t one;
            CPU_ZERO(&one);
            CPU_SET(cpu, &one);
            INVARIANT(pthread_setaffinity_np(cores->items[position - first].thread, sizeof one,
                                             &one) == 0);
        }
        position++;
    }
}
