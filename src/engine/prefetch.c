/* A key costs two dependent cache misses, bucket and then entry, and a collection a third. Each
 * stage here is a tight loop over a group of keys, so that their misses overlap. Prefetching a few
 * commands ahead between handlers would not do: a prefetch that misses the TLB holds up the
 * instructions behind it, and only a short loop fits many such page walks in the CPU's window. */

#include "prefetch.h"

#include "skerry/store/entry.h"

enum { GROUP_KEYS = 128 };

struct group {
    struct table_probe probes[GROUP_KEYS];
    size_t probe_count;
    const struct entry *entries[GROUP_KEYS];
    size_t entry_count;
    bool has_collections;
};

static size_t load_buckets(struct group *group, const struct batch *batch, const uint32_t *steps,
                           size_t count)
{
    size_t taken = 0, key_count = 0;
    for (; taken < count; taken++) {
        const struct step *step = &batch->steps.items[steps[taken]];
        if (taken > 0 && key_count + step->key_count > GROUP_KEYS)
            break;
        const struct planned_key *keys = batch->keys.items + step->first_key;
        for (size_t i = 0; i < MIN(step->key_count, GROUP_KEYS); i++)
            group->probes[key_count++] = table_probe_begin(keys[i].table, keys[i].hash);
        group->has_collections |= step->command->has_collection_keys;
    }
    group->probe_count = key_count;
    return taken;
}

static void load_lines(const void *block)
{
    /* An allocation need not start on a cache line. */
    __builtin_prefetch(block);
    __builtin_prefetch((const char *)block + CACHE_LINE - 1);
}

/* Keeps the probes of keys that overflowed their bucket for another round. */
static void load_entries(struct group *group)
{
    size_t kept = 0, found = group->entry_count;
    for (size_t i = 0; i < group->probe_count; i++) {
        struct table_probe probe = group->probes[i];
        const struct entry *entry = probe.bucket ? table_probe_advance(&probe) : NULL;
        if (entry) {
            load_lines(entry);
            group->entries[found++] = entry;
        } else if (probe.bucket) {
            group->probes[kept++] = probe;
        }
    }
    group->probe_count = kept;
    group->entry_count = found;
}

static void load_values(const struct group *group)
{
    for (size_t i = 0; i < group->entry_count; i++)
        if (!group->entries[i]->is_inline)
            load_lines(form_body(group->entries[i]->words[0].form));
}

size_t prefetch_steps(const struct batch *batch, const uint32_t *steps, size_t count)
{
    struct group group;
    group.entry_count = 0;
    group.has_collections = false;
    size_t taken = load_buckets(&group, batch, steps, count);
    while (group.probe_count > 0)
        load_entries(&group);
    if (group.has_collections)
        load_values(&group);
    return taken;
}
