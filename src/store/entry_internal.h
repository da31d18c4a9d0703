#pragma once

#include "skerry/store/shard.h"

static inline size_t entry_size(const struct entry *entry)
{
    struct bytes key = entry_key(entry);
    size_t before_key = (size_t)(key.data - (const char *)entry);
    return before_key + key.size + (entry->is_inline ? entry->inline_string_size : 0);
}

/* The first millisecond in which something with this deadline is gone. */
static inline int64_t due_after(int64_t deadline_ms)
{
    return deadline_ms == NO_DEADLINE ? TABLE_NEVER : deadline_ms + 1;
}

/* The key's own deadline or that of a field, whichever may come first. */
static inline int64_t entry_next_deadline_ms(const struct entry *entry)
{
    int64_t deadline_ms = entry_deadline_ms(entry);
    if (!entry->has_field_deadlines)
        return deadline_ms;
    int64_t field_deadline_ms = value_classes[entry->type]->next_deadline_ms(&entry->words[0]);
    return MIN(deadline_ms, field_deadline_ms);
}

static inline void database_note_use(struct database *database)
{
    struct shard *shard = database->shard;
    shard->used_database_count =
        MAX(shard->used_database_count, (unsigned)(database - shard->databases) + 1);
}

/* Frees an entry that is in no table. Most of a large value is left to shard_free_garbage. */
void entry_discard(struct shard *shard, struct entry *entry);
