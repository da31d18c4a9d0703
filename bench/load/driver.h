/* One thread's part of a load. Each of its connections sends a pipeline of requests, waits for all
 * the replies, and sends the next. One system call a turn carries every send and receive. */
#pragma once

#include "pattern.h"
#include "skerry/base/histogram.h"

/* What the drivers share. Only `claimed_requests` changes while they run, and it orders nothing. */
struct load {
    struct pattern pattern;
    uint16_t port;
    size_t depth;           /* requests in a pipeline */
    uint64_t request_limit; /* or 0 */
    uint64_t duration_ticks;
    _Atomic uint64_t claimed_requests;
};

struct tally {
    uint64_t requests, nulls;
    uint64_t slowest_ticks;
    struct histogram pipeline_ticks;
};

struct driver;

/* Connects. The thread that opens a driver must be the one that runs it. */
struct driver *driver_open(struct load *load, size_t connection_count);

/* Returns when the load has ended and every request that was sent has its replies. */
void driver_run(struct driver *driver, struct tally *tally);

void driver_close(struct driver *driver);
