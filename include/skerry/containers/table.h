/* A hash table of pointers to items that hold their own keys. It grows and shrinks one segment at
 * a time (extendible hashing), so no operation moves more than about 1,600 items.
 *
 *     directory            segment: up to 224 buckets       bucket: one cache line
 *     +----+               +----+----+----+-- --+----+      +--------+-----+----------+----------+
 *     | 00 | ------------> |    |    |    | ... |    |      | 8 tags | due | overflow | 8 items, |
 *     | 01 | --/           +----+----+----+-- --+----+      |        |     |  count   | 48 bits  |
 *     | 10 | ------------> ...                              +--------+-----+----------+----------+
 *     | 11 | ------------> ...
 *
 * The top 32 bits of a key's hash are its *place*. Their first bits choose the segment and the rest
 * choose the home bucket, so the table is ordered by place at every size. That makes a place a scan
 * cursor which survives any resizing. An item whose home is full goes in the next bucket with room,
 * and each bucket that it passes counts it, so a search knows when to stop.
 *
 * Items may fall *due* (expire). Each bucket and segment keeps a lower bound of its items' times,
 * so a sweep reads only the items near one that is due.
 *
 * The table never owns its items. Every `hash` argument is keyhash() of the key. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"
#include "skerry/base/compiler.h"
#include "skerry/base/keyhash.h"
#include "skerry/containers/bucket.h"

typedef struct bytes table_key_reader(const void *item);

/* Neighbouring directory rows repeat a segment that is shallower than the directory. Only the
 * first of them keeps `count` and `due_ms`. */
struct segment {
    struct bucket *buckets;
    int64_t due_ms;
    uint16_t bucket_count;
    uint16_t count;
    uint8_t depth; /* how many leading bits of place its items share */
};

struct table {
    struct segment *directory; /* NULL while the table is empty */
    table_key_reader *key_of;
    size_t count;
    size_t allocated_bytes; /* directory and buckets, without the items */
    int64_t due_ms;         /* nothing is due before this */
    int64_t sweep_due_ms;   /* the same, for the part that the current sweep has passed */
    uint32_t sweep_place;
    uint32_t deepest_segments; /* how many are as deep as the directory */
    uint8_t depth;
};

#define TABLE_NEVER INT64_MAX

/* An empty table owns no memory. */
void table_init(struct table *table, table_key_reader *key_of);

/* Returns the item with this key, or NULL. */
void *table_find(const struct table *table, uint64_t hash, struct bytes key);

/* The item's key must be absent. */
void table_insert(struct table *table, uint64_t hash, void *item);

/* The item must be present. It is not read, so it may have been freed already. */
void table_remove(struct table *table, uint64_t hash, const void *item);

/* Puts `item` in the slot of `old_item`, which has the same key and is not read. */
void table_replace(struct table *table, uint64_t hash, const void *old_item, void *item);

/* A nearly uniform choice, or NULL if the table is empty. */
void *table_random(const struct table *table);

typedef void table_visitor(void *context, void *item);

/* Visits about `wanted` items from `cursor` on, and returns the next cursor; 0 starts and ends a
 * scan. An item that stays in the table for a whole scan is visited exactly once. The visitor must
 * not change the table. */
uint32_t table_scan(const struct table *table, uint32_t cursor, size_t wanted, table_visitor *visit,
                    void *context);

/* Walks a table that does not change meanwhile. Start from a zeroed iterator. */
struct table_iterator {
    size_t row;
    unsigned bucket, slot;
};

/* Returns NULL after the last item. */
void *table_next(const struct table *table, struct table_iterator *iterator);

/* The real size of the directory and the buckets. */
size_t table_allocated_bytes(const struct table *table);

/* The real size of all items, going by up to `samples` of them. `size_of` tells what size an item
 * was allocated with. */
size_t table_item_bytes(const struct table *table, size_t samples,
                        size_t (*size_of)(const void *item));

/* Hands items to `release` and frees the table, taking one from `budget` for each. Returns true
 * when the table is empty and usable again; until then, only this function may be called. */
bool table_clear_some(struct table *table, size_t *budget, table_visitor *release, void *context);
void table_clear(struct table *table, table_visitor *release, void *context);

