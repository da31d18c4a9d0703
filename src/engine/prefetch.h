#pragma once

#include "batch.h"

/* Brings the keys of the first of these steps into the cache, and returns how many steps that was:
 * at least one. The caller holds their shards. */
size_t prefetch_steps(struct batch *batch, const uint32_t *steps, size_t count);
