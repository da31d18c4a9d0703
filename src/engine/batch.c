#include "batch.h"

/* Room beyond this was for an unusual batch, and is given back. */
enum { KEPT_BYTES = 256 * 1024 };

#define RESET_VECTOR(vector, kept_bytes)                                                \
    ((vector)->capacity * VECTOR_ITEM_SIZE(vector) > (kept_bytes) ? VECTOR_FREE(vector) \
                                                                  : (void)((vector)->count = 0))

static size_t batch_size(unsigned shard_count)
{
    return sizeof(struct batch) + (shard_count + 1) * sizeof(struct part);
}

struct batch *batch_create(struct worker *worker, unsigned shard_count)
{
    struct batch *batch = memory_alloc_lines(batch_size(shard_count));
    batch->worker = worker;
    batch->local_part = shard_count;
    return batch;
}

struct split *batch_split_at(const struct batch *batch, uint32_t step)
{
    struct split *split = batch->splits.items;
    for (size_t count = batch->splits.count; count > 1; count -= count / 2)
        split += split[count / 2].first_step <= step ? count / 2 : 0;
    return split;
}

static void reset_part(struct part *part, size_t kept_bytes)
{
    RESET_VECTOR(&part->steps, kept_bytes);
    RESET_VECTOR(&part->reply_ends, kept_bytes);
    RESET_VECTOR(&part->deliveries, kept_bytes);
    RESET_VECTOR(&part->effects, kept_bytes);
    RESET_VECTOR(&part->piece_times, kept_bytes);
    if (part->reply.text.capacity > kept_bytes)
        reply_free(&part->reply);
    else
        reply_clear(&part->reply);
    if (part->effect_bytes.capacity > kept_bytes)
        buffer_free(&part->effect_bytes);
    part->effect_bytes.size = 0;
    part->gathered_effects = part->gathered_bytes = part->collected = 0;
}

static void reset_plan(struct batch *batch, size_t kept_bytes)
{
    for (size_t i = 0; i < batch->inputs.count; i++)
        blob_release(batch->inputs.items[i]);
    RESET_VECTOR(&batch->inputs, kept_bytes);
    RESET_VECTOR(&batch->jobs, kept_bytes);
    RESET_VECTOR(&batch->journal_events, kept_bytes);
    RESET_VECTOR(&batch->shares, kept_bytes);
    RESET_VECTOR(&batch->steps, kept_bytes);
    RESET_VECTOR(&batch->splits, kept_bytes);
    RESET_VECTOR(&batch->args, kept_bytes);
    RESET_VECTOR(&batch->keys, kept_bytes);
    RESET_VECTOR(&batch->deliveries, kept_bytes);
    batch->shards = batch->joint_shards = 0;
    batch->journal_offset = batch->lead_step_count = 0;
    batch->has_chore = batch->was_observed = batch->is_unsecured = false;
}

void batch_reset(struct batch *batch)
{
    /* The more shards there are, the less of a batch each one gets. */
    size_t kept_part_bytes = MAX(KEPT_BYTES / batch->local_part, KEPT_BYTES / 64);
    SHARDS_FOR_EACH (shard, batch->shards)
        reset_part(&batch->parts[shard], kept_part_bytes);
    if (batch->parts[batch->local_part].steps.count > 0)
        reset_part(&batch->parts[batch->local_part], KEPT_BYTES);
    reset_plan(batch, KEPT_BYTES);
}

void batch_release_room(struct batch *batch)
{
    for (unsigned i = 0; i <= batch->local_part; i++)
        reset_part(&batch->parts[i], 0);
    reset_plan(batch, 0);
}

void batch_destroy(struct batch *batch)
{
    batch_release_room(batch);
    memory_free_lines(batch, batch_size(batch->local_part));
}