/* Has a sweep look at `item` once `due_ms` has come. Call it when an item's time is set or moves
 * earlier; a time that moves later or goes away needs no call. */
void table_note_due(struct table *table, uint64_t hash, const void *item, int64_t due_ms);

/* Returns when the item is next due, or TABLE_NEVER. It must not change the table: to drop an item
 * that is due, collect it, return TABLE_NEVER, and remove it once table_sweep has returned. */
typedef int64_t table_sweeper(void *context, void *item);

/* Goes on with a pass over the items that may be due at `now_ms`, taking one from `budget` for each
 * item and each segment. Returns true when the pass is complete, which brings `due_ms` up to
 * date. */
bool table_sweep(struct table *table, int64_t now_ms, size_t *budget, table_sweeper *sweep,
                 void *context);

/* Like table_scan, but reads only buckets that may hold an item with a time, and brings their
 * bounds up to date. It stops at the end of a segment too, and may visit an item twice or miss it
 * if the table is resized. Adds about one to `cost` for each segment and each few buckets. */
uint32_t table_scan_timed(struct table *table, uint32_t cursor, size_t wanted, size_t *cost,
                          table_sweeper *sweep, void *context);

/* The lookup is inline so that the keyspace can have it compiled with its own key reader. */

static inline uint32_t table_place(uint64_t hash)
{
    return (uint32_t)(hash >> 32);
}

static inline struct segment *table_row(const struct table *table, uint32_t place)
{
    return &table->directory[(uint64_t)place >> (32 - table->depth)];
}

static inline unsigned segment_home(const struct segment *segment, uint32_t place)
{
    return (unsigned)((uint64_t)(uint32_t)(place << segment->depth) * segment->bucket_count >> 32);
}

static inline unsigned segment_after(const struct segment *segment, unsigned index)
{
    return index + 1 == segment->bucket_count ? 0 : index + 1;
}

static ALWAYS_INLINE void *table_find_with(const struct table *table, uint64_t hash,
                                           struct bytes key, table_key_reader *key_of)
{
    if (!table->directory)
        return NULL;
    const struct segment *segment = table_row(table, table_place(hash));
    unsigned index = segment_home(segment, table_place(hash));
    for (unsigned left = segment->bucket_count; left > 0; left--) {
        const struct bucket *bucket = &segment->buckets[index];
        for (slot_set slots = bucket_match(bucket, bucket_tag(hash)); slots; slots &= slots - 1) {
            void *item = bucket_item(bucket, slot_first(slots));
            if (LIKELY(bytes_equal(key_of(item), key)))
                return item;
        }
        if (bucket->overflow == 0)
            break;
        index = segment_after(segment, index);
    }
    return NULL;
}

/* A lookup in stages, for prefetching: begin many, load their buckets, and advance each. */
struct table_probe {
    const struct bucket *bucket; /* the next to look at, or NULL */
    const struct bucket *end;    /* of its segment */
    uint8_t tag;
};

static inline struct table_probe table_probe_begin(const struct table *table, uint64_t hash)
{
    if (!table->directory)
        return (struct table_probe){0};
    const struct segment *segment = table_row(table, table_place(hash));
    const struct bucket *home = &segment->buckets[segment_home(segment, table_place(hash))];
    return (struct table_probe){home, segment->buckets + segment->bucket_count, bucket_tag(hash)};
}

/* Returns the item that the key probably has, without reading it. If the bucket has none, returns
 * NULL and moves on to the next one that may. */
static inline void *table_probe_advance(struct table_probe *probe)
{
    const struct bucket *bucket = probe->bucket;
    slot_set slots = bucket_match(bucket, probe->tag);
    probe->bucket = NULL;
    if (LIKELY(slots)) {
        if (UNLIKELY(slots & (slots - 1)))
            __builtin_prefetch(bucket_item(bucket, slot_first(slots & (slots - 1))));
        return bucket_item(bucket, slot_first(slots));
    }
    if (bucket->overflow && bucket + 1 < probe->end)
        probe->bucket = bucket + 1;
    return NULL;
}
