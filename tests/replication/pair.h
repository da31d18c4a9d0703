/* What the replication tests share. */
#pragma once

#include "differential/compare.h"

/* Redis for 0 threads, else Skerry. */
struct instance *node_start(int threads, const char *flags);

/* Makes `replica` follow whatever listens on `port`, and waits for the link. */
void node_follow(struct instance *replica, int port);

/* Waits until the replica has all that the primary has sent. */
void node_catch_up(struct instance *primary, struct instance *replica);

/* One command on a connection of its own. */
#define NODE_EXPECT(node, pattern, ...)                \
    do {                                               \
        struct client *asker = instance_connect(node); \
        EXPECT(asker, pattern, __VA_ARGS__);           \
        client_close(asker);                           \
    } while (0)

int64_t node_number(struct instance *node, const char *info_field);

/* Waits until INFO has this text. */
void node_await(struct instance *node, const char *part);

/* Random commands of every type, then scripts, expiry and a blocking pop that is served. */
void node_churn(struct instance *node, uint64_t seed);

void nodes_require_equal(struct instance *reference, struct instance *subject);
