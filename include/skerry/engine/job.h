/* How another thread gets at the keyspace: a function that runs as a step of its own, with a place
 * in the one order. Embed the job in what it carries. */
#pragma once

#include "skerry/base/chain.h"
#include "skerry/engine/call.h"
#include "skerry/engine/worker.h"

enum { JOB_ALL_SHARDS = -1 };

struct job {
    /* Like a handler with no arguments and no session, whose reply is dropped. It may free the job.
     * Keys do not expire while it has them open. */
    void (*run)(struct call *call, struct job *job);
    int shard; /* the one that it needs, or JOB_ALL_SHARDS */

    /* The engine's own. */
    struct letter letter;
    struct link link;
};

/* Any thread may post, until the workers are told to stop. Jobs with the same `shard` run in the
 * order they were posted. Gates do not hold them up. */
void job_post(struct engine *engine, struct job *job);

/* For a thread that is no worker. The first returns once `run` has; the second once every command
 * that was planned before it has its ticket, so that a gate closed earlier is tight. */
void job_run_and_wait(struct engine *engine, int shard, void (*run)(struct call *, void *),
                      void *context);
void jobs_wait_for_planned(struct engine *engine);

/* For a job with one shard: starts loading the bucket of a key that it will open soon. */
void job_prefetch(struct call *call, unsigned database, uint64_t hash);

/* For any thread. `hash` is keyhash(name). */
unsigned engine_shard_count(const struct engine *engine);
unsigned engine_shard_of_key(const struct engine *engine, struct bytes name, uint64_t hash);

/* Something other than a key that commands wait for, such as the end of a save. */
struct condition;

struct condition *condition_create(struct engine *engine);
void condition_destroy(struct condition *condition);

/* For any thread, after it has changed what the waiting handlers look at. They run again. */
void condition_signal(struct condition *condition);

/* call_block for a condition. The command needs ALL_SHARDS, and BLOCKS or USES_SESSION. Its handler
 * is run again after each signal, and a last time at the timeout, when this returns false. */
bool call_await(struct call *call, struct condition *condition, int64_t timeout_ms, uint64_t note);

/* Whether the handler is being run again. If so, gives the note of its first call_await. */
bool call_is_resumed(const struct call *call, uint64_t *note);
