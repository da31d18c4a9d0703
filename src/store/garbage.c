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

/* Returns false if its value is large, and then gives what is left of that. */
static bool free_entry(struct entry *entry, struct garbage_value *rest)
{
    bool is_gone = entry->is_inline;
    if (!is_gone) {
        *rest = (struct garbage_value){entry->type, entry->words[0]};
        is_gone =
            value_classes[rest->type]->free_some(&rest->value, &(size_t){FREE_AT_ONCE_BUDGET});
    }
    memory_free(entry, entry_size(entry));
    return is_gone;
}

static void free_flushed_entry(void *context, void *entry)
{
    struct garbage *garbage = context;
    struct garbage_value rest;
    if (free_entry(entry, &rest))
        garbage->freed_count++;
    else
        *VECTOR_PUSH(&garbage->values) = rest;
}

void shard_free_garbage(struct shard *shard, size_t *budget)
{
    struct garbage *garbage = &shard->garbage;
    while (*budget > 0 && shard_has_garbage(shard)) {
        if (garbage->values.count > 0) {
            struct garbage_value *last = &garbage->values.items[garbage->values.count - 1];
            if (value_classes[last->type]->free_some(&last->value, budget)) {
                garbage->values.count--;
                garbage->freed_count++;
            }
        } else {
            struct table *last = &garbage->tables.items[garbage->tables.count - 1];
            if (table_clear_some(last, budget, free_flushed_entry, garbage))
                garbage->tables.count--;
        }
    }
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

void entry_discard(struct shard *shard, struct entry *entry)
{
    struct garbage_value rest;
    if (free_entry(entry, &rest))
        return;
    shard_keep_pace(shard);
    *VECTOR_PUSH(&shard->garbage.values) = rest;
}

void shard_discard_keys(struct shard *shard, struct table keys)
{
    shard_keep_pace(shard);
    *VECTOR_PUSH(&shard->garbage.tables) = keys;
}
