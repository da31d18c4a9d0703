#include "mailbox.h"

#include "claims.h"
#include "internal.h"

static void store_cursor(struct engine *engine, struct reader *reader, uint64_t cursor, bool held)
{
    bool has_moved = atomic_exchange(&reader->state, cursor * 2 + held) / 2 != cursor;
    if (has_moved)
        SHARDS_FOR_EACH (index, shared_set_take(&engine->mailbox.waiting_workers))
            worker_offer_retry(&engine->workers[index]);
}

void reader_put_back(struct engine *engine, struct reader *reader, uint64_t cursor)
{
    store_cursor(engine, reader, cursor, false);
}

void reader_park(struct engine *engine, struct reader *reader, uint64_t cursor)
{
    store_cursor(engine, reader, cursor, true);
}

/* Looks at the readers only when the room that this worker last saw is used up. */
static bool has_room(struct worker *worker, uint64_t ticket)
{
    if (LIKELY(ticket < worker->first_ticket_without_room))
        return true;
    struct engine *engine = worker->engine;
    uint64_t oldest = reader_cursor(&engine->outlet);
    for (unsigned i = 0; i < engine->shard_count; i++) {
        uint64_t cursor = reader_cursor(&engine->stations[i].reader);
        oldest = MIN(oldest, cursor);
    }
    worker->first_ticket_without_room = oldest + MAILBOX_SLOTS;
    return ticket < worker->first_ticket_without_room;
}

bool mailbox_publish(struct worker *worker, struct batch *batch, shard_set *to_run)
{
    struct engine *engine = worker->engine;
    struct mailbox *mailbox = &engine->mailbox;

    /* What is read between seeing a ticket and winning it is read after every earlier ticket was
     * won. So time never runs backwards along the order, and no earlier claim is missed. */
    uint64_t ticket = atomic_load(&mailbox->next_ticket);
    do {
        if (!has_room(worker, ticket))
            return false;
        batch->now_ms = engine_now_ms(engine);
        claims_widen_batch(&engine->claims, batch);
    } while (!atomic_compare_exchange_weak(&mailbox->next_ticket, &ticket, ticket + 1));

    batch->ticket = ticket;
    atomic_init(&batch->absent_shards, shards_count(batch->joint_shards));
    atomic_init(&batch->unfinished_parts, shards_count(batch->shards));
    *to_run |= batch->shards;

    struct slot *slot = mailbox_slot(mailbox, ticket);
    slot->batch = batch;
    atomic_store_explicit(&slot->shards[0], (uint64_t)batch->shards, memory_order_relaxed);
    atomic_store_explicit(&slot->shards[1], (uint64_t)(batch->shards >> 64), memory_order_relaxed);
    atomic_store_explicit(&slot->outcome, OUTCOME_RUNNING, memory_order_relaxed);
    atomic_store(&slot->sequence, ticket + 1);

    /* Later tickets that were published first have been stuck behind this one. */
    while ((slot = mailbox_published(mailbox, ++ticket)))
        *to_run |= slot_shards(slot);
    return true;
}
