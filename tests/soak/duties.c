/* What an operator does to the servers while they are busy. */
#include <unistd.h>

#include "soak/soak.h"

enum { FULL_SYNC_PERIOD_ROUNDS = 4 };

/* The primary's counters in INFO that the load must raise in each round. */
static const char *const counters[] = {
    "evicted_keys",  "expired_keys",    "expired_subkeys",
    "keyspace_hits", "keyspace_misses", "total_connections_received",
};

static void await_rise(const struct node *node, const char *counter, int64_t before)
{
    for (struct wait wait = wait_begin(); client_info_number(node->client, counter) <= before;)
        REQUIRE(wait_some_more(&wait), "The %s's %s did not rise", node->name, counter);
}

/* The server starts saves and rewrites by itself too, so one may be under way. */
static void run_task(const struct node *node, const char *command, const char *counter)
{
    int64_t before = client_info_number(node->client, counter);
    EXPECT_SOON(node->client, "matches \"Background *\"", "%s", command);
    await_rise(node, counter, before);
}

static void save(const struct node nodes[SIDE_COUNT], int round)
{
    run_task(&nodes[PRIMARY], "BGSAVE SCHEDULE", "rdb_saves");
    if (round % 2 == 0)
        run_task(&nodes[REPLICA], "BGSAVE SCHEDULE", "rdb_saves");
}

static void rewrite(const struct node nodes[SIDE_COUNT], int round)
{
    run_task(&nodes[round % SIDE_COUNT], "BGREWRITEAOF", "aof_rewrites");
}

/* A replica that was its own primary for a moment has another history. */
static void sync_in_full(const struct node nodes[SIDE_COUNT], int round)
{
    if (round % FULL_SYNC_PERIOD_ROUNDS != 0)
        return;
    int64_t before = client_info_number(nodes[PRIMARY].client, "sync_full");
    EXPECT(nodes[REPLICA].client, "+OK", "REPLICAOF NO ONE");
    node_follow(nodes[REPLICA].server, nodes[PRIMARY].server->port);
    await_rise(&nodes[PRIMARY], "sync_full", before);
}

/* On a busy machine the replica can miss more than the backlog holds, so this may take a few. */
static void cut_link(const struct node nodes[SIDE_COUNT], int round)
{
    struct client *primary = nodes[PRIMARY].client;
    enum side cutter = (enum side)(round % SIDE_COUNT);
    int64_t before = client_info_number(primary, "sync_partial_ok");
    for (struct wait wait = wait_begin();
         client_info_number(primary, "sync_partial_ok") == before;) {
        REQUIRE(wait_some_more(&wait), "The replica never resumed without a full sync");
        EXPECT_SOON(nodes[cutter].client, ":1", "CLIENT KILL TYPE %s",
                    cutter == PRIMARY ? "replica" : "master");
        EXPECT_SOON(primary, ":1", "WAIT 1 100");
    }
}

static void reconfigure(const struct node nodes[SIDE_COUNT], int round)
{
    static const char *const policies[] = {"lru", "lfu", "random", "ttl"};
    static const char *const syncs[] = {"everysec", "always", "no"};
    EXPECT(nodes[PRIMARY].client, "+OK", "CONFIG SET maxmemory-policy volatile-%s appendfsync %s",
           policies[(size_t)round % COUNT_OF(policies)], syncs[(size_t)round % COUNT_OF(syncs)]);
}

void duties_perform(const struct node nodes[SIDE_COUNT], int round, int64_t duration_us)
{
    static void (*const duties[])(const struct node[SIDE_COUNT], int) = {
        sync_in_full, reconfigure, rewrite, cut_link, save, cut_link,
    };
    int64_t began_us = clock_steady_us(), before[COUNT_OF(counters)];
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        before[i] = client_info_number(nodes[PRIMARY].client, counters[i]);
    for (size_t i = 0; i < COUNT_OF(duties); i++) {
        duties[i](nodes, round);
        int64_t next_us = began_us + duration_us * (int64_t)(i + 1) / (int64_t)COUNT_OF(duties);
        int64_t rest_us = next_us - clock_steady_us();
        usleep((useconds_t)MAX(rest_us, 0));
    }
    for (size_t i = 0; i < COUNT_OF(counters); i++)
        await_rise(&nodes[PRIMARY], counters[i], before[i]);
}
