/* One shard's side of a snapshot. An entry is saved once its mark equals the shard's. Beginning a
 * walk flips the shard's mark, which makes every entry unsaved; a new entry is born saved. */
#pragma once

#include "skerry/store/shard.h"

void walk_begin(struct shard *shard, walk_saver *save, void *context);

static inline bool walk_is_running(const struct shard *shard)
{
    return shard->walk.save != NULL;
}

/* Goes on for about `entry_count` entries, but saves no more once they have come to `bytes`.
 * Returns true when the walk is over. */
bool walk_advance(struct shard *shard, size_t entry_count, size_t bytes);

void walk_save_early(struct key *key);

/* Must come before any change to a key. */
static inline void walk_before_change(struct key *key)
{
    if (key->entry && UNLIKELY(key->entry->snapshot_mark != key->database->shard->walk.mark))
        walk_save_early(key);
}
