/* The ordered mailbox: a bounded ring of batches. A batch's position is its ticket. Any worker
 * publishes, and every reader (each shard, and the outlet) passes every slot with its own cursor.
 *
 *             outlet     shard 1   shard 0              next_ticket
 *               v           v         v                    v
 *     ... |  done  |  done  |  41  |  42  |  claimed  |  free  | ...
 *
 * Unless it says otherwise, every atomic access here is sequentially consistent. The engine relies
 * on that in one pattern: of two threads that each write a variable and then read the other's, at
 * least one sees the other's write. So work is never left with nobody knowing of it. */
#pragma once

#include "batch.h"

#ifndef MAILBOX_SLOTS
#define MAILBOX_SLOTS 1024
#endif

enum outcome {
    OUTCOME_RUNNING,
    OUTCOME_FINISHED, /* and waiting for the outlet */
    OUTCOME_RETURNED, /* straight to its worker, so the batch may be in use again */
};

struct slot {
    /* The ticket plus one. Storing it publishes the other fields and the batch. */
    _Alignas(CACHE_LINE) _Atomic uint64_t sequence;
    /* A copy of the batch's shards. A reader with no part must not look at the batch, which may be
     * back with its worker. */
    _Atomic uint64_t shards[2];
    struct batch *batch;
    _Atomic enum outcome outcome; /* written by whoever finishes the batch's last part */
};

struct mailbox {
    _Alignas(CACHE_LINE) _Atomic uint64_t next_ticket;
    /* Workers that found the ring full, to be woken when a reader moves on. */
    _Alignas(CACHE_LINE) struct shared_set waiting_workers;
    struct slot slots[MAILBOX_SLOTS];
};

static inline struct slot *mailbox_slot(struct mailbox *mailbox, uint64_t ticket)
{
    return &mailbox->slots[ticket % MAILBOX_SLOTS];
}

/* NULL unless that ticket's batch is in its slot. */
static inline struct slot *mailbox_published(struct mailbox *mailbox, uint64_t ticket)
{
    struct slot *slot = mailbox_slot(mailbox, ticket);
    return atomic_load(&slot->sequence) == ticket + 1 ? slot : NULL;
}

static inline shard_set slot_shards(const struct slot *slot)
{
    return (shard_set)atomic_load_explicit(&slot->shards[1], memory_order_relaxed) << 64 |
           atomic_load_explicit(&slot->shards[0], memory_order_relaxed);
}

/* A reader has one holder at a time, and holding passes by this one word: the next ticket to read,
 * doubled, plus one while it is held. Taking it also acquires what the last holder wrote. */
struct reader {
    _Alignas(CACHE_LINE) _Atomic uint64_t state;
};

static inline uint64_t reader_cursor(struct reader *reader)
{
    return atomic_load(&reader->state) / 2;
}

static inline bool reader_is_held_before(struct reader *reader, uint64_t ticket)
{
    uint64_t state = atomic_load(&reader->state);
    return state % 2 == 1 && state / 2 < ticket;
}

static inline bool reader_take(struct reader *reader, uint64_t *cursor)
{
    uint64_t state = atomic_load(&reader->state);
    while (state % 2 == 0) {
        if (atomic_compare_exchange_weak(&reader->state, &state, state + 1)) {
            *cursor = state / 2;
            return true;
        }
    }
    return false;
}

struct engine;

/* Both record how far the holder got, and wake workers that wait for room. A parked reader stays
 * held, by no thread, until the meeting that it waits for puts it back. */
void reader_put_back(struct engine *engine, struct reader *reader, uint64_t cursor);
void reader_park(struct engine *engine, struct reader *reader, uint64_t cursor);

/* Gives the batch its ticket and its clock reading, and adds the shards that now need running to
 * `to_run`. Returns false if the ring is full. */
bool mailbox_publish(struct worker *worker, struct batch *batch, shard_set *to_run);
