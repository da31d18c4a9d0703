#include "skerry/store/walk.h"

#include "entry_internal.h"

enum { PREFETCHED_BYTES = 8 * CACHE_LINE };

void walk_begin(struct shard *shard, walk_saver *save, void *context)
{
    INVARIANT(!walk_is_running(shard));
    shard->walk = (struct walk){.save = save, .context = context, .mark = !shard->walk.mark};
    for (unsigned i = 0; i < shard->database_count; i++)
        shard->databases[i].walk = (struct walk_position){true, i, 0};
}

static size_t save(struct walk *walk, unsigned number, struct entry *entry)
{
    entry->snapshot_mark = walk->mark;
    return walk->save(walk->context, number, entry);
}

void walk_save_early(struct key *key)
{
    save(&key->database->shard->walk, key->database->walk.number, key->entry);
}

struct stride {
    bool mark;
    entry_list unsaved;
};

/* The rest of each entry is loaded while the scan goes on, so that saving them waits for none. */
static void collect_if_unsaved(void *context, void *item)
{
    struct stride *stride = context;
    struct entry *entry = item;
    if (entry->snapshot_mark == stride->mark)
        return;
    *VECTOR_PUSH(&stride->unsaved) = entry;
    size_t size = MIN(entry_size(entry), PREFETCHED_BYTES);
    for (size_t offset = CACHE_LINE; offset < size + CACHE_LINE; offset += CACHE_LINE)
        __builtin_prefetch((char *)entry + MIN(offset, size - 1));
    if (!entry->is_inline)
        __builtin_prefetch(form_body(entry->words[0].form));
}

static void advance_in(struct shard *shard, const struct table *keys,
                       struct walk_position *position, size_t entry_count, size_t bytes)
{
    struct stride stride = {shard->walk.mark};
    VECTOR_RESERVE(&stride.unsaved, 2 * entry_count);
    uint32_t next = table_scan(keys, position->cursor, entry_count, collect_if_unsaved, &stride);
    size_t saved = 0;
    for (size_t total = 0; saved < stride.unsaved.count && total < bytes; saved++)
        total += save(&shard->walk, position->number, stride.unsaved.items[saved]);
    /* Otherwise the next stride starts at the same place, and skips those that are marked now. */
    if (saved == stride.unsaved.count) {
        position->cursor = next;
        position->is_pending = next != 0;
    }
    VECTOR_FREE(&stride.unsaved);
}

bool walk_advance(struct shard *shard, size_t entry_count, size_t bytes)
{
    struct walk *walk = &shard->walk;
    if (walk->flushed.count > 0) {
        struct flushed_keys *last = &walk->flushed.items[walk->flushed.count - 1];
        advance_in(shard, &last->keys, &last->position, entry_count, bytes);
        if (!last->position.is_pending) {
            shard_discard_keys(shard, last->keys);
            walk->flushed.count--;
        }
        return false;
    }
    for (unsigned i = 0; i < shard->database_count; i++) {
        struct database *database = &shard->databases[i];
        if (database->walk.is_pending && database->keys.count > 0) {
            advance_in(shard, &database->keys, &database->walk, entry_count, bytes);
            return false;
        }
        database->walk.is_pending = false;
    }
    VECTOR_FREE(&walk->flushed);
    walk->save = NULL;
    return true;
}
