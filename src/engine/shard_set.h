#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* One bit for each shard, or for each worker. */
typedef unsigned __int128 shard_set;

static inline shard_set shard_bit(unsigned index)
{
    return (shard_set)1 << index;
}

/* The set must not be empty. */
static inline unsigned shards_first(shard_set set)
{
    return (uint64_t)set ? (unsigned)__builtin_ctzll((uint64_t)set)
                         : 64 + (unsigned)__builtin_ctzll((uint64_t)(set >> 64));
}

static inline bool shards_are_several(shard_set set)
{
    return (set & (set - 1)) != 0;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): `index` is declared here. */
#define SHARDS_FOR_EACH(index, set)                                                       \
    for (shard_set index##_rest = (set); index##_rest; index##_rest &= index##_rest - 1)  \
        for (unsigned index = shards_first(index##_rest), index##_once = 1; index##_once; \
             index##_once = 0)
/* NOLINTEND(bugprone-macro-parentheses) */

static inline unsigned shards_count(shard_set set)
{
    unsigned count = 0;
    for (; set; set &= set - 1)
        count++;
    return count;
}

/* A set that any thread adds to. Every access is sequentially consistent, so that of two threads
 * that each write one variable and then read the other's, at least one sees the other's write. */
struct shared_set {
    _Atomic uint64_t halves[2];
};

static inline void shared_set_add(struct shared_set *set, unsigned index)
{
    atomic_fetch_or(&set->halves[index / 64], (uint64_t)1 << index % 64);
}

static inline bool shared_set_is_empty(struct shared_set *set)
{
    return !atomic_load(&set->halves[0]) && !atomic_load(&set->halves[1]);
}

static inline shard_set shared_set_take(struct shared_set *set)
{
    if (shared_set_is_empty(set))
        return 0;
    uint64_t low = atomic_exchange(&set->halves[0], 0);
    return (shard_set)atomic_exchange(&set->halves[1], 0) << 64 | low;
}
