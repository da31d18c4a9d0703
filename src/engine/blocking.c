#include "blocking.h"

#include "guard_internal.h"
#include "metering.h"
#include "skerry/engine/job.h"

/* A waiter's place in one key's queue. */
struct wait {
    struct link link;
    struct interest *interest;
    struct waiter *waiter;
};

#define NOT_TIMED SIZE_MAX

struct waiter {
    /* Fixed when it blocks. */
    struct session *session;
    const struct command_entry *command;
    unsigned database;
    shard_set shards;
    enum value_type type;
    bool wake_on_removal;
    struct condition *condition; /* what it waits for, if that is not keys */
    uint64_t note;
    int64_t due_ms;

    /* The shards' holder's, until it is answered. */
    struct buffer request;
    struct reply answer;
    bool has_blocked_again;
    bool is_last_run;

    /* The session's worker's. */
    size_t heap_index;
    bool has_timed_out;
    bool is_cancelled;
    bool is_answered;

    size_t wait_count, wait_capacity;
    struct wait waits[];
};

struct condition {
    struct engine *engine;
    struct job job;
    /* A waiter counts itself and then signals, so it cannot miss a change. */
    _Atomic size_t waiter_count;
    _Atomic bool is_job_posted;
    struct chain waits; /* for the holder of all shards */
};

static struct wait *wait_of(struct link *link)
{
    return CONTAINER_OF(link, struct wait, link);
}

/* ---- For the shards' holder ---- */

static void enqueue(struct call *call, struct waiter *waiter, struct bytes name)
{
    struct key key;
    door_open_named(call, name, &key);
    struct interest *interest = interest_ensure(&key);
    if (interest->waits.last && wait_of(interest->waits.last)->waiter == waiter)
        return; /* the key was named twice */
    struct wait *wait = &waiter->waits[waiter->wait_count++];
    *wait = (struct wait){.interest = interest, .waiter = waiter};
    chain_append(&interest->waits, &wait->link);
    interest->removal_wait_count += waiter->wake_on_removal;
}

static shard_set planned_shards(const struct run *run)
{
    shard_set shards = 0;
    for (size_t i = 0; i < run->step->key_count; i++)
        shards |= shard_bit(run->batch->keys.items[run->step->first_key + i].shard);
    return shards;
}

static struct waiter *create_waiter(struct call *call, const struct bytes *args, int64_t timeout_ms,
                                    size_t wait_capacity)
{
    struct waiter *waiter = memory_alloc(sizeof *waiter + wait_capacity * sizeof(struct wait));
    bool is_timed = timeout_ms > 0 && timeout_ms < TABLE_NEVER - call->now_ms;
    *waiter = (struct waiter){
        .session = call->session,
        .command = call->command,
        .database = call->database,
        /* The clock was cut to a millisecond, and a timeout must never be short. */
        .due_ms = is_timed ? call->now_ms + timeout_ms + 1 : TABLE_NEVER,
        .answer.resp3 = call->reply->resp3,
        .heap_index = NOT_TIMED,
        .wait_capacity = wait_capacity,
    };
    request_encode(&waiter->request, args, call->arg_count);
    call->session->waiter = waiter;
    call->session->waiting_on = waiter;
    run_tally(call->run, TALLY_BLOCKED, 1);
    return waiter;
}

static bool block_again(struct waiter *waiter)
{
    waiter->has_blocked_again = !waiter->is_last_run;
    return waiter->has_blocked_again;
}

bool call_block(struct call *call, const struct block *block)
{
    struct run *run = call->run;
    if (run->serving)
        return block_again(run->serving);
    if (!run->may_block)
        return false;

    struct waiter *waiter = create_waiter(call, block->args ? block->args : call->args,
                                          block->timeout_ms, block->key_count);
    waiter->shards = planned_shards(run);
    waiter->type = block->type;
    waiter->wake_on_removal = block->wake_on_removal;
    for (size_t i = 0; i < block->key_count; i++)
        enqueue(call, waiter, block->keys[i]);
    return true;
}

