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

/* Frees an entry that is in no table, with its value. */
void entry_discard(struct shard *shard, struct entry *entry);
