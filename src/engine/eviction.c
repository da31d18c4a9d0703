#include "eviction.h"

#include "admit.h"
#include "run.h"
#include "skerry/base/random.h"
#include "skerry/store/victims.h"

enum {
    /* In keys looked at, or allocations freed: about a third of a millisecond. */
    SLICE_BUDGET = 4096,
    /* One step takes no more of a shard's keys than one in this many, so that all shards give. */
    LARGEST_SHARE = 16,
    /* Over the limit by this fraction of it is far over. */
    FAR_FRACTION = 256,
    /* A step frees a little more than it must, so that not every small write needs one. */
    SPARE_FRACTION = 1024,
    MOST_SPARE_BYTES = 16 * 1024,
    /* While far over, as after the limit was lowered, each gain of this much earns writes a turn.
     */
    GAIN_PER_TURN_BYTES = 1024 * 1024,
    /* A worker with no commands to plan keeps no more batches than this in flight. */
    MOST_IDLE_BATCHES = 4,
};

/* ---- The limit ---- */

size_t engine_uncounted_bytes(const struct engine *engine)
{
    size_t bytes = 0;
    for (size_t kind = 0; kind < UNCOUNTED_KINDS; kind++)
        bytes += atomic_load(&engine->eviction.uncounted_bytes[kind]);
    return bytes;
}

void engine_set_uncounted(struct engine *engine, enum uncounted kind, size_t bytes)
{
    atomic_store_explicit(&engine->eviction.uncounted_bytes[kind], bytes, memory_order_relaxed);
}

static size_t counted_bytes(const struct engine *engine)
{
    size_t used = memory_used(), uncounted = engine_uncounted_bytes(engine);
    return used - MIN(used, uncounted);
}

/* 0 if there is none, or if it is not enforced now. */
static size_t limit_bytes(struct engine *engine)
{
    size_t limit = engine->eviction.limit_bytes;
    if (LIKELY(limit == 0))
        return 0;
    unsigned holds = engine->holds;
    if (!engine->settings->replica_ignores_max_memory)
        holds &= ~(unsigned)HOLD_REPLICA;
    return holds || gates_postpone_writes(engine) ? 0 : limit;
}

/* ---- Time spent over the limit ---- */

static void time_excess(struct engine *engine, bool is_over)
{
    struct eviction_totals *totals = &engine->eviction;
    int64_t since_ms = atomic_load(&totals->over_since_ms);
    if (is_over == (since_ms != 0))
        return;
    int64_t now_ms = engine_now_ms(engine);
    if (atomic_compare_exchange_strong(&totals->over_since_ms, &since_ms, is_over ? now_ms : 0) &&
        !is_over)
        atomic_fetch_add(&totals->over_ms, MAX(now_ms - since_ms, 0));
}

void eviction_read_times(const struct call *call, struct engine_statistics *statistics)
{
    const struct eviction_totals *totals = &call->engine->eviction;
    int64_t since_ms = totals->over_since_ms;
    statistics->over_limit_now_ms = since_ms ? (uint64_t)MAX(call->now_ms - since_ms, 0) : 0;
    statistics->over_limit_ms = (uint64_t)totals->over_ms + statistics->over_limit_now_ms;
}

void eviction_reset_times(const struct call *call)
{
    call->engine->eviction.over_since_ms = 0;
    call->engine->eviction.over_ms = 0;
}

/* ---- The step ---- */

struct slice {
    struct call *call;
    struct station *station;
    size_t budget;
    size_t keys_left;
    struct buffer name; /* a victim's, which must outlive its entry */
};

static void free_garbage(struct call *call, struct shard *shard, size_t *budget)
{
    shard_free_garbage(shard, budget);
    run_tally(call->run, TALLY_LAZILY_FREED, shard_take_freed_count(shard));
}

