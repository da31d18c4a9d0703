#include "claims.h"

struct claim {
    shard_set shards;
    size_t key_count;
    uint16_t cells[];
};

static uint16_t cell_of(const struct planned_key *key)
{
    return (uint16_t)(key->hash % CLAIM_FILTER_SIZE);
}

static void count_claim(struct claims *claims, const struct claim *claim, int change)
{
    for (size_t i = 0; i < claim->key_count; i++)
        atomic_fetch_add(&claims->by_key[claim->cells[i]], (uint32_t)change);
    SHARDS_FOR_EACH (shard, claim->shards)
        atomic_fetch_add(&claims->by_shard[shard], (uint32_t)change);
    atomic_fetch_add(&claims->total, (uint32_t)change);
}

struct claim *claims_add(struct claims *claims, const struct planned_key *keys, size_t key_count,
                         shard_set shards)
{
    struct claim *claim = memory_alloc(sizeof *claim + key_count * sizeof(uint16_t));
    claim->shards = shards;
    claim->key_count = key_count;
    for (size_t i = 0; i < key_count; i++)
        claim->cells[i] = cell_of(&keys[i]);
    count_claim(claims, claim, 1);
    return claim;
}

void claims_remove(struct claims *claims, struct claim *claim)
{
    count_claim(claims, claim, -1);
    memory_free(claim, sizeof *claim + claim->key_count * sizeof(uint16_t));
}

static bool touches_a_claim(struct claims *claims, const struct batch *batch)
{
    /* A chore, an eviction or a job may open any key of its shard. */
    for (size_t i = 0; i < batch->lead_step_count; i++)
        if (atomic_load(&claims->by_shard[batch->steps.items[i].part]))
            return true;
    for (size_t i = 0; i < batch->keys.count; i++)
        if (atomic_load(&claims->by_key[cell_of(&batch->keys.items[i])]))
            return true;
    return false;
}

void claims_widen_batch(struct claims *claims, struct batch *batch)
{
    if (LIKELY(atomic_load(&claims->total) == 0) || !touches_a_claim(claims, batch))
        return;
    for (unsigned shard = 0; shard < batch->local_part; shard++)
        if (atomic_load(&claims->by_shard[shard]))
            batch->joint_shards |= shard_bit(shard);
    batch->shards |= batch->joint_shards;
}
