/* maxmemory under load. Each test gives the server a little room above what it uses when idle. */
#include "support/instance.h"

enum {
    ROOM_BYTES = 4 * 1024 * 1024,
    VALUE_BYTES = 400,
    KEYS_IN_ROOM = ROOM_BYTES / 460, /* with its name and its slot */
    PIPELINE = 100,
    HOT_KEYS = 200,
};

static int64_t set_limit(struct client *client, const char *policy)
{
    int64_t limit = client_info_number(client, "used_memory") + ROOM_BYTES;
    EXPECT(client, "+OK", "CONFIG SET maxmemory %ld maxmemory-policy %s", limit, policy);
    return limit;
}

static void write_keys(struct client *client, const char *prefix, int count, const char *option)
{
    for (int first = 0; first < count; first += PIPELINE) {
        int end = MIN(first + PIPELINE, count);
        for (int i = first; i < end; i++)
            client_queue(client, "SET %s:%d %0*d %s", prefix, i, VALUE_BYTES, i, option);
        for (int i = first; i < end; i++)
            EXPECT_NEXT(client, "+OK");
    }
}

static size_t count_keys(struct client *client, const char *prefix)
{
    return client_call(client, "KEYS %s:*", prefix)->count;
}

/* It neither passed the limit by more than a pipeline or two, nor evicted more than it had to. */
static void expect_held_at(struct client *client, int64_t limit)
{
    cr_assert_lt(client_info_number(client, "used_memory_peak"), limit + ROOM_BYTES / 8);
    cr_assert_gt(client_info_number(client, "used_memory"), limit - ROOM_BYTES / 8);
    cr_assert_gt(client_info_number(client, "evicted_keys"), 0);
}

static void overfill(const char *policy, const char *prefix)
{
    struct instance *server = instance_start("--threads 4");
    struct client *client = instance_connect(server);
    int64_t limit = set_limit(client, policy);
    write_keys(client, prefix, 4 * KEYS_IN_ROOM, "EX 1000");
    expect_held_at(client, limit);
    /* No key may go between the two counts. */
    EXPECT(client, "+OK", "CONFIG SET maxmemory 0");
    cr_assert_eq(client_call(client, "DBSIZE")->integer +
                     client_info_number(client, "evicted_keys"),
                 (int64_t)4 * KEYS_IN_ROOM);
    client_close(client);
    instance_stop(server);
}

Test(eviction, every_policy_holds_the_limit_and_refuses_nothing)
{
    const char *const policies[] = {"allkeys-lru",  "allkeys-lfu",  "allkeys-random",
                                    "volatile-lru", "volatile-lfu", "volatile-random",
                                    "volatile-ttl"};
    for (size_t i = 0; i < COUNT_OF(policies); i++)
        overfill(policies[i], "key");
}

Test(eviction, the_limit_holds_with_every_key_on_one_shard)
{
    overfill("allkeys-lru", "{one}");
}

TEST_WITH_SERVER(eviction, without_eviction_writes_stop_at_the_limit, "")
{
    int64_t limit = set_limit(client, "noeviction");
    int count = 0;
    while (response_matches(client_call(client, "SET key:%d %04000d", count, 0), "+OK"))
        cr_assert_lt(++count, ROOM_BYTES / 4000);
    cr_assert_gt(client_info_number(client, "used_memory"), limit - ROOM_BYTES / 8);
    cr_assert_eq(client_call(client, "DBSIZE")->integer, count);
    /* The keys are freed in the background, and the write waits for that. */
    EXPECT(client, "+OK", "FLUSHALL ASYNC");
    EXPECT(client, "+OK", "SET key value");
}

/* Hot keys are on every shard and in another database than the cold ones. */
static void expect_hot_keys_stay(struct client *client)
{
    EXPECT(client, "+OK", "SELECT 1");
    write_keys(client, "cold", KEYS_IN_ROOM * 3 / 2, "EX 1000");
    cr_assert_gt(client_info_number(client, "evicted_keys"), KEYS_IN_ROOM / 3);
    EXPECT(client, "+OK", "SELECT 0");
    cr_assert_geq(count_keys(client, "hot"), HOT_KEYS * 95 / 100);
}

TEST_WITH_SERVER(eviction, lfu_keeps_the_keys_in_frequent_use, "--lfu-log-factor 0")
{
    set_limit(client, "allkeys-lfu");
    for (int use = 0; use < 10; use++)
        write_keys(client, "hot", HOT_KEYS, "");
    expect_hot_keys_stay(client);
}

TEST_WITH_SERVER(eviction, ttl_keeps_the_keys_that_last_longest, "")
{
    set_limit(client, "volatile-ttl");
    write_keys(client, "hot", HOT_KEYS, "EX 5000");
    expect_hot_keys_stay(client);
}

TEST_WITH_SERVER(eviction, lru_keeps_the_keys_in_recent_use, "")
{
    int64_t limit = set_limit(client, "allkeys-lru");
    write_keys(client, "old", KEYS_IN_ROOM * 3 / 4, "");
    write_keys(client, "last", 1, "");
    EXPECT_SOON(client, ":1..", "OBJECT IDLETIME last:0");
    write_keys(client, "new", KEYS_IN_ROOM / 2, "");
    expect_held_at(client, limit);
    cr_assert_geq(count_keys(client, "new"), KEYS_IN_ROOM / 2 * 95 / 100);
}

