/* The hash of keys, fields and members: XXH3 under a secret that clients cannot learn.
 *
 *     63               32 31           8 7     0
 *     | place in a table |    shard     |  tag  |
 */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

/* Derives the secret. Call it before any table holds an item; the server passes random bits. */
void keyhash_seed(uint64_t seed);

uint64_t keyhash(struct bytes key) __attribute__((pure));
