/* Lets a blocked client whose keys span shards be served right after the command that feeds it,
 * exactly as one whose keys share a shard is.
 *
 * Before a blocking command with several keys takes its ticket, it *claims* them in a counting
 * filter that all workers read. A later batch that touches a claimed key makes every shard with a
 * claim join its meeting, so whoever runs it holds all that any waiter needs. A false match costs a
 * meeting and nothing else. With no claims, a batch pays one load.
 *
 * Keys that share a shard are claimed too: serving their client for one may feed or expire another,
 * and so wake a client that spans shards. */
#pragma once

#include "batch.h"
#include "skerry/engine/engine.h"

enum { CLAIM_FILTER_SIZE = 16384 };

/* Any worker counts up and down. The ticket that follows orders these counts before later ones. */
struct claims {
    _Alignas(CACHE_LINE) _Atomic uint32_t total;
    _Atomic uint32_t by_shard[MAX_WORKERS];
    _Atomic uint32_t by_key[CLAIM_FILTER_SIZE];
};

struct claim *claims_add(struct claims *claims, const struct planned_key *keys, size_t key_count,
                         shard_set shards);

/* Once the command no longer waits. Frees the claim. */
void claims_remove(struct claims *claims, struct claim *claim);

void claims_widen_batch(struct claims *claims, struct batch *batch);
