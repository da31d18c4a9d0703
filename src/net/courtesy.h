/* Where workers share too few CPUs with their clients, one worker can keep a client so busy that
 * another waits a whole tick of the kernel for that client's CPU. So each worker watches the next.
 * If that one has work and does not get to run, this one naps, which frees a CPU for it. */
#pragma once

#include <stdatomic.h>
#include <time.h>

#include "io.h"

/* One worker's. A zeroed one is ready. */
struct courtesy {
    /* Written by the worker, for its watcher. They order nothing. */
    _Atomic clockid_t cpu_clock; /* 0 until its thread runs */
    _Atomic bool is_waiting;     /* in its back end's `wait` */

    int64_t next_look_us;
    int64_t watched_cpu_ns; /* at the last look; 0 if the watched worker had no work then */
};

/* These are for the worker's own thread. */
void courtesy_begin(struct courtesy *own);

static inline void courtesy_note_waiting(struct courtesy *own, bool is_waiting)
{
    atomic_store_explicit(&own->is_waiting, is_waiting, memory_order_relaxed);
}

/* Call it between turns, when the worker holds no shard. */
void courtesy_make_way(struct courtesy *own, const struct courtesy *watched, struct io *watched_io);
