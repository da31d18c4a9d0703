/* A key costs two dependent cache misses, bucket and then entry, and a collection a third. Each
 * stage here works out the addresses for a group of keys, and then asks for them all in one burst.
 * A prefetch that misses the TLB holds up the instructions behind it, so only a loop that does
 * nothing else fits many page walks in the CPU's window. */

#include "prefetch.h"

#include "skerry/store/shard.h"

enum { GROUP_KEYS = 128 };

struct lookup {
    struct table_probe probe;
    struct planned_key *key;
};

struct group {
    struct lookup lookups[GROUP_KEYS]; /* those that have not ended */
    size_t lookup_count;
    const struct entry *entries[GROUP_KEYS];
    size_t entry_count;
    const void *lines[2 * GROUP_KEYS]; /* of the next burst */
    bool has_collections;
    bool only_writes_entries;
};

/* GCC drops a call to a function that only prefetches. */
static ALWAYS_INLINE void load_lines(const void *const *lines, size_t count)
{
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(lines[i]);
}

/* A line that another core has would otherwise come as a shared copy, and be asked for again. */
static ALWAYS_INLINE void load_lines_to_write(const void *const *lines, size_t count)
{
    for (size_t i = 0; i < count; i++) {
#if defined(__x86_64__)
        /* Compilers leave this out for the baseline, though CPUs without it just skip it. */
        __asm__ volatile("prefetchw (%0)" : : "r"(lines[i]));
#else
        __builtin_prefetch(lines[i], 1);
#endif
    }
}

/* Adds the one or two lines that a block's first 64 bytes lie in. Returns the new count. */
static size_t add_block(const void **lines, size_t count, const void *block)
{
    lines[count] = block;
    lines[count + 1] = (const char *)block + CACHE_LINE;
    return count + 1 + ((uintptr_t)block % CACHE_LINE != 0);
}

static size_t load_buckets(struct group *group, struct batch *batch, const uint32_t *steps,
                           size_t step_count)
{
    size_t taken = 0, count = 0;
    uint32_t flags = 0;
    bool has_collections = false;
    for (; taken < step_count; taken++) {
        const struct step *step = &batch->steps.items[steps[taken]];
        if (taken > 0 && count + step->key_count > GROUP_KEYS)
            break;
        struct planned_key *key = batch->keys.items + step->first_key;
        for (const struct planned_key *end = key + MIN(step->key_count, GROUP_KEYS); key < end;
             key++) {
            struct table_probe probe = table_probe_begin(&key->database->keys, key->hash);
            group->lookups[count] = (struct lookup){probe, key};
            group->lines[count] = probe.bucket;
            count += probe.bucket != NULL;
        }
        flags |= step->command->row.flags;
        has_collections |= step->command->has_collection_keys;
    }
    load_lines(group->lines, count);
    group->lookup_count = count;
    group->has_collections = has_collections;
    group->only_writes_entries = (flags & (READS | WRITES)) == WRITES && !has_collections;
    return taken;
}

/* Keeps the lookups of keys that overflowed their bucket for another round. */
static void load_entries(struct group *group)
{
    size_t kept = 0, found = group->entry_count, line_count = 0;
    for (size_t i = 0; i < group->lookup_count; i++) {
        struct lookup lookup = group->lookups[i];
        struct entry *entry = table_probe_advance(&lookup.probe);
        if (entry) {
            lookup.key->guess = database_guess(lookup.key->database, entry);
            group->entries[found++] = entry;
            line_count = add_block(group->lines, line_count, entry);
        } else if (lookup.probe.bucket) {
            group->lines[line_count++] = lookup.probe.bucket;
            group->lookups[kept++] = lookup;
        }
    }
    if (group->only_writes_entries)
        load_lines_to_write(group->lines, line_count);
    else
        load_lines(group->lines, line_count);
    group->lookup_count = kept;
    group->entry_count = found;
}

static void load_values(struct group *group)
{
    size_t line_count = 0;
    for (size_t i = 0; i < group->entry_count; i++)
        if (!group->entries[i]->is_inline)
            line_count =
                add_block(group->lines, line_count, form_body(group->entries[i]->words[0].form));
    load_lines(group->lines, line_count);
}

size_t prefetch_steps(struct batch *batch, const uint32_t *steps, size_t count)
{
    struct group group;
    group.entry_count = 0;
    size_t taken = load_buckets(&group, batch, steps, count);
    while (group.lookup_count > 0)
        load_entries(&group);
    if (group.has_collections)
        load_values(&group);
    return taken;
}