/* Evicts until this thread has freed `bytes`, or a value is too large for the rest of the slice. */
static void evict_round(struct slice *slice, size_t bytes)
{
    struct shard *shard = &slice->station->shard;
    struct victims victims;
    victims_choose(shard, slice->call->settings, slice->call->now_ms, &slice->budget, &victims);
    int64_t goal = memory_thread_balance() - (int64_t)bytes;
    for (size_t i = 0; i < victims.count && slice->keys_left > 0; i++) {
        const struct victim *victim = &victims.items[i];
        slice->name.size = 0;
        buffer_append(&slice->name, entry_key(victim->entry));
        struct bytes name = buffer_bytes(&slice->name);
        struct key key;
        database_open(victim->database, name, keyhash(name), &key);
        door_evict(slice->call, &key);
        if (shard_has_garbage(shard))
            free_garbage(slice->call, shard, &slice->budget);
        slice->keys_left--;
        atomic_store_explicit(&slice->station->offer.warmth, victim->warmth, memory_order_relaxed);
        if (memory_thread_balance() <= goal || shard_has_garbage(shard))
            return;
    }
}

static bool has_garbage_elsewhere(const struct station *station)
{
    const struct engine *engine = station->engine;
    for (unsigned i = 0; i < engine->shard_count; i++)
        if (&engine->stations[i] != station && engine->stations[i].offer.has_garbage)
            return true;
    return false;
}

/* Much may have happened since the step was planned, so it looks again. */
static void evict(struct call *call)
{
    struct station *station = &call->engine->stations[call->run->step->part];
    struct shard *shard = &station->shard;
    size_t limit = limit_bytes(call->engine);
    if (limit == 0)
        return;
    if (shard_has_garbage(shard)) {
        free_garbage(call, shard, &(size_t){SLICE_BUDGET});
        return;
    }
    if (has_garbage_elsewhere(station) || counted_bytes(call->engine) <= limit)
        return;
    size_t target = limit - MIN(limit / SPARE_FRACTION, MOST_SPARE_BYTES);
    size_t candidates = victims_count_candidates(shard, call->settings);
    struct slice slice = {call, station, SLICE_BUDGET,
                          (candidates + LARGEST_SHARE - 1) / LARGEST_SHARE};
    for (size_t used; slice.budget > 0 && slice.keys_left > 0 && !shard_has_garbage(shard) &&
                      (used = counted_bytes(call->engine)) > target;)
        evict_round(&slice, used - target);
    buffer_free(&slice.name);
}

void eviction_publish(struct station *station)
{
    struct engine *engine = station->engine;
    size_t limit = (size_t)engine->settings->max_memory_bytes;
    if (UNLIKELY(limit > 0)) {
        struct eviction_offer *offer = &station->offer;
        size_t candidates = victims_count_candidates(&station->shard, engine->settings);
        bool has_garbage = shard_has_garbage(&station->shard);
        if (has_garbage != offer->has_garbage)
            offer->has_garbage = has_garbage;
        if (candidates != offer->candidates)
            atomic_store_explicit(&offer->candidates, candidates, memory_order_release);
    }
    if (UNLIKELY(limit != engine->eviction.limit_bytes) &&
        station == &engine->stations[engine->shard_count - 1])
        engine->eviction.limit_bytes = limit;
}

/* ---- Planning ---- */

/* `ends` has the running total of the shards' candidates. */
static unsigned draw_shard(const size_t *ends, unsigned count)
{
    unsigned shard = 0;
    for (size_t index = random_below(ends[count - 1]); shard + 1 < count && index >= ends[shard];)
        shard++;
    return shard;
}

/* Garbage goes before any key does. Otherwise it is the colder of two draws, which spares a shard
 * that has only a few keys, all of them in use. Returns false if no shard has anything to give. */
static bool choose_shard(const struct engine *engine, unsigned *shard)
{
    size_t ends[MAX_WORKERS], total = 0;
    unsigned count = engine->shard_count;
    for (unsigned i = 0; i < count; i++) {
        ends[i] = total += engine->stations[i].offer.candidates;
        *shard = i;
        if (engine->stations[i].offer.has_garbage)
            return true;
    }
    if (total == 0)
        return false;
    unsigned first = draw_shard(ends, count), second = draw_shard(ends, count);
    bool is_ranked = policy_order(engine->settings->eviction_policy) != BY_CHANCE;
    bool is_colder = engine->stations[second].offer.warmth < engine->stations[first].offer.warmth;
    *shard = is_ranked && is_colder ? second : first;
    return true;
}

