#include "blocking.h"
#include "internal.h"

/* Each session is in at most one batch, so more would only make batches smaller. */
enum { MAX_BATCHES_IN_FLIGHT = 16 };

/* Spare batches' room counts against maxmemory, so what a stall needed is given back afterwards. */
enum { ROOMY_SPARES = 2 };

/* ---- From any thread ---- */

void worker_wake(struct worker *worker)
{
    if (atomic_load(&worker->is_sleeping) && atomic_exchange(&worker->is_sleeping, false))
        worker->engine->host.wake(worker->engine->host.context, worker->index);
}

bool worker_is_sleeping(const struct worker *worker)
{
    return atomic_load_explicit(&worker->is_sleeping, memory_order_relaxed);
}

void worker_post(struct worker *worker, struct letter *letter)
{
    letter->next = atomic_load_explicit(&worker->inbox, memory_order_relaxed);
    while (!atomic_compare_exchange_weak(&worker->inbox, &letter->next, letter))
        continue;
    worker_wake(worker);
}

void worker_offer_retry(struct worker *worker)
{
    atomic_store(&worker->has_retry_offer, true);
    worker_wake(worker);
}

void worker_leave_shard(struct worker *worker, unsigned shard)
{
    shared_set_add(&worker->shards_to_run, shard);
    worker_wake(worker);
}

/* ---- One turn ---- */

static void open_letters(struct worker *worker)
{
    if (!atomic_load(&worker->inbox))
        return;
    struct letter *oldest = NULL;
    for (struct letter *letter = atomic_exchange(&worker->inbox, NULL), *next; letter;
         letter = next) {
        next = letter->next;
        letter->next = oldest;
        oldest = letter;
    }
    for (struct letter *next; oldest; oldest = next) {
        next = oldest->next;
        oldest->open(oldest, worker);
    }
}

static void receive_batch(struct letter *letter, struct worker *worker)
{
    struct batch *batch = CONTAINER_OF(letter, struct batch, letter);
    batch_collect(batch);
    if (batch->has_chore)
        worker->has_chore_in_flight = false;
    chain_remove(&worker->flights, &batch->flight_link);
    batch_reset(batch);
    *VECTOR_PUSH(&worker->spare_batches) = batch;
    size_t spare_count = worker->spare_batches.count;
    if (UNLIKELY(spare_count > ROOMY_SPARES))
        batch_release_room(worker->spare_batches.items[spare_count - 1 - ROOMY_SPARES]);
    worker->batches_in_flight--;
}

static struct batch *begin_batch(struct worker *worker)
{
    struct batch *batch;
    if (worker->spare_batches.count > 0) {
        batch = worker->spare_batches.items[--worker->spare_batches.count];
    } else {
        batch = batch_create(worker, worker->engine->shard_count);
        batch->letter.open = receive_batch;
    }
    worker->batches_in_flight++;
    chain_append(&worker->flights, &batch->flight_link);
    return batch;
}

/* Readers that had no part in recent batches are moved on only here, when they fill the ring. If
 * one is busy, the next reader to move offers this worker another try. */
static NO_INLINE bool publish_in_full_ring(struct worker *worker, struct batch *batch,
                                           shard_set *to_run)
{
    struct engine *engine = worker->engine;
    shared_set_add(&engine->mailbox.waiting_workers, worker->index);
    lending_run(worker, engine->all_shards, NULL);
    outlet_run(engine);
    return mailbox_publish(worker, batch, to_run);
}

static void publish(struct worker *worker, struct batch *batch, shard_set *to_run)
{
    if (LIKELY(mailbox_publish(worker, batch, to_run)) ||
        publish_in_full_ring(worker, batch, to_run)) {
        worker->unpublished = NULL;
        counter_add(&worker->tallies[TALLY_BATCHES], 1);
    } else {
        worker->unpublished = batch;
    }
}

static bool can_plan(const struct worker *worker)
{
    return !worker->unpublished && worker->batches_in_flight < MAX_BATCHES_IN_FLIGHT;
}

static bool has_work_to_plan(const struct worker *worker)
{
    return !chain_is_empty(&worker->ready_sessions) || !chain_is_empty(&worker->jobs);
}

static int64_t next_chore_ms(const struct worker *worker)
{
    if (worker->has_chore_in_flight || worker->is_stopping || !can_plan(worker))
        return TABLE_NEVER;
    return atomic_load(&worker->engine->stations[worker->index].chore_due_ms);
}

static int64_t next_alarm_ms(const struct worker *worker)
{
    int64_t chore_ms = next_chore_ms(worker), timeout_ms = blocking_next_timeout_ms(worker);
    int64_t pause_ms = worker->is_stopping ? TABLE_NEVER : worker->engine->pause.alarm_ms;
    return MIN(MIN(chore_ms, timeout_ms), pause_ms);
}

