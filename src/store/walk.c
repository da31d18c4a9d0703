#include "skerry/store/walk.h"

void walk_begin(struct shard *shard, walk_saver *save, void *context)
{
    INVARIANT(!walk_is_running(shard));
    shard->walk = (struct walk){.save = save, .context = context, .mark = !shard->walk.mark};
    for (unsigned i = 0; i < shard->database_count; i++)
        shard->databases[i].walk = (struct walk_position){true, i, 0};
}

struct visit {
    struct walk *walk;
    unsigned number;
};

static void save_if_unsaved(void *context, void *item)
{
    const struct visit *visit = context;
    struct entry *entry = item;
    if (entry->snapshot_mark != visit->walk->mark) {
        entry->snapshot_mark = visit->walk->mark;
        visit->walk->save(visit->walk->context, visit->number, entry);
    }
}

void walk_save_early(struct key *key)
{
    struct visit visit = {&key->database->shard->walk, key->database->walk.number};
    save_if_unsaved(&visit, key->entry);
}

static void advance_in(struct shard *shard, const struct table *keys,
                       struct walk_position *position, size_t entry_count)
{
    struct visit visit = {&shard->walk, position->number};
    position->cursor = table_scan(keys, position->cursor, entry_count, save_if_unsaved, &visit);
    position->is_pending = position->cursor != 0;
}

bool walk_advance(struct shard *shard, size_t entry_count)
{
    struct walk *walk = &shard->walk;
    if (walk->flushed.count > 0) {
        struct flushed_keys *last = &walk->flushed.items[walk->flushed.count - 1];
        advance_in(shard, &last->keys, &last->position, entry_count);
        if (!last->position.is_pending) {
            *VECTOR_PUSH(&shard->garbage_tables) = last->keys;
            walk->flushed.count--;
        }
        return false;
    }
    for (unsigned i = 0; i < shard->database_count; i++) {
        struct database *database = &shard->databases[i];
        if (database->walk.is_pending && database->keys.count > 0) {
            advance_in(shard, &database->keys, &database->walk, entry_count);
            return false;
        }
        database->walk.is_pending = false;
    }
    VECTOR_FREE(&walk->flushed);
    walk->save = NULL;
    return true;
}
