/* The clients that care about a key, whether or not it exists. The engine owns the links. */
#pragma once

#include "skerry/base/chain.h"
#include "skerry/store/shard.h"

struct interest {
    struct database *database;
    struct chain watches;      /* WATCH */
    struct chain waits;        /* blocked clients, longest waiting first */
    size_t removal_wait_count; /* those of them that also wake when the key goes */
    bool is_ready;             /* it changed, and its blocked clients have not had their turn yet */
    uint64_t hash;
    size_t name_size;
    char name[];
};

static inline struct bytes interest_name(const struct interest *interest)
{
    return (struct bytes){interest->name, interest->name_size};
}

void interests_init(struct table *interests);

/* NULL if nobody cares. */
static inline struct interest *interest_find(const struct key *key)
{
    const struct table *interests = &key->database->interests;
    return LIKELY(interests->count == 0) ? NULL : table_find(interests, key->hash, key->name);
}

struct interest *interest_ensure(const struct key *key);

/* Frees the interest if its chains are empty and it is not ready. */
void interest_release(struct interest *interest);
