/* MIGRATE. Its family's context is a pool, which keeps connections to other servers open for a few
 * seconds so that moving keys one by one does not use up the ports. Any thread may use the pool. */
#pragma once

#include "skerry/engine/command.h"

extern const struct command_family migrate_family;

struct target_pool;

struct target_pool *target_pool_create(void);

/* `pool` may be NULL. No command may be running. */
void target_pool_destroy(struct target_pool *pool);

/* The connections that are waiting to be used again. */
size_t target_pool_count(struct target_pool *pool);
