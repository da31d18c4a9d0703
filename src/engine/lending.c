/* Who runs a shard: whoever has work for it and finds it free. A worker that publishes a batch
 * takes the batch's shards in turn instead of waking their threads. If a shard is held, its holder
 * looks for new batches after putting it back, so the publisher can leave it.
 *
 * Running a batch on another core than the one that planned it moves several cache lines for each
 * command. So all workers take shards in the same order, and follow each other through them:
 *
 *     worker 0    | plan | shard 0 | shard 1 | collect | plan | shard 0 |
 *     worker 1              | plan | shard 0 | shard 1 | collect | plan |
 */

#include "internal.h"
#include "run.h"

/* A worker waits for those ahead of it about as long as its own batch takes to run. After that
 * their thread may not be running at all, so it passes them. */
enum { PAUSES_PER_STEP = 4 };

static void finish_parts(struct worker *worker, struct batch *batch, unsigned count)
{
    if (atomic_fetch_sub_explicit(&batch->unfinished_parts, count, memory_order_acq_rel) == count)
        outlet_accept(worker, batch);
}

static void run_alone(struct worker *worker, struct batch *batch, unsigned shard)
{
    const struct part *part = &batch->parts[shard];
    run_steps(worker, batch, shard_bit(shard), part->steps.items, part->steps.count);
    chores_schedule(worker->engine, shard);
    finish_parts(worker, batch, 1);
}

/* Runs the parts of all the joint shards, interleaved in the batch's order. */
static void run_meeting(struct worker *worker, struct batch *batch)
{
    struct engine *engine = worker->engine;
    shard_set shards = batch->joint_shards;
    worker->joint_steps.count = 0;
    for (uint32_t i = 0; i < batch->steps.count; i++) {
        unsigned part = batch->steps.items[i].part;
        if (part != batch->local_part && (shards & shard_bit(part)))
            *VECTOR_PUSH(&worker->joint_steps) = i;
    }
    batch->was_observed = engine->observer_count > 0;
    run_steps(worker, batch, shards, worker->joint_steps.items, worker->joint_steps.count);
    SHARDS_FOR_EACH (shard, shards)
        chores_schedule(engine, shard);
    finish_parts(worker, batch, shards_count(shards));
}

/* Parks the shard at a batch's meeting. The last to arrive runs it, puts the others back, and
 * returns true. Shards reach meetings in ticket order, so two can never wait for each other. */
static bool meet(struct worker *worker, struct batch *batch, unsigned shard, shard_set *to_run)
{
    struct engine *engine = worker->engine;
    uint64_t ticket = batch->ticket;
    shard_set others = batch->joint_shards & ~shard_bit(shard);

    reader_park(engine, &engine->stations[shard].reader, ticket);
    if (atomic_fetch_sub_explicit(&batch->absent_shards, 1, memory_order_acq_rel) > 1)
        return false;

    run_meeting(worker, batch);
    SHARDS_FOR_EACH (other, others)
        reader_put_back(engine, &engine->stations[other].reader, ticket + 1);
    if (mailbox_published(&engine->mailbox, ticket + 1))
        *to_run |= others;
    return true;
}

/* Runs a shard's batches before `end_ticket`. It leaves a later one to that batch's own worker,
 * which has nothing better to do, so that nobody serves others for ever. */
static void run_shard(struct worker *worker, unsigned shard, uint64_t end_ticket, shard_set *to_run)
{
    struct engine *engine = worker->engine;
    struct reader *reader = &engine->stations[shard].reader;
    uint64_t ticket;
    while (reader_take(reader, &ticket)) {
        for (struct slot *slot; (slot = mailbox_published(&engine->mailbox, ticket)); ticket++) {
            if (!(slot_shards(slot) & shard_bit(shard)))
                continue;
            struct batch *batch = slot->batch;
            if (ticket >= end_ticket) {
                struct worker *waiting = batch->worker;
                reader_put_back(engine, reader, ticket);
                worker_leave_shard(waiting, shard);
                return;
            }
            if (!(batch->joint_shards & shard_bit(shard)))
                run_alone(worker, batch, shard);
            else if (!meet(worker, batch, shard, to_run))
                return;
        }
        reader_put_back(engine, reader, ticket);
        if (!mailbox_published(&engine->mailbox, ticket))
            return;
    }
}

static void wait_for_turn(struct reader *reader, uint64_t ticket, size_t *pauses_left)
{
    for (; *pauses_left > 0 && reader_is_held_before(reader, ticket); --*pauses_left)
        cpu_pause();
}

void lending_run(struct worker *worker, shard_set shards, const struct batch *published)
{
    uint64_t own_ticket = published ? published->ticket : 0;
    size_t pauses_left = published ? published->steps.count * PAUSES_PER_STEP : 0;
    uint64_t end_ticket = atomic_load(&worker->engine->mailbox.next_ticket);
    while (shards) {
        unsigned shard = shards_first(shards);
        shards &= ~shard_bit(shard);
        wait_for_turn(&worker->engine->stations[shard].reader, own_ticket, &pauses_left);
        run_shard(worker, shard, end_ticket, &shards);
    }
    /* Only now, because the journal may make a system call, and no shard should wait for that. */
    if (worker->owes_outlet_run) {
        worker->owes_outlet_run = false;
        outlet_run(worker->engine);
    }
}