TEST_WITH_SERVER(eviction, rare_deadlines_are_found, "--maxmemory-policy volatile-lru")
{
    write_keys(client, "early", 20, "EX 1000");
    write_keys(client, "lasting", 40000, "EX 1000");
    write_keys(client, "lasting", 40000, "");
    write_keys(client, "late", 20, "EX 1000");
    EXPECT(client, "+OK", "CONFIG SET maxmemory 1");
    EXPECT_SOON(client, ":40000", "DBSIZE");
    EXPECT(client, "matches \"OOM *\"", "SET key value");
    cr_assert_eq(count_keys(client, "lasting"), 40000);
}

TEST_WITH_SERVER(eviction, garbage_goes_before_any_key, "")
{
    write_keys(client, "key", 1000, "");
    int64_t limit = client_info_number(client, "used_memory") + ROOM_BYTES / 2;
    EXPECT(client, "+OK", "SELECT 1");
    write_keys(client, "flushed", 3 * KEYS_IN_ROOM, "");
    client_queue(client, "FLUSHDB ASYNC");
    client_queue(client, "CONFIG SET maxmemory %ld maxmemory-policy allkeys-random", limit);
    client_queue(client, "SET key value");
    for (int i = 0; i < 3; i++)
        EXPECT_NEXT(client, "+OK");
    WAIT_UNTIL(client_info_number(client, "used_memory") <= limit);
    cr_assert_eq(client_info_number(client, "evicted_keys"), 0);
}

/* Each has more allocations than are freed at once. */
TEST_WITH_SERVER(eviction, collections_are_evicted_as_fast_as_they_come, "")
{
    enum { MEMBERS = 200, SETS = 3000, SETS_AT_ONCE = 10 };
    for (int i = 0; i < MEMBERS; i++)
        EXPECT(client, ":1", "SADD model %030d:", i);
    int64_t limit = set_limit(client, "volatile-lru");
    for (int first = 0; first < SETS; first += SETS_AT_ONCE) {
        for (int i = first; i < first + SETS_AT_ONCE; i++) {
            client_queue(client, "COPY model set:%d", i);
            client_queue(client, "EXPIRE set:%d 1000", i);
        }
        for (int i = 0; i < 2 * SETS_AT_ONCE; i++)
            EXPECT_NEXT(client, ":1");
    }
    expect_held_at(client, limit);
}

TEST_WITH_SERVER(eviction, a_large_value_pushes_others_out, "")
{
    int64_t limit = set_limit(client, "volatile-random");
    write_keys(client, "key", KEYS_IN_ROOM, "EX 1000");
    client_queue(client, "SETRANGE large %d x", ROOM_BYTES / 2);
    EXPECT_NEXT(client, ":1..");
    write_keys(client, "more", PIPELINE, "");
    WAIT_UNTIL(client_info_number(client, "used_memory") <= limit + ROOM_BYTES / 64);
    cr_assert_gt(count_keys(client, "key"), KEYS_IN_ROOM / 5);
}

TEST_WITH_SERVER(eviction, the_aof_replays_evictions_and_adds_none,
                 "--appendonly yes --enable-debug-command yes")
{
    set_limit(client, "allkeys-random");
    write_keys(client, "key", KEYS_IN_ROOM, "");
    EXPECT(client, "?", "BGREWRITEAOF");
    write_keys(client, "other", 2 * KEYS_IN_ROOM, "");
    EXPECT(client, "+OK", "CONFIG SET maxmemory 0");
    struct response digest = (client_send(client, "DEBUG DIGEST"), client_take(client));

    EXPECT(client, "+OK", "CONFIG SET maxmemory 1 maxmemory-policy noeviction");
    EXPECT_SOON(client, "+OK", "DEBUG LOADAOF");
    REQUIRE_BYTES(client_call(client, "DEBUG DIGEST")->text, digest.text);
    response_free(&digest);
}

TEST_WITH_SERVER(eviction, a_replica_follows_its_primary_and_ignores_its_own_limit,
                 "--repl-diskless-sync-delay 0")
{
    struct instance *replica = instance_start(
        "--threads 2 --maxmemory 1 --maxmemory-policy allkeys-lru --replicaof 127.0.0.1 %d",
        server->port);
    struct client *reader = instance_connect(replica);
    EXPECT_SOON(reader, "contains \"master_link_status:up\"", "INFO replication");
    set_limit(client, "allkeys-lru");
    write_keys(client, "key", 2 * KEYS_IN_ROOM, "");
    EXPECT(client, "+OK", "CONFIG SET maxmemory 0");
    int64_t kept = client_call(client, "DBSIZE")->integer;
    cr_assert_lt(kept, (int64_t)2 * KEYS_IN_ROOM);
    EXPECT(client, "+OK", "SET last value");
    EXPECT_SOON(reader, ":1", "EXISTS last");
    cr_assert_eq(client_call(reader, "DBSIZE")->integer, kept + 1);

    EXPECT(reader, "+OK", "CONFIG SET replica-ignore-maxmemory no");
    EXPECT_SOON(reader, ":0", "DBSIZE");
    client_close(reader);
    instance_stop(replica);
}
