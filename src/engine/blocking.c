#include "blocking.h"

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
    int64_t due_ms;

    /* The shards' holder's, until it is answered. */
    struct buffer request;
    struct reply answer;
    bool has_blocked_again;

    /* The session's worker's. */
    size_t heap_index;
    bool has_timed_out;
    bool is_cancelled;
    bool is_answered;

    size_t wait_count, wait_capacity;
    struct wait waits[];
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

bool call_block(struct call *call, const struct block *block)
{
    struct run *run = call->run;
    if (run->serving) {
        run->serving->has_blocked_again = true;
        return true;
    }
    if (!run->may_block)
        return false;

    struct waiter *waiter = memory_alloc(sizeof *waiter + block->key_count * sizeof(struct wait));
    bool is_timed = block->timeout_ms > 0 && block->timeout_ms < TABLE_NEVER - call->now_ms;
    *waiter = (struct waiter){
        .session = call->session,
        .command = call->command,
        .database = call->database,
        .shards = planned_shards(run),
        .type = block->type,
        .wake_on_removal = block->wake_on_removal,
        /* The clock was cut to a millisecond, and a timeout must never be short. */
        .due_ms = is_timed ? call->now_ms + block->timeout_ms + 1 : TABLE_NEVER,
        .answer.resp3 = call->reply->resp3,
        .heap_index = NOT_TIMED,
        .wait_capacity = block->key_count,
    };
    request_encode(&waiter->request, block->args ? block->args : call->args, call->arg_count);
    for (size_t i = 0; i < block->key_count; i++)
        enqueue(call, waiter, block->keys[i]);
    call->session->waiter = call->session->waiting_on = waiter;
    return true;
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
    waiter->session->waiting_on = NULL;
    run_deliver(run, waiter->session, NULL);
}

static void run_again(const struct call *feeder, struct waiter *waiter)
{
    struct run *run = feeder->run;
    /* Claims bring a waiter's shards to every batch that names one of its keys. Only a key that
     * expired as another waiter opened it gets here without them, and that feeds nobody. */
    if ((run->held & waiter->shards) != waiter->shards)
        return;

    argument_list args = {0};
    struct bytes request = request_read_own(buffer_bytes(&waiter->request), &args);
    struct call call = *feeder;
    call.args = args.items;
    call.arg_count = args.count;
    call.reply = &waiter->answer;
    call.command = waiter->command;
    call.database = waiter->database;
    call.session = waiter->session;

    waiter->has_blocked_again = false;
    run->serving = waiter;
    run_nested(&call, request);
    run->serving = NULL;
    VECTOR_FREE(&args);
    if (!waiter->has_blocked_again)
        dismiss(run, waiter);
}

static void serve_key(const struct call *feeder, struct interest *interest)
{
    CHAIN_FOR_EACH (link, &interest->waits) {
        struct waiter *waiter = wait_of(link)->waiter;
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
        struct interest *interest = run->ready.items[i];
        serve_key(feeder, interest);
        interest->is_ready = false;
        interest_release(interest);
    }
    run->ready.count = 0;
}

void blocking_count(const struct interest *interest, struct engine_statistics *statistics)
{
    statistics->blocking_keys += !chain_is_empty(&interest->waits);
    statistics->blocking_keys_on_removal += interest->removal_wait_count > 0;
    CHAIN_FOR_EACH (link, &interest->waits)
        statistics->blocked_clients += wait_of(link) == &wait_of(link)->waiter->waits[0];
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
    if (!waiter)
        return false;

    if (error)
        reply_error(&waiter->answer, error);
    else
        reply_null_array(&waiter->answer);
    dismiss(call->run, waiter);
    return true;
}

static void withdraw(struct call *call)
{
    if (call->session->waiting_on)
        dismiss(call->run, call->session->waiting_on);
}

static void answer_timeout(struct call *call)
{
    if (call->session->waiting_on)
        reply_null_array(&call->session->waiting_on->answer);
    withdraw(call);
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
    reply_append_range(&session->output, answer, 0, reply_mark(answer));
    reply_free(answer);
    session_notice(session);
}

void blocking_note_answer(struct session *session)
{
    session->waiter->is_answered = true;
    /* It must not fall behind later pushes, so it waits only for the share that it belongs to. */
    if (!session->is_in_flight || session->waiter->is_cancelled)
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