bool call_await(struct call *call, struct condition *condition, int64_t timeout_ms, uint64_t note)
{
    if (call->run->serving)
        return block_again(call->run->serving);
    if (!call->run->may_block)
        return false;

    struct waiter *waiter = create_waiter(call, call->args, timeout_ms, 1);
    waiter->shards = run_scope(call);
    waiter->condition = condition;
    waiter->note = note;
    waiter->waits[0] = (struct wait){.waiter = waiter};
    chain_append(&condition->waits, &waiter->waits[0].link);
    condition->waiter_count++;
    condition_signal(condition);
    return true;
}

bool call_is_resumed(const struct call *call, uint64_t *note)
{
    if (call->run->serving)
        *note = call->run->serving->note;
    return call->run->serving != NULL;
}

/* Takes the waiter out of its queues, and sends what it has been answered. */
static void dismiss(struct run *run, struct waiter *waiter)
{
    for (size_t i = 0; i < waiter->wait_count; i++) {
        struct wait *wait = &waiter->waits[i];
        chain_remove(&wait->interest->waits, &wait->link);
        wait->interest->removal_wait_count -= waiter->wake_on_removal;
        interest_release(wait->interest);
    }
    if (waiter->condition) {
        chain_remove(&waiter->condition->waits, &waiter->waits[0].link);
        waiter->condition->waiter_count--;
    }
    waiter->session->waiting_on = NULL;
    run_tally(run, TALLY_UNBLOCKED, 1);
    run_deliver(run, waiter->session, NULL);
}

static void run_again(const struct call *feeder, struct waiter *waiter)
{
    struct run *run = feeder->run;
    INVARIANT((run->held & waiter->shards) == waiter->shards); /* claims see to that */

    argument_list args = {0};
    struct bytes request = request_read_own(buffer_bytes(&waiter->request), &args);
    struct call call = *feeder;
    call.args = args.items;
    call.arg_count = args.count;
    call.reply = &waiter->answer;
    call.command = waiter->command;
    call.database = waiter->database;
    call.session = waiter->session;
    call.keeps_usage = waiter->session->marks & MARK_NO_TOUCH;
    call.expired_before_ms = call.now_ms;

    delivery_list *deliveries = run_deliveries(run);
    size_t first = deliveries->count;
    waiter->has_blocked_again = false;
    run->serving = waiter;
    if (waiter->condition || guard_still_allows(&call, OCCASION_REQUEST))
        run_nested(&call, request);
    run->serving = NULL;
    VECTOR_FREE(&args);
    if (waiter->has_blocked_again)
        return;
    dismiss(run, waiter);

    /* Like any reply, its answer goes before the pushes that it caused. */
    struct delivery answer = deliveries->items[deliveries->count - 1];
    memmove(deliveries->items + first + 1, deliveries->items + first,
            (deliveries->count - 1 - first) * sizeof answer);
    deliveries->items[first] = answer;
}

static void serve_key(const struct call *feeder, struct interest *interest)
{
    CHAIN_FOR_EACH (link, &interest->waits) {
        struct waiter *waiter = wait_of(link)->waiter;
        if (waiter->session->marks & MARK_KILLED)
            continue; /* its reply would be dropped */
        struct key key;
        database_open(interest->database, interest_name(interest), interest->hash, &key);
        if (waiter->wake_on_removal || (key.entry && key_type(&key) == waiter->type))
            run_again(feeder, waiter);
        else if (!key.entry && !interest->removal_wait_count)
            break;
    }
}

void blocking_serve_ready(const struct call *feeder)
{
    struct run *run = feeder->run;
    run->next_key = run->end_key;
    for (size_t i = 0; i < run->ready.count; i++) {
        /* While it is served it counts as ready, which keeps it alive. If its own waiters change
         * it, those behind them see that in their turn. */
        struct interest *interest = run->ready.items[i].interest;
        run->serving_cause = run->ready.items[i].cause;
        serve_key(feeder, interest);
        interest->is_ready = false;
        interest_release(interest);
    }
    run->ready.count = 0;
    run->serving_cause = (struct cause){0};
}

