/* The way back for finished batches. Shards run at their own pace, so batches finish out of order.
 * Usually nobody can tell, and each goes straight back to its worker. While the order has observers
 * (subscribers, the journal), they all leave through the outlet instead: one more reader of the
 * mailbox, lent like a shard, which sends them on in ticket order. */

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

static void address(struct batch *batch, const struct delivery *delivery, struct parcel **parcels)
{
    struct worker *worker = delivery->session->worker;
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

/* Merges the parts' deliveries into the batch's order, and posts those for other workers. */
static NO_INLINE void send_deliveries(struct engine *engine, struct batch *batch)
{
    struct parcel *parcels[MAX_WORKERS] = {0};
    size_t sent[MAX_WORKERS + 1] = {0};
    for (uint32_t step = 0; step < batch->steps.count; step++) {
        unsigned part = batch->steps.items[step].part;
        const delivery_list *list = &batch->parts[part].deliveries;
        for (; sent[part] < list->count && list->items[sent[part]].step == step; sent[part]++)
            address(batch, &list->items[sent[part]], parcels);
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

void outlet_run(struct engine *engine)
{
    uint64_t ticket;
    while (reader_take(&engine->outlet, &ticket)) {
        for (enum outcome outcome; (outcome = outcome_of(engine, ticket)) != OUTCOME_RUNNING;
             ticket++)
            if (outcome == OUTCOME_FINISHED)
                send_back(engine, mailbox_slot(&engine->mailbox, ticket)->batch);
        reader_put_back(engine, &engine->outlet, ticket);
        if (outcome_of(engine, ticket) == OUTCOME_RUNNING)
            return;
    }
}

/* Observers come and go only in a meeting of all shards. Every earlier batch has finished by then,
 * so the outlet never waits behind a batch that will not call it. */
void outlet_accept(struct engine *engine, struct batch *batch)
{
    struct slot *slot = mailbox_slot(&engine->mailbox, batch->ticket);
    if (batch->was_observed || engine->observer_count > 0) {
        atomic_store(&slot->outcome, OUTCOME_FINISHED);
        outlet_run(engine);
    } else {
        atomic_store(&slot->outcome, OUTCOME_RETURNED);
        send_back(engine, batch);
    }
}
