/* Where workers share too few CPUs with their clients, one worker can keep a client so busy that
 * another waits a whole tick of the kernel for that client's CPU. So each worker watches the next.
 * If that one has work and does not get to run, this one naps, which frees a CPU for it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

/* One worker's, and written only by it. A zeroed one is ready. */
struct courtesy {
    _Atomic clockid_t cpu_clock; /* for its watcher: 0 until its thread runs; it orders nothing */
    int64_t next_look_us;
    int64_t watched_cpu_ns; /* at the last look; 0 if the watched worker had no work then */
};

/* These are for the worker's own thread. */
void courtesy_begin(struct courtesy *own);

/* If it is, the caller must look. */
bool courtesy_is_look_due(struct courtesy *own, int64_t now_us);

/* Whether the watched worker had work at the last look too, and has not run since. */
bool courtesy_finds_stalled(struct courtesy *own, const struct courtesy *watched, bool has_work);

/* Call it between turns, when the worker holds no shard. */
void courtesy_nap(void);
