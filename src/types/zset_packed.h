/* The packed form of a sorted set: members and scores alternate, in order.
 *
 *     | member | score | member | score | ...
 *
 * A whole score takes 0 to 7 bytes, as a little-endian integer with the sign in its lowest bit. Any
 * other takes the 8 bytes of its double. */
#pragma once

#include "skerry/containers/packed.h"
#include "skerry/types/zset.h"

static inline size_t zset_packed_count(const struct packed *packed)
{
    return packed_count(packed) / 2;
}

/* Returns the entry at `*offset` and steps past it. */
struct zset_entry zset_packed_next(const struct packed *packed, size_t *offset);

/* The offset of the entry that is `count` past the one at `offset`. */
size_t zset_packed_skip(const struct packed *packed, size_t offset, size_t count);

/* Sets the slot's score, offset and rank if its member is found. */
bool zset_packed_find(const struct packed *packed, struct zset_slot *slot);

size_t zset_packed_count_below_score(const struct packed *packed, double score, bool or_equal);
size_t zset_packed_count_below_member(const struct packed *packed, struct bytes member,
                                      bool or_equal);

/* Whether the container could take `member` with any score. */
bool zset_packed_has_room(const struct packed *packed, struct bytes member);

/* Both return the sequence, which may have moved. An inserted member must be absent. */
struct packed *zset_packed_insert(struct packed *packed, struct zset_entry entry);
struct packed *zset_packed_remove(struct packed *packed, size_t offset, size_t count);
