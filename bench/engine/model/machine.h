/* A modelled machine, which stands behind cores.h. Each core is a thread with a clock of its own,
 * and only one runs at a time. Before a core touches an atomic that cores share, those whose clocks
 * are behind get to run. So shards are found free or held as they would be on cores that run side
 * by side, however few real ones there are. */
#pragma once

#include "../costs.h"
#include "caches.h"

struct machine_totals {
    uint64_t accesses; /* one for each line that a load, a store or a copy touches */
    double elapsed_ns;
};

/* These two are for the main thread, and wait until every core sleeps. Between them, accesses go
 * through the caches and advance their core's clock: each by `access_ns`, and by more if it moves a
 * line. */
void machine_begin_tracing(struct costs costs, double access_ns);
struct machine_totals machine_end_tracing(void);

/* For any thread, before the access. Only the cores' own count. */
void machine_access(const volatile void *address, size_t size, struct memory_access access);

/* The same for one turn of a spinning loop. */
void machine_pause(void);

/* Whoever makes an atomic access needs its outcome. Plain ones are taken to overlap. */
static inline unsigned machine_move_ns(const struct costs *costs, struct memory_access access)
{
    return access.is_atomic ? costs->move_ns : costs->overlapped_move_ns;
}