static void serve_condition(struct call *call, struct job *job)
{
    struct condition *condition = CONTAINER_OF(job, struct condition, job);
    condition->is_job_posted = false;
    CHAIN_FOR_EACH (link, &condition->waits)
        run_again(call, wait_of(link)->waiter);
}

struct condition *condition_create(struct engine *engine)
{
    struct condition *condition = memory_alloc_zeroed(sizeof *condition);
    condition->engine = engine;
    condition->job = (struct job){serve_condition, JOB_ALL_SHARDS};
    return condition;
}

void condition_destroy(struct condition *condition)
{
    INVARIANT(chain_is_empty(&condition->waits));
    memory_free(condition, sizeof *condition);
}

void condition_signal(struct condition *condition)
{
    if (condition->waiter_count > 0 && !atomic_exchange(&condition->is_job_posted, true))
        job_post(condition->engine, &condition->job);
}

/* For a waiter that was answered without its handler. */
static void count_and_dismiss(struct run *run, struct waiter *waiter)
{
    meters_count_call(run->worker, waiter->command, 0);
    meters_check_reply(run->worker, waiter->command, &waiter->answer, 0);
    dismiss(run, waiter);
}

static void end_as_timed_out(struct call *call, struct waiter *waiter)
{
    if (waiter->condition) {
        waiter->is_last_run = true;
        run_again(call, waiter);
    } else {
        reply_null_array(&waiter->answer);
        count_and_dismiss(call->run, waiter);
    }
}

bool engine_unblock(struct call *call, uint64_t session_id, const char *error)
{
    struct engine *engine = call->engine;
    INVARIANT(run_scope(call) == engine->all_shards);
    struct waiter *waiter = NULL;
    pthread_mutex_lock(&engine->registry_lock);
    CHAIN_FOR_EACH (link, &engine->registry) {
        const struct session *session = CONTAINER_OF(link, struct session, registry_link);
        if (session->id == session_id)
            waiter = session->waiting_on;
    }
    pthread_mutex_unlock(&engine->registry_lock);
    if (!waiter || !(waiter->command->row.flags & BLOCKS))
        return false;

    if (error) {
        reply_error(&waiter->answer, error);
        count_and_dismiss(call->run, waiter);
    } else {
        end_as_timed_out(call, waiter);
    }
    return true;
}

void engine_unblock_all(struct call *call, const char *error)
{
    struct engine *engine = call->engine;
    INVARIANT(run_scope(call) == engine->all_shards);
    pthread_mutex_lock(&engine->registry_lock);
    CHAIN_FOR_EACH (link, &engine->registry) {
        struct waiter *waiter = CONTAINER_OF(link, struct session, registry_link)->waiting_on;
        if (waiter && (waiter->command->row.flags & BLOCKS)) {
            reply_error(&waiter->answer, error);
            dismiss(call->run, waiter);
        }
    }
    pthread_mutex_unlock(&engine->registry_lock);
}

static void withdraw(struct call *call)
{
    if (call->session->waiting_on)
        dismiss(call->run, call->session->waiting_on);
}

static void answer_timeout(struct call *call)
{
    if (call->session->waiting_on)
        end_as_timed_out(call, call->session->waiting_on);
}

/* ---- The worker's heap of timeouts ---- */

static void place_in_heap(struct worker *worker, size_t index, struct waiter *waiter)
{
    worker->timeouts.items[index] = waiter;
    waiter->heap_index = index;
}