static enum pressure measure_pressure(struct worker *worker, size_t limit)
{
    struct eviction_view *view = &worker->eviction;
    size_t used = limit ? counted_bytes(worker->engine) : 0;
    size_t next_turn_bytes = view->next_turn_bytes;
    view->next_turn_bytes = 0;
    if (used <= limit)
        return PRESSURE_NONE;
    /* The last of the garbage may have gone just now. */
    if (!choose_shard(worker->engine, &view->shard))
        return counted_bytes(worker->engine) > limit ? PRESSURE_FULL : PRESSURE_NONE;
    if (used - limit <= limit / FAR_FRACTION)
        return PRESSURE_EVICTING;

    bool has_turn = used <= next_turn_bytes;
    view->next_turn_bytes =
        next_turn_bytes && !has_turn ? next_turn_bytes : used - MIN(used, GAIN_PER_TURN_BYTES);
    return has_turn ? PRESSURE_EVICTING : PRESSURE_BEHIND;
}

static bool needs_step(enum pressure pressure)
{
    return pressure == PRESSURE_EVICTING || pressure == PRESSURE_BEHIND;
}

bool eviction_review(struct worker *worker)
{
    struct eviction_view *view = &worker->eviction;
    size_t limit = worker->is_stopping ? 0 : limit_bytes(worker->engine);
    if (LIKELY(limit == 0 && view->pressure == PRESSURE_NONE))
        return false;

    bool was_behind = view->pressure == PRESSURE_BEHIND;
    view->pressure = measure_pressure(worker, limit);
    view->writer = NULL;
    time_excess(worker->engine, view->pressure != PRESSURE_NONE);
    if (was_behind && view->pressure != PRESSURE_BEHIND)
        sessions_retry(worker);
    return needs_step(view->pressure) && worker->batches_in_flight < MOST_IDLE_BATCHES;
}

bool eviction_needs_turn(struct worker *worker)
{
    enum pressure pressure = worker->eviction.pressure;
    size_t limit = worker->is_stopping ? 0 : limit_bytes(worker->engine);
    if (LIKELY(limit == 0))
        return pressure != PRESSURE_NONE;
    if (worker->batches_in_flight >= MOST_IDLE_BATCHES)
        return false;
    if (counted_bytes(worker->engine) <= limit)
        return pressure != PRESSURE_NONE;
    unsigned shard;
    return pressure != PRESSURE_FULL || choose_shard(worker->engine, &shard);
}

void eviction_plan(struct worker *worker, struct batch *batch)
{
    static const struct command_entry command = {.row.handler = evict};
    batch->is_out_of_memory = worker->eviction.pressure == PRESSURE_FULL;
    if (UNLIKELY(needs_step(worker->eviction.pressure)))
        plan_internal(batch, NULL, &command, shard_bit(worker->eviction.shard));
}

/* ---- Admission ---- */

void eviction_refuse(struct reply *reply)
{
    reply_error(reply, "OOM command not allowed when used memory > 'maxmemory'.");
}

enum verdict eviction_judge(struct session *session, uint32_t flags, bool may_postpone,
                            struct reply *reply)
{
    struct eviction_view *view = &session->worker->eviction;
    /* MAY_REPLICATE stands for scripts, which may add data too. */
    if (view->pressure == PRESSURE_BEHIND && may_postpone && (flags & (GROWS | MAY_REPLICATE)))
        return POSTPONED;
    if (view->pressure != PRESSURE_FULL)
        return ADMITTED;

    /* A delete earlier in the pipeline may be making room, so this is judged after it has run. */
    if (view->writer == session && (flags & (GROWS | MAY_REPLICATE))) {
        worker_offer_retry(session->worker);
        return POSTPONED;
    }
    if (flags & GROWS) {
        eviction_refuse(reply);
        return REFUSED;
    }
    if (flags & WRITES)
        view->writer = session;
    return ADMITTED;
}
