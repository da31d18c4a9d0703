/* Each worker has its own meters, for what its thread runs on any shard. A reset only starts a new
 * *era*: a worker zeroes its meters when it next runs, and until then readers pass them over. */
#pragma once

#include <pthread.h>

#include "skerry/base/ticks.h"
#include "skerry/engine/meters.h"

struct batch;
struct call;
struct reply;
struct worker;

/* Written only by their worker. */
struct worker_meters {
    struct meter *_Atomic *by_command; /* each is made on first use, and published by its store */
    _Atomic uint64_t era;              /* storing it publishes the zeroing */
    pthread_mutex_t errors_lock;       /* contended only by readers */
    struct error_counts errors;
};

void meters_init(struct worker *worker);
void meters_destroy(struct worker *worker);

/* ---- On the worker's thread ---- */

void meters_begin_era(struct worker *worker);
struct meter *meters_add(struct worker *worker, const struct command_entry *command);

/* For a request that was refused, with the error from `mark` on. `command` may be NULL. */
void meters_count_refusal(struct worker *worker, const struct command_entry *command,
                          const struct reply *reply, size_t mark);

/* Counts a failure if the reply from `mark` on is an error. */
void meters_check_reply(struct worker *worker, const struct command_entry *command,
                        const struct reply *reply, size_t mark);

/* For a handler that has just run and written its reply from `mark` on. */
void meters_count_run(const struct call *call, size_t mark, uint64_t ticks);

/* Adds up the pieces of each split command in a finished batch, and counts it. */
void meters_count_splits(struct batch *batch);
