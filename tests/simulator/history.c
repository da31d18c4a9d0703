/* Writes down the one order. The linker's --wrap puts each __wrap_NAME here in front of the
 * engine's NAME, for calls from the engine's other files. The replay's engine passes through too.
 */

#include <inttypes.h>

#include "engine/blocking.h"
#include "engine/pubsub_internal.h"
#include "engine/transaction_internal.h"
#include "simulator.h"

#define WRAPS(name) __typeof__(name) __real_##name, __wrap_##name

WRAPS(batch_collect);
WRAPS(blocking_plan_cancel);
WRAPS(blocking_time_out);
WRAPS(door_expire);
WRAPS(session_deliver);

static bool is_replaying(void)
{
    return !simulation.engine;
}

static struct peer *peer_of(struct session *session)
{
    return CONTAINER_OF(session, struct peer, session);
}

static struct record *record_of(const struct batch *batch)
{
    while (simulation.history.count <= batch->ticket)
        *VECTOR_PUSH(&simulation.history) = (struct record){0};
    return &simulation.history.items[batch->ticket];
}

/* ---- Turns ---- */

static size_t count_planned_requests(const struct peer *peer)
{
    const struct session *session = &peer->session;
    size_t planned_bytes =
        peer->accepted_bytes - (session->input ? session->input->size - session->input_start : 0);
    size_t count = peer->run_request_count;
    while (count < peer->requests.count && peer->requests.items[count].end <= planned_bytes)
        count++;
    /* A malformed request is answered without being taken from the input. */
    return count + (session->is_quitting && count < peer->requests.count);
}

static void check_real_time(const struct batch *batch, const struct turn *turn)
{
    for (size_t i = turn->first_request; i < turn->end_request; i++) {
        const struct request *request = &turn->peer->requests.items[i];
        CHECK(batch->ticket >= request->least_ticket && batch->now_ms >= request->sent_ms,
              "Request %zu of peer %zu ran before it was sent", i, turn->peer->number);
    }
}

static void record_turn(const struct batch *batch, const struct share *share)
{
    struct peer *peer = peer_of(share->session);
    struct turn turn = {
        .peer = peer,
        .kind = peer->planned_kind,
        .first_request = peer->run_request_count,
        .end_request = peer->run_request_count,
        .is_local = !batch->shards,
        .push_count = peer->push_count,
    };
    peer->planned_kind = TURN_REQUESTS;
    const struct command_entry *first = batch->steps.items[share->first_step].command;
    if (first == &watches_drop_command || first == &pubsub_leave_command) {
        turn.kind = TURN_CLEANUP;
    } else if (turn.kind == TURN_REQUESTS) {
        turn.end_request = peer->run_request_count = count_planned_requests(peer);
        peer->last_run_ms = batch->now_ms;
    }
    *VECTOR_PUSH(&peer->turns) = turn;
    if (!turn.is_local) {
        check_real_time(batch, &turn);
        struct record *record = record_of(batch);
        *VECTOR_PUSH(&record->turns) = (struct turn_name){peer, peer->turns.count - 1};
    }
}

static void record_batch(const struct batch *batch)
{
    for (size_t i = 0; i < batch->shares.count; i++)
        if (batch->shares.items[i].end_step > batch->shares.items[i].first_step)
            record_turn(batch, &batch->shares.items[i]);
    if (!batch->shards)
        return;
    struct record *record = record_of(batch);
    CHECK(!record->is_collected, "Ticket %" PRIu64 " came back twice", batch->ticket);
    record->is_collected = true;
    record->now_ms = batch->now_ms;
    simulation.answered_tickets = MAX(simulation.answered_tickets, batch->ticket + 1);
}

/* ---- What the engine calls ---- */

void __wrap_batch_collect(struct batch *batch)
{
    if (!is_replaying())
        record_batch(batch);
    __real_batch_collect(batch);
}

void __wrap_blocking_plan_cancel(struct session *session, struct batch *batch)
{
    if (!is_replaying())
        peer_of(session)->planned_kind = session->is_closing ? TURN_WITHDRAWAL : TURN_TIMEOUT;
    __real_blocking_plan_cancel(session, batch);
}

/* In the replay a client times out when the history says so, and not by the clock. */
void __wrap_blocking_time_out(struct worker *worker, int64_t now_ms)
{
    if (!is_replaying())
        __real_blocking_time_out(worker, now_ms);
}

/* Only chores get here. A key that expires as it is opened does so in the replay too. */
void __wrap_door_expire(struct call *call, struct key *key, size_t *budget)
{
    struct record *record = record_of(call->run->batch);
    *VECTOR_PUSH(&record->expiries) =
        (struct expiry){database_number(key->database), blob_copy_of(key->name)};
    __real_door_expire(call, key, budget);
}

void __wrap_session_deliver(const struct delivery *delivery)
{
    struct session *session = delivery->session;
    if (delivery->push && !is_replaying()) {
        peer_of(session)->push_count += !session->is_closing;
        peer_of(session)->dropped_push_count += session->is_closing;
    } else if (delivery->push && !replay_takes_push(session)) {
        blob_release(delivery->push);
        return;
    }
    __real_session_deliver(delivery);
}

void history_free(void)
{
    for (size_t ticket = 0; ticket < simulation.history.count; ticket++) {
        struct record *record = &simulation.history.items[ticket];
        for (size_t i = 0; i < record->expiries.count; i++)
            blob_release(record->expiries.items[i].name);
        VECTOR_FREE(&record->expiries);
        VECTOR_FREE(&record->turns);
    }
    VECTOR_FREE(&simulation.history);
}
