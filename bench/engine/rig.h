/* The real engine with the server's default settings, and a host for it that has in-memory clients
 * in place of sockets. Each client sends its next pipeline as soon as the last is answered. A wrong
 * reply ends the program. */
#pragma once

#include "workload.h"

struct rig_shape {
    unsigned threads;
    unsigned sessions_per_thread;
    unsigned depth; /* commands in flight on each */
    unsigned keys;  /* rounded up to the same number for each session */
    bool has_no_slow_log;
};

/* Clients stop sending at whichever limit comes first. */
struct round {
    const struct workload *workload;
    int64_t limit_us;
    uint64_t limit_pipelines; /* for each session */
};

/* Over all threads. */
struct round_result {
    uint64_t commands;
    uint64_t batches;
    uint64_t wake_ups;
    int64_t elapsed_us; /* until the last reply */
    int64_t asleep_us;  /* while waiting for replies */
};

struct rig;

/* Starts the threads and writes the keys. The threads sleep between rounds. */
struct rig *rig_create(struct rig_shape shape);
void rig_destroy(struct rig *rig);

struct cores *rig_cores(const struct rig *rig);
struct round_result rig_run(struct rig *rig, struct round round);
