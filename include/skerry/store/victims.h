/* Chooses the keys that a shard evicts.
 *
 * Each database has a *hand* that goes round its table. One round looks at the next
 * `maxmemory-samples` keys for each victim, and takes the coldest of them all. Unlike random
 * samples, a hand passes no key over, and it reads the table in order. Under a volatile policy it
 * skips the segments and buckets in which nothing has a deadline. */
#pragma once

#include "skerry/base/settings.h"
#include "skerry/store/shard.h"

enum { VICTIMS_PER_ROUND = 16 };

struct victim {
    const struct entry *entry;
    struct database *database;
    int64_t warmth; /* the lower, the sooner it should go; comparable between shards */
};

/* Distinct keys, coldest first. Removing one leaves the others in place. */
struct victims {
    size_t count;
    struct victim items[VICTIMS_PER_ROUND];
};

/* How many of the shard's keys the policy may evict. */
size_t victims_count_candidates(const struct shard *shard, const struct settings *settings);

/* One round. It takes about one from `budget` for each key that it looks at, and finds none only if
 * there is no candidate or the budget ran out first. */
void victims_choose(struct shard *shard, const struct settings *settings, int64_t now_ms,
                    size_t *budget, struct victims *victims);