/* Fills the hole at `index` with `waiter`, moving others up or down as the order needs. */
static void settle_in_heap(struct worker *worker, size_t index, struct waiter *waiter)
{
    struct waiter **heap = worker->timeouts.items;
    for (; index > 0 && heap[(index - 1) / 2]->due_ms > waiter->due_ms; index = (index - 1) / 2)
        place_in_heap(worker, index, heap[(index - 1) / 2]);
    for (size_t child; (child = 2 * index + 1) < worker->timeouts.count; index = child) {
        child +=
            child + 1 < worker->timeouts.count && heap[child + 1]->due_ms < heap[child]->due_ms;
        if (heap[child]->due_ms >= waiter->due_ms)
            break;
        place_in_heap(worker, index, heap[child]);
    }
    place_in_heap(worker, index, waiter);
}

static void start_timeout(struct worker *worker, struct waiter *waiter)
{
    if (waiter->heap_index != NOT_TIMED || waiter->has_timed_out || waiter->due_ms == TABLE_NEVER)
        return;
    *VECTOR_PUSH(&worker->timeouts) = waiter;
    settle_in_heap(worker, worker->timeouts.count - 1, waiter);
}

static void stop_timeout(struct worker *worker, struct waiter *waiter)
{
    if (waiter->heap_index == NOT_TIMED)
        return;
    struct waiter *last = worker->timeouts.items[--worker->timeouts.count];
    if (last != waiter)
        settle_in_heap(worker, waiter->heap_index, last);
    waiter->heap_index = NOT_TIMED;
}

int64_t blocking_next_timeout_ms(const struct worker *worker)
{
    return worker->timeouts.count > 0 ? worker->timeouts.items[0]->due_ms : TABLE_NEVER;
}

void blocking_time_out(struct worker *worker, int64_t now_ms)
{
    while (blocking_next_timeout_ms(worker) <= now_ms) {
        struct waiter *waiter = worker->timeouts.items[0];
        stop_timeout(worker, waiter);
        waiter->has_timed_out = true;
        session_review(waiter->session);
    }
}

/* ---- For the session's worker ---- */

static void write_answer(struct session *session)
{
    struct reply *answer = &session->waiter->answer;
    if (!session->is_muted)
        reply_append_range(&session->output, answer, 0, reply_mark(answer));
    reply_free(answer);
    session_notice(session);
}

void blocking_note_answer(struct session *session, bool is_unsecured)
{
    struct waiter *waiter = session->waiter;
    /* A pop that the journal could not secure must not be acknowledged. */
    if (UNLIKELY(is_unsecured) && (waiter->command->row.flags & WRITES)) {
        reply_rewind(&waiter->answer, 0);
        gate_reply_error(session->worker->engine, GATE_JOURNAL_FAILED, &waiter->answer);
    }
    waiter->is_answered = true;
    /* It must not fall behind later pushes, so it waits only for the share that it belongs to. */
    if (!session->is_in_flight || waiter->is_cancelled)
        write_answer(session);
}

bool blocking_resume(struct session *session)
{
    struct waiter *waiter = session->waiter;
    if (!waiter->is_answered) {
        start_timeout(session->worker, waiter);
        return false;
    }
    stop_timeout(session->worker, waiter);
    write_answer(session);

    session->waiter = NULL;
    buffer_free(&waiter->request);
    memory_free(waiter, sizeof *waiter + waiter->wait_capacity * sizeof(struct wait));
    return true;
}

bool blocking_may_last(const struct session *session)
{
    return session->waiter->command->row.flags & BLOCKS;
}

bool blocking_needs_cancelling(const struct session *session)
{
    return (session->waiter->has_timed_out || session->is_closing) &&
           !session->waiter->is_cancelled;
}

void blocking_plan_cancel(struct session *session, struct batch *batch)
{
    static const struct command_entry on_close = {.row.handler = withdraw};
    static const struct command_entry on_timeout = {.row.handler = answer_timeout};
    session->waiter->is_cancelled = true;
    plan_internal(batch, session, session->is_closing ? &on_close : &on_timeout,
                  session->waiter->shards);
}
