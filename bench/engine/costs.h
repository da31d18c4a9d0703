/* What it costs on this machine for two cores to work together. */
#pragma once

#include <stdbool.h>

/* In nanoseconds. */
struct costs {
    unsigned move_ns;            /* to hand one cache line to another core, and wait for it */
    unsigned overlapped_move_ns; /* for each of many lines that do not depend on each other */
    unsigned wake_call_ns;       /* for the thread that wakes another */
    unsigned wake_delay_ns;      /* from that call until the sleeper runs */
    unsigned pause_ns;           /* for one turn of a spinning loop */
};

/* Between the first two CPUs that the process may use. Returns false if it has only one. */
bool costs_measure(struct costs *costs);
