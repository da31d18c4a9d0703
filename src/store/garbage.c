/* Large values and flushed tables, which are freed a little at a time.
 *
 * Commands such as SUNIONSTORE make garbage faster than fixed slices free it. So while there is
 * any, the shard frees a block for each that the server has gained. That is work in proportion to
 * what the commands did, and deleting alone causes none. */

#include "entry_internal.h"
#include "skerry/store/shard.h"

enum {
    /* A value of more allocations than this is freed in the background. */
    FREE_AT_ONCE_BUDGET = 64,
    PACING_BUDGET = 256,
};

size_t shard_garbage_count(const struct shard *shard)
{
    const struct garbage *garbage = &shard->garbage;
    size_t count = garbage->values.count;
    for (size_t i = 0; i < garbage->tables.count; i++)
        count += garbage->tables.items[i].count;
    return count;
}

static void discard_entry(void *context, void *entry)
{
    struct shard *shard = context;
    size_t value_count = shard->garbage.values.count;
    entry_discard(shard, entry);
    /* A key whose value is large is counted when that has gone. */
    shard->garbage.freed_count += shard->garbage.values.count == value_count;
}

void shard_free_garbage(struct shard *shard, size_t *budget)
{
    struct garbage *garbage = &shard->garbage;
    garbage->is_freeing = true;
    while (*budget > 0 && shard_has_garbage(shard)) {
        if (garbage->values.count > 0) {
            struct garbage_value *last = &garbage->values.items[garbage->values.count - 1];
            if (value_classes[last->type]->free_some(&last->value, budget)) {
                garbage->values.count--;
                garbage->freed_count++;
            }
        } else {
            struct table *last = &garbage->tables.items[garbage->tables.count - 1];
            if (table_clear_some(last, budget, discard_entry, shard))
                garbage->tables.count--;
        }
    }
    garbage->is_freeing = false;
    if (!shard_has_garbage(shard)) {
        VECTOR_FREE(&garbage->values);
        VECTOR_FREE(&garbage->tables);
    }
}

void shard_keep_pace(struct shard *shard)
{
    struct garbage *garbage = &shard->garbage;
    int64_t blocks = memory_blocks(), own_blocks = memory_thread_blocks();
    int64_t gained = blocks - garbage->paced_blocks, freed = 0;
    while (shard_has_garbage(shard) && freed < gained) {
        shard_free_garbage(shard, &(size_t){PACING_BUDGET});
        freed = own_blocks - memory_thread_blocks();
    }
    garbage->paced_blocks = blocks - freed;
}

size_t shard_take_freed_count(struct shard *shard)
{
    size_t count = shard->garbage.freed_count;
    shard->garbage.freed_count = 0;
    return count;
}

void shard_discard(struct shard *shard, enum value_type type, union value value)
{
    size_t budget = FREE_AT_ONCE_BUDGET;
    if (value_classes[type]->free_some(&value, &budget))
        return;
    if (!shard->garbage.is_freeing)
        shard_keep_pace(shard);
    *VECTOR_PUSH(&shard->garbage.values) = (struct garbage_value){type, value};
}

void shard_discard_keys(struct shard *shard, struct table keys)
{
    shard_keep_pace(shard);
    *VECTOR_PUSH(&shard->garbage.tables) = keys;
}
