#include "run.h"

void pause_init(struct engine *engine)
{
    engine->pause.round_ended = condition_create(engine);
    engine->pause.alarm_ms = TABLE_NEVER;
}

void pause_destroy(struct engine *engine)
{
    condition_destroy(engine->pause.round_ended);
}

/* ---- Rounds ----
 *
 * A worker may have let a write through the gate and not published it yet. A round is one job that
 * visits each worker in turn, so it ends after all such writes. Jobs with one shard keep their
 * order, so rounds end in the order they began. */

static void advance_round(struct call *call, struct job *job)
{
    struct engine *engine = call->engine;
    if (call->run->worker->is_stopping) {
        memory_free(job, sizeof *job);
        return;
    }
    if (job->shard == JOB_ALL_SHARDS) {
        memory_free(job, sizeof *job);
        engine->pause.ended_rounds++;
        condition_signal(engine->pause.round_ended);
        return;
    }
    job->shard = job->shard + 1 < (int)engine->shard_count ? job->shard + 1 : JOB_ALL_SHARDS;
    job_post(engine, job);
}

static void post_job(struct engine *engine, void (*run)(struct call *, struct job *), int shard)
{
    struct job *job = memory_alloc(sizeof *job);
    *job = (struct job){run, shard};
    job_post(engine, job);
}

void pause_begin(struct call *call, int64_t duration_ms, bool is_for_all)
{
    struct engine *engine = call->engine;
    struct pause *pause = &engine->pause;
    INVARIANT(run_scope(call) == engine->all_shards);
    uint64_t round;
    if (!call_is_resumed(call, &round)) {
        /* The clock was cut to a millisecond, and a pause must never be short. */
        pause->ends_ms = MAX(pause->ends_ms, call->now_ms + duration_ms + 1);
        pause->alarm_ms = pause->ends_ms;
        gate_close(engine, GATE_WRITES_PAUSED, NULL);
        engine_hold_changes(call, HOLD_PAUSED, true);
        if (is_for_all)
            gate_close(engine, GATE_ALL_PAUSED, NULL);
        round = ++pause->begun_rounds;
        post_job(engine, advance_round, 0);
    }
    if (pause->ended_rounds >= round || !call_await(call, pause->round_ended, 0, round))
        reply_ok(call->reply);
}

void pause_end(struct call *call)
{
    struct engine *engine = call->engine;
    INVARIANT(run_scope(call) == engine->all_shards);
    engine->pause.ends_ms = 0;
    engine->pause.alarm_ms = TABLE_NEVER;
    engine_hold_changes(call, HOLD_PAUSED, false);
    gate_open(engine, GATE_ALL_PAUSED);
    gate_open(engine, GATE_WRITES_PAUSED);
}

/* The pause may have been made longer since the alarm. */
static void end_if_over(struct call *call, struct job *job)
{
    struct pause *pause = &call->engine->pause;
    memory_free(job, sizeof *job);
    if (pause->ends_ms <= call->now_ms)
        pause_end(call);
    else
        pause->alarm_ms = pause->ends_ms;
}

void pause_check_alarm(struct worker *worker, int64_t now_ms)
{
    struct engine *engine = worker->engine;
    if (engine->pause.alarm_ms <= now_ms && !worker->is_stopping &&
        atomic_exchange(&engine->pause.alarm_ms, TABLE_NEVER) != TABLE_NEVER)
        post_job(engine, end_if_over, JOB_ALL_SHARDS);
}