/* Returns the batch that it has published, if any. */
static const struct batch *plan(struct worker *worker, shard_set *to_run)
{
    bool has_chore = false;
    if (next_alarm_ms(worker) != TABLE_NEVER) {
        int64_t now_ms = engine_now_ms(worker->engine);
        blocking_time_out(worker, now_ms);
        pause_check_alarm(worker, now_ms);
        has_chore = next_chore_ms(worker) <= now_ms;
    }
    if (!can_plan(worker))
        return NULL;
    bool must_evict = eviction_review(worker);
    if (!has_chore && !must_evict && !has_work_to_plan(worker))
        return NULL;

    struct batch *batch = begin_batch(worker);
    if (has_chore)
        chores_plan(worker, batch);
    eviction_plan(worker, batch);
    jobs_plan(worker, batch);
    batch->lead_step_count = (uint32_t)batch->steps.count;
    plan_sessions(worker, batch, false);
    if (!batch->shards) {
        receive_batch(&batch->letter, worker);
        return NULL;
    }
    publish(worker, batch, to_run);
    return worker->unpublished ? NULL : batch;
}

static void retry(struct worker *worker, shard_set *to_run)
{
    sessions_retry(worker);
    if (worker->unpublished)
        publish(worker, worker->unpublished, to_run);
}

/* A busy script holds every shard, so whatever is published stays stuck. This turn publishes
 * nothing and answers all that needs no shard. It may be nested in the turn that runs the script.
 * The gate offers a retry when it closes and when it opens. */
static NO_INLINE void run_beside_script(struct worker *worker, bool has_retry_offer)
{
    if (has_retry_offer) {
        sessions_retry(worker);
        CHAIN_FOR_EACH (link, &worker->flights)
            batch_collect_local_shares(CONTAINER_OF(link, struct batch, flight_link));
    }
    if (!chain_is_empty(&worker->ready_sessions)) {
        struct batch *batch = begin_batch(worker);
        plan_sessions(worker, batch, true);
        INVARIANT(!batch->shards);
        receive_batch(&batch->letter, worker);
    }
}

void worker_run(struct worker *worker)
{
    open_letters(worker);
    shard_set to_run = shared_set_take(&worker->shards_to_run);
    bool has_retry_offer = atomic_load(&worker->has_retry_offer);
    if (UNLIKELY(has_retry_offer))
        atomic_store(&worker->has_retry_offer, false);

    const struct batch *published = NULL;
    if (UNLIKELY(gate_is_closed(worker->engine, GATE_BUSY))) {
        run_beside_script(worker, has_retry_offer);
    } else {
        if (UNLIKELY(has_retry_offer))
            retry(worker, &to_run);
        published = plan(worker, &to_run);
    }
    if (to_run)
        lending_run(worker, to_run, published);
    open_letters(worker);
    statistics_end_turn(worker);
}

struct session *worker_next_notice(struct worker *worker)
{
    struct link *link = chain_shift(&worker->noticed_sessions);
    if (!link)
        return NULL;
    struct session *session = CONTAINER_OF(link, struct session, notice_link);
    session->is_noticed = false;
    return session;
}

/* ---- Sleeping and stopping ---- */

int64_t worker_begin_sleep(struct worker *worker)
{
    bool is_busy = gate_is_closed(worker->engine, GATE_BUSY);
    bool has_work =
        is_busy ? !chain_is_empty(&worker->ready_sessions)
                : can_plan(worker) && (has_work_to_plan(worker) || eviction_needs_turn(worker));
    if (has_work || !chain_is_empty(&worker->noticed_sessions))
        return 0;

    atomic_store(&worker->is_sleeping, true);
    int64_t sleep_ms = SLEEP_FOREVER, alarm_ms = is_busy ? TABLE_NEVER : next_alarm_ms(worker);
    if (atomic_load(&worker->inbox) || !shared_set_is_empty(&worker->shards_to_run) ||
        atomic_load(&worker->has_retry_offer)) {
        sleep_ms = 0;
    } else if (alarm_ms != TABLE_NEVER) {
        int64_t now_ms = engine_now_ms(worker->engine);
        sleep_ms = MAX(alarm_ms - now_ms, 0);
    }
    if (sleep_ms == 0)
        worker_end_sleep(worker);
    return sleep_ms;
}

void worker_end_sleep(struct worker *worker)
{
    atomic_store_explicit(&worker->is_sleeping, false, memory_order_relaxed);
}

void worker_stop(struct worker *worker)
{
    worker->is_stopping = true;
}

bool worker_is_idle(const struct worker *worker)
{
    return worker->batches_in_flight == 0 && !has_work_to_plan(worker);
}
