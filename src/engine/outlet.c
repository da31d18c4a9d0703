/* The way back for finished batches. Shards run at their own pace, so batches finish out of order.
 * Usually nobody can tell, and each goes straight back to its worker. While the order has observers
 * (subscribers, the journal), they all leave through the outlet instead: one more reader of the
 * mailbox, lent like a shard, which sends them on in ticket order. It also feeds their effects to
 * the journal, and holds each batch until those are secured. */

#include "internal.h"

/* One batch's deliveries for the sessions of another worker. */
struct parcel {
    struct letter letter;
    delivery_list deliveries;
};

static void open_parcel(struct letter *letter, struct worker *worker)
{
    (void)worker;
    struct parcel *parcel = CONTAINER_OF(letter, struct parcel, letter);
    for (size_t i = 0; i < parcel->deliveries.count; i++)
        session_deliver(&parcel->deliveries.items[i]);
    VECTOR_FREE(&parcel->deliveries);
    memory_free(parcel, sizeof *parcel);
}

static void address(struct batch *batch, struct delivery *delivery, struct parcel **parcels)
{
    struct worker *worker = delivery->session->worker;
    delivery->journal_offset = batch->journal_offset;
    delivery->is_unsecured = batch->is_unsecured;
    if (worker == batch->worker) {
        *VECTOR_PUSH(&batch->deliveries) = *delivery;
        return;
    }
    struct parcel **parcel = &parcels[worker->index];
    if (!*parcel) {
        *parcel = memory_alloc(sizeof **parcel);
        **parcel = (struct parcel){.letter.open = open_parcel};
    }
    *VECTOR_PUSH(&(*parcel)->deliveries) = *delivery;
}

/* A unit's deliveries go wave by wave, as on one shard, though each of its shards served blocked
 * clients when its own steps were done. `sent` counts by part. */
static void address_unit(struct batch *batch, uint32_t first_step, uint32_t end_step, size_t *sent,
                         struct parcel **parcels)
{
    bool has_more = true;
    for (uint32_t wave = 0; has_more; wave++) {
        has_more = false;
        for (uint32_t step = first_step; step < end_step; step++) {
            unsigned part = batch->steps.items[step].part;
            const delivery_list *list = &batch->parts[part].deliveries;
            for (; sent[part] < list->count; sent[part]++) {
                struct delivery *next = &list->items[sent[part]];
                if (next->cause.step != step || next->cause.wave != wave) {
                    has_more |= next->cause.step < end_step;
                    break;
                }
                address(batch, next, parcels);
            }
        }
    }
}

/* Merges the parts' deliveries into the batch's order, and posts those for other workers. */
static NO_INLINE void send_deliveries(struct engine *engine, struct batch *batch)
{
    struct parcel *parcels[MAX_WORKERS] = {0};
    size_t sent[MAX_WORKERS + 1] = {0};
    for (uint32_t unit = 0, end; unit < batch->steps.count; unit = end) {
        end = batch_end_of_unit(batch, unit);
        address_unit(batch, unit, end, sent, parcels);
    }
    for (unsigned i = 0; i < engine->shard_count; i++)
        if (parcels[i])
            worker_post(&engine->workers[i], &parcels[i]->letter);
}

static void send_back(struct engine *engine, struct batch *batch)
{
    size_t delivery_count = 0;
    SHARDS_FOR_EACH (shard, batch->shards)
        delivery_count += batch->parts[shard].deliveries.count;
    if (delivery_count > 0)
        send_deliveries(engine, batch);
    worker_post(batch->worker, &batch->letter);
}

static enum outcome outcome_of(struct engine *engine, uint64_t ticket)
{
    struct slot *slot = mailbox_published(&engine->mailbox, ticket);
    return slot ? atomic_load(&slot->outcome) : OUTCOME_RUNNING;
}

static bool can_release(struct engine *engine, uint64_t needed_offset)
{
    return needed_offset <= atomic_load(&engine->journal.secured_offset) ||
           gate_is_closed(engine, GATE_JOURNAL_FAILED);
}

/* Sends back the batches whose changes are secured. Returns the offset that the next one needs, or
 * 0 if none is left. */
static uint64_t release_held(struct engine *engine)
{
    CHAIN_FOR_EACH (link, &engine->held_batches) {
        struct batch *batch = CONTAINER_OF(link, struct batch, held_link);
        if (!can_release(engine, batch->needed_offset))
            return batch->needed_offset;
        batch->is_unsecured = batch->needed_offset > atomic_load(&engine->journal.secured_offset);
        chain_remove(&engine->held_batches, link);
        send_back(engine, batch);
    }
    return 0;
}

void outlet_run(struct engine *engine)
{
    uint64_t ticket;
    while (reader_take(&engine->outlet, &ticket)) {
        for (enum outcome outcome; (outcome = outcome_of(engine, ticket)) != OUTCOME_RUNNING;
             ticket++) {
            if (outcome == OUTCOME_FINISHED) {
                struct batch *batch = mailbox_slot(&engine->mailbox, ticket)->batch;
                journal_gather(&engine->journal, batch);
                chain_append(&engine->held_batches, &batch->held_link);
            }
        }
        journal_flush(&engine->journal);
        uint64_t needed_offset = release_held(engine);
        reader_put_back(engine, &engine->outlet, ticket);
        if (outcome_of(engine, ticket) == OUTCOME_RUNNING &&
            (needed_offset == 0 || !can_release(engine, needed_offset)))
            return;
    }
}

/* Observers come and go only in a meeting of all shards. Every earlier batch has finished by then,
 * so the outlet never waits behind a batch that will not call it. */
void outlet_accept(struct worker *worker, struct batch *batch)
{
    struct engine *engine = worker->engine;
    struct slot *slot = mailbox_slot(&engine->mailbox, batch->ticket);
    if (batch->was_observed || engine->observer_count > 0) {
        atomic_store(&slot->outcome, OUTCOME_FINISHED);
        worker->owes_outlet_run = true;
    } else {
        atomic_store(&slot->outcome, OUTCOME_RETURNED);
        send_back(engine, batch);
    }
}
