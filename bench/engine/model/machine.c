/* The cores are threads, not coroutines, so that each has its own allocator cache and accounts. */

#include "machine.h"

#include <math.h>
#include <sched.h>
#include <semaphore.h>

#include "../cores.h"
#include "skerry/base/clock.h"
#include "skerry/base/compiler.h"
#include "skerry/base/monitor.h"

/* How far a core may get ahead. With none, nearly all real time would go to switching threads. */
enum { LEAD_NS = 250 };

struct core {
    pthread_t thread;
    sem_t baton;
    double clock_ns;
    bool is_sleeping, is_woken, has_ended;
};

/* All of it belongs to the one thread that has the baton. */
static struct cores {
    core_body *body;
    void *context;
    unsigned count;
    int64_t created_ms;
    struct core items[MAX_CORES];
    sem_t idle_baton;    /* where it lies while every core sleeps */
    double runner_up_ns; /* the earliest clock of the other cores that are awake */

    bool is_tracing;
    struct costs costs;
    double access_ns;
    uint64_t accesses;
} machine;

static _Thread_local struct core *own_core;

static void take_baton(sem_t *baton)
{
    while (sem_wait(baton) != 0)
        continue;
}

static struct core *earliest_awake(const struct core *except)
{
    struct core *earliest = NULL;
    for (struct core *core = machine.items; core < machine.items + machine.count; core++)
        if (core != except && !core->is_sleeping && !core->has_ended &&
            (!earliest || core->clock_ns < earliest->clock_ns))
            earliest = core;
    return earliest;
}

static void pass_baton(void)
{
    struct core *next = earliest_awake(NULL), *runner_up = earliest_awake(next);
    machine.runner_up_ns = runner_up ? runner_up->clock_ns : INFINITY;
    sem_post(next ? &next->baton : &machine.idle_baton);
}

static void let_others_catch_up(void)
{
    if (own_core->clock_ns > machine.runner_up_ns + LEAD_NS) {
        pass_baton();
        take_baton(&own_core->baton);
    }
}

static double latest_clock_ns(void)
{
    double latest_ns = 0;
    for (unsigned i = 0; i < machine.count; i++)
        latest_ns = MAX(latest_ns, machine.items[i].clock_ns);
    return latest_ns;
}

/* ---- cores.h ---- */

struct cores *cores_create(unsigned count)
{
    INVARIANT(count <= MAX_CORES);
    machine = (struct cores){.count = count, .created_ms = clock_wall_ms()};
    sem_init(&machine.idle_baton, 0, 0);
    for (unsigned i = 0; i < count; i++)
        sem_init(&machine.items[i].baton, 0, 0);
    return &machine;
}

static void *run_core(void *core)
{
    own_core = core;
    take_baton(&own_core->baton);
    machine.body(machine.context, (unsigned)(own_core - machine.items));
    own_core->has_ended = true;
    pass_baton();
    return NULL;
}

/* The baton passes faster within one real CPU. Nothing else depends on it. */
static void stay_on_this_cpu(void)
{
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET((size_t)sched_getcpu(), &cpus);
    sched_setaffinity(0, sizeof cpus, &cpus);
}

void cores_start(struct cores *cores, core_body *body, void *context)
{
    cores->body = body;
    cores->context = context;
    stay_on_this_cpu();
    for (struct core *core = cores->items; core < cores->items + cores->count; core++)
        INVARIANT(thread_start(&core->thread, "core", run_core, core) == 0);
    pass_baton();
}

void cores_destroy(struct cores *cores)
{
    for (unsigned i = 0; i < cores->count; i++) {
        pthread_join(cores->items[i].thread, NULL);
        sem_destroy(&cores->items[i].baton);
    }
    sem_destroy(&cores->idle_baton);
}

/* No workload sets a deadline, so no sleep needs its limit. */
void cores_sleep(struct cores *cores, unsigned index, int64_t limit_ms)
{
    (void)limit_ms;
    struct core *core = &cores->items[index];
    let_others_catch_up();
    if (!core->is_woken) {
        core->is_sleeping = true;
        pass_baton();
        take_baton(&core->baton);
    }
    core->is_woken = false;
}

static void wake_at(struct core *core, double time_ns)
{
    core->is_woken = true;
    if (core->is_sleeping) {
        core->is_sleeping = false;
        core->clock_ns = MAX(core->clock_ns, time_ns);
        machine.runner_up_ns = MIN(machine.runner_up_ns, core->clock_ns);
    }
}

void cores_wake(struct cores *cores, unsigned index)
{
    if (own_core) {
        wake_at(&cores->items[index], own_core->clock_ns + cores->costs.wake_delay_ns);
        own_core->clock_ns += cores->costs.wake_call_ns;
    } else {
        take_baton(&cores->idle_baton);
        wake_at(&cores->items[index], latest_clock_ns());
        pass_baton();
    }
}

/* It stands still, because a round lasts only milliseconds on these cores. By the real clock, reads
 * would renew their keys' time of last use far too often. */
int64_t cores_now_ms(void)
{
    return machine.created_ms;
}

/* ---- Tracing ---- */

void machine_begin_tracing(struct costs costs, double access_ns)
{
    take_baton(&machine.idle_baton);
    machine.is_tracing = true;
    machine.costs = costs;
    machine.access_ns = access_ns;
    machine.accesses = 0;
    for (unsigned i = 0; i < machine.count; i++)
        machine.items[i].clock_ns = 0;
    caches_reset_counts();
    pass_baton();
}

struct machine_totals machine_end_tracing(void)
{
    take_baton(&machine.idle_baton);
    machine.is_tracing = false;
    struct machine_totals totals = {machine.accesses, latest_clock_ns()};
    pass_baton();
    return totals;
}

void machine_access(const volatile void *address, size_t size, struct memory_access access)
{
    struct core *core = own_core;
    if (!core || !machine.is_tracing || size == 0)
        return;
    uintptr_t line = (uintptr_t)address / CACHE_LINE;
    if (access.is_atomic && caches_has_ever_moved(line))
        let_others_catch_up();
    for (; line <= ((uintptr_t)address + size - 1) / CACHE_LINE; line++) {
        machine.accesses++;
        core->clock_ns += machine.access_ns;
        if (caches_access((unsigned)(core - machine.items), line, access))
            core->clock_ns += machine_move_ns(&machine.costs, access);
    }
}

void machine_pause(void)
{
    if (!own_core || !machine.is_tracing)
        return;
    own_core->clock_ns += machine.costs.pause_ns;
    machine.accesses--; /* the look that led to it was waiting too, not work */
}
