/* A shard's background work: expiry, freeing and the snapshot walk. Its own worker plans one slice
 * at a time as an ordinary step, so an expiry has its place in the one order like any other write.
 */

#include "run.h"
#include "skerry/base/clock.h"
#include "skerry/store/walk.h"

/* Budgets are in entries looked at, or allocations freed. Where memory is slow to reach, a slice
 * runs out of time before it has made all its strides. */
enum { STRIDE_BUDGET = 128, FIELD_BUDGET = 1024, SLICE_STRIDES = 12, SLICE_US = 1000 };

static bool may_stride(unsigned strides_made, int64_t start_us)
{
    return strides_made == 0 ||
           (strides_made < SLICE_STRIDES && clock_steady_us() - start_us < SLICE_US);
}

static void expire_entry(struct call *call, struct database *database, const struct entry *entry,
                         struct buffer *name, size_t *budget)
{
    /* The name must outlive the entry. */
    name->size = 0;
    buffer_append(name, entry_key(entry));
    struct key key;
    database_open(database, buffer_bytes(name), keyhash(buffer_bytes(name)), &key);
    door_expire(call, &key, budget);
}

static bool has_sweep_due(const struct call *call, const struct shard *shard)
{
    return shard_next_sweep_ms(shard) <= call->now_ms;
}

static void expire_some(struct call *call, struct shard *shard, int64_t start_us)
{
    entry_list expired = {0};
    struct buffer name = {0};
    size_t field_budget = FIELD_BUDGET;
    for (unsigned made = 0; has_sweep_due(call, shard) && may_stride(made, start_us); made++) {
        for (size_t budget = STRIDE_BUDGET; budget > 0 && has_sweep_due(call, shard);) {
            expired.count = 0;
            unsigned number = shard_find_expired(shard, call->now_ms, &budget, &expired);
            for (size_t i = 0; i < expired.count; i++)
                expire_entry(call, &shard->databases[number], expired.items[i], &name,
                             &field_budget);
        }
    }
    /* Fields were left for the next pass, so it starts at once. */
    if (field_budget == 0)
        shard->rest_until_ms = 0;
    VECTOR_FREE(&expired);
    buffer_free(&name);
}

static void free_some(struct call *call, struct shard *shard, int64_t start_us)
{
    for (unsigned made = 0; shard_has_garbage(shard) && may_stride(made, start_us); made++)
        shard_free_garbage(shard, &(size_t){STRIDE_BUDGET});
    if (shard_has_garbage(shard))
        shard_keep_pace(shard);
    run_tally(call->run, TALLY_LAZILY_FREED, shard_take_freed_count(shard));
}

static bool may_sweep(const struct engine *engine)
{
    return engine->expires_in_background && !engine->holds;
}

static void do_chores(struct call *call)
{
    struct station *station = &call->engine->stations[call->run->step->part];
    struct shard *shard = &station->shard;
    if (walk_is_running(shard))
        snapshot_advance(station, call->now_ms);
    int64_t start_us = clock_steady_us();
    if (may_sweep(call->engine)) {
        uint64_t start = ticks_now();
        expire_some(call, shard, start_us);
        latency_record(call->engine, "expire-cycle", ticks_between(start, ticks_now()));
    }
    free_some(call, shard, start_us);
}

void chores_plan(struct worker *worker, struct batch *batch)
{
    static const struct command_entry command = {.row.handler = do_chores};
    INVARIANT(batch->steps.count == 0);
    plan_internal(batch, NULL, &command, shard_bit(worker->index));
    batch->has_chore = worker->has_chore_in_flight = true;
}

void chores_schedule(struct engine *engine, unsigned index)
{
    struct station *station = &engine->stations[index];
    eviction_publish(station);
    int64_t due_ms = TABLE_NEVER;
    if (shard_has_garbage(&station->shard))
        due_ms = 0;
    else if (may_sweep(engine))
        due_ms = shard_next_sweep_ms(&station->shard);
    if (walk_is_running(&station->shard))
        due_ms = MIN(due_ms, station->walk_due_ms);

    int64_t old_due_ms = atomic_load_explicit(&station->chore_due_ms, memory_order_relaxed);
    if (LIKELY(due_ms == old_due_ms))
        return;
    atomic_store(&station->chore_due_ms, due_ms);
    if (due_ms < old_due_ms)
        worker_wake(&engine->workers[index]);
}

void engine_set_background_expiry(struct call *call, bool enabled)
{
    INVARIANT(run_scope(call) == call->engine->all_shards);
    call->engine->expires_in_background = enabled;
}

void engine_hold_changes(struct call *call, enum hold reason, bool is_held)
{
    INVARIANT(run_scope(call) == call->engine->all_shards);
    call->engine->holds = is_held ? call->engine->holds | reason : call->engine->holds & ~reason;
}
