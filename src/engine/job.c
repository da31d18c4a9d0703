#include "skerry/engine/job.h"

#include "run.h"
#include "skerry/base/monitor.h"

/* Jobs can be long, such as loading a chunk of keys. */
enum { JOBS_PER_BATCH = 4 };

static void receive_job(struct letter *letter, struct worker *worker)
{
    chain_append(&worker->jobs, &CONTAINER_OF(letter, struct job, letter)->link);
}

void job_post(struct engine *engine, struct job *job)
{
    job->letter.open = receive_job;
    worker_post(&engine->workers[job->shard == JOB_ALL_SHARDS ? 0 : job->shard], &job->letter);
}

static void run_job(struct call *call)
{
    struct job *job = call->run->batch->jobs.items[call->run->step->job];
    call->expired_before_ms = INT64_MIN;
    job->run(call, job);
    /* It has no request to be journaled as. */
    call->run->has_changed = false;
}

void jobs_plan(struct worker *worker, struct batch *batch)
{
    static const struct command_entry command = {.row.handler = run_job};
    for (struct link *link;
         batch->jobs.count < JOBS_PER_BATCH && (link = chain_shift(&worker->jobs));) {
        struct job *job = CONTAINER_OF(link, struct job, link);
        plan_internal(batch, NULL, &command,
                      job->shard == JOB_ALL_SHARDS ? worker->engine->all_shards
                                                   : shard_bit((unsigned)job->shard));
        batch->steps.items[batch->steps.count - 1].job = (uint8_t)batch->jobs.count;
        *VECTOR_PUSH(&batch->jobs) = job;
    }
}

struct awaited_job {
    struct job job;
    void (*run)(struct call *, void *);
    void *context;
    struct monitor monitor;
    bool is_done;
};

static void run_awaited(struct call *call, struct job *job)
{
    struct awaited_job *awaited = CONTAINER_OF(job, struct awaited_job, job);
    if (awaited->run)
        awaited->run(call, awaited->context);
    monitor_enter(&awaited->monitor);
    awaited->is_done = true;
    monitor_wake_all(&awaited->monitor);
    monitor_leave(&awaited->monitor);
}

void job_run_and_wait(struct engine *engine, int shard, void (*run)(struct call *, void *),
                      void *context)
{
    struct awaited_job awaited = {{run_awaited, shard}, run, context};
    monitor_init(&awaited.monitor);
    job_post(engine, &awaited.job);
    monitor_enter(&awaited.monitor);
    while (!awaited.is_done)
        monitor_wait(&awaited.monitor, NO_TIMEOUT);
    monitor_leave(&awaited.monitor);
    monitor_destroy(&awaited.monitor);
}

/* A shard's jobs are planned by its worker, which publishes its batches in order. */
void jobs_wait_for_planned(struct engine *engine)
{
    for (unsigned shard = 0; shard < engine->shard_count; shard++)
        job_run_and_wait(engine, (int)shard, NULL, NULL);
}

void job_prefetch(struct call *call, unsigned database, uint64_t hash)
{
    const struct table *keys = &run_database(call, call->run->step->part, database)->keys;
    __builtin_prefetch(table_probe_begin(keys, hash).bucket);
}

unsigned engine_shard_count(const struct engine *engine)
{
    return engine->shard_count;
}

unsigned engine_shard_of_key(const struct engine *engine, struct bytes name, uint64_t hash)
{
    return engine_shard_of(engine, name, hash);
}
