#include "skerry/store/shard.h"

#include "entry_internal.h"
#include "skerry/store/interest.h"

enum {
    /* A sweep's rest grows with its cost, so that it takes at most about a tenth of a core. */
    SHORTEST_REST_MS = 10,
    LONGEST_REST_MS = 500,
    SWEEP_COST_PER_REST_MS = 10000,
};

static inline struct bytes entry_key_of_item(const void *entry)
{
    return entry_key(entry);
}

void shard_init(struct shard *shard, unsigned database_count)
{
    *shard = (struct shard){
        .databases = memory_alloc_zeroed(database_count * sizeof(struct database)),
        .database_count = database_count,
        .expiry_due_ms = TABLE_NEVER,
    };
    for (unsigned i = 0; i < database_count; i++) {
        shard->databases[i].shard = shard;
        table_init(&shard->databases[i].keys, entry_key_of_item);
        interests_init(&shard->databases[i].interests);
    }
}

void shard_destroy(struct shard *shard)
{
    INVARIANT(!shard->walk.save);
    for (unsigned i = 0; i < shard->database_count; i++) {
        INVARIANT(shard->databases[i].interests.count == 0);
        database_flush(&shard->databases[i], false);
    }
    shard_free_garbage(shard, &(size_t){SIZE_MAX});
    memory_free(shard->databases, shard->database_count * sizeof(struct database));
}

NO_INLINE void database_open(struct database *database, struct bytes name, uint64_t hash,
                             struct key *key)
{
    *key = (struct key){name, hash, database,
                        table_find_with(&database->keys, hash, name, entry_key_of_item)};
}

/* ---- Whole databases ---- */

static void free_entry_now(void *context, void *item)
{
    (void)context;
    struct entry *entry = item;
    if (!entry->is_inline)
        value_free(entry->type, &entry->words[0]);
    memory_free(entry, entry_size(entry));
}

void database_flush(struct database *database, bool lazily)
{
    if (database->walk.is_pending && database->keys.count > 0)
        *VECTOR_PUSH(&database->shard->walk.flushed) =
            (struct flushed_keys){database->keys, database->walk};
    else if (lazily && database->keys.count > 0)
        shard_discard_keys(database->shard, database->keys);
    else
        table_clear(&database->keys, free_entry_now, NULL);
    *database = (struct database){.interests = database->interests,
                                  .shard = database->shard,
                                  .departures = database->departures + 1};
    table_init(&database->keys, entry_key_of_item);
}

void database_swap(struct database *first, struct database *second)
{
    struct database old_first = *first, old_second = *second;
    *first = old_second;
    *second = old_first;
    first->interests = old_first.interests;
    second->interests = old_second.interests;
    first->departures = old_first.departures + 1;
    second->departures = old_second.departures + 1;
    database_note_use(first);
    database_note_use(second);
}

/* ---- The expiry sweep ---- */

struct sweep {
    int64_t now_ms;
    entry_list *expired;
};

static int64_t sweep_entry(void *context, void *item)
{
    struct sweep *sweep = context;
    struct entry *entry = item;
    int64_t deadline_ms = entry_next_deadline_ms(entry);
    if (deadline_ms >= sweep->now_ms)
        return due_after(deadline_ms);
    *VECTOR_PUSH(sweep->expired) = entry;
    return TABLE_NEVER;
}

static void end_pass(struct shard *shard, int64_t now_ms)
{
    shard->expiry_due_ms = TABLE_NEVER;
    for (unsigned i = 0; i < shard->database_count; i++)
        shard->expiry_due_ms = MIN(shard->expiry_due_ms, shard->databases[i].keys.due_ms);
    int64_t rest_ms = SHORTEST_REST_MS + (int64_t)(shard->sweep_cost / SWEEP_COST_PER_REST_MS);
    shard->rest_until_ms = now_ms + MIN(rest_ms, LONGEST_REST_MS);
    shard->sweep_database = 0;
    shard->sweep_cost = 0;
}

unsigned shard_find_expired(struct shard *shard, int64_t now_ms, size_t *budget,
                            entry_list *expired)
{
    for (; shard->sweep_database < shard->database_count; shard->sweep_database++) {
        unsigned number = shard->sweep_database;
        struct table *keys = &shard->databases[number].keys;
        if (keys->due_ms > now_ms)
            continue;
        size_t before = *budget;
        struct sweep sweep = {now_ms, expired};
        shard->sweep_database += table_sweep(keys, now_ms, budget, sweep_entry, &sweep);
        shard->sweep_cost += before - *budget;
        return number;
    }
    end_pass(shard, now_ms);
    return 0;
}
