/* Concurrent clients see one order of commands, whichever shards the keys are on. Sixteen keys
 * share one of four shards about once in a billion runs. */
#include <stdatomic.h>
#include <stdlib.h>

#include "skerry/base/random.h"
#include "support/race.h"

enum { KEY_COUNT = 16, ROUNDS = 1000 };

#define ALL_KEYS "k0 k1 k2 k3 k4 k5 k6 k7 k8 k9 k10 k11 k12 k13 k14 k15"

/* A missing key counts as -1. */
static long number_in(const struct response *response)
{
    if (response->type == RESPONSE_NIL)
        return -1;
    REQUIRE_RESPONSE(response, "matches \"[0-9]*\"");
    return strtol(response->text.data, NULL, 10);
}

static const struct response *get_all(struct client *client)
{
    const struct response *values = client_call(client, "MGET " ALL_KEYS);
    REQUIRE(values->count == KEY_COUNT, "MGET gave %zu values", values->count);
    return values->elements;
}

/* ---- Commands on many keys are atomic ---- */

static void set_all_with(struct client *client, const char *command, const char *reply)
{
    static _Atomic int last_value;
    int value = ++last_value;
    struct buffer pairs = {0};
    for (int key = 0; key < KEY_COUNT; key++)
        buffer_printf(&pairs, " k%d %d", key, value);
    EXPECT(client, reply, "%s%s", command, buffer_text(&pairs));
    buffer_free(&pairs);
}

static void set_all(struct client *client, int round)
{
    (void)round;
    set_all_with(client, "MSET", "+OK");
}

static void delete_and_set_all(struct client *client, int round)
{
    (void)round;
    int64_t deleted = client_call(client, "DEL " ALL_KEYS)->integer;
    REQUIRE(deleted == 0 || deleted == KEY_COUNT, "DEL found %d keys", (int)deleted);
    set_all_with(client, "MSETNX", ":0..1");
}

static void check_all_are_equal(struct client *client, int round)
{
    const struct response *values = get_all(client);
    for (int key = 1; key < KEY_COUNT; key++)
        REQUIRE(number_in(&values[key]) == number_in(values), "Half a write in round %d", round);
}

TEST_WITH_SERVER(ordering, mget_never_sees_half_an_mset, "")
{
    race(server, ROUNDS,
         (action *[]){set_all, set_all, delete_and_set_all, check_all_are_equal,
                      check_all_are_equal, check_all_are_equal, NULL});
}

/* ---- A pipeline's writes appear in its order ---- */

/* Pipelines vary in depth, so that batches end at different keys. */
static void increment_in_order(struct client *client, int round)
{
    int depth = KEY_COUNT * (round % 32 == 0 ? 200 : 1);
    for (int i = 0; i < depth; i++) {
        client_queue(client, "INCR k%d", i % KEY_COUNT);
        if (i % KEY_COUNT == round % KEY_COUNT && round % 2)
            client_flush(client);
    }
    for (int i = 0; i < depth; i++)
        EXPECT_NEXT(client, ":1..");
}

static void check_order_by_mget(struct client *client, int round)
{
    const struct response *values = get_all(client);
    for (int key = 1; key < KEY_COUNT; key++)
        REQUIRE(number_in(&values[key - 1]) >= number_in(&values[key]),
                "k%d is ahead of the key before it in round %d", key, round);
}

static void check_order_by_pipeline(struct client *client, int round)
{
    for (int key = KEY_COUNT - 1; key >= 0; key--)
        client_queue(client, "GET k%d", key);
    long later = -1;
    for (int key = KEY_COUNT - 1; key >= 0; key--) {
        long earlier = number_in(client_read(client));
        REQUIRE(earlier >= later, "k%d is behind the key after it in round %d", key, round);
        later = earlier;
    }
}

TEST_WITH_SERVER(ordering, a_later_write_is_never_seen_without_an_earlier_one, "")
{
    race(server, ROUNDS,
         (action *[]){increment_in_order, check_order_by_mget, check_order_by_mget,
                      check_order_by_pipeline, check_order_by_pipeline, NULL});
}

/* ---- A renamed key is in exactly one place ---- */

static void rename_all_the_way_round(struct client *client, int round)
{
    for (int key = 0; key < KEY_COUNT; key++) {
        client_queue(client, "RENAME k%d k%d", key, (key + 1) % KEY_COUNT);
        if (round % 2)
            EXPECT_NEXT(client, "+OK");
    }
    for (int key = 0; round % 2 == 0 && key < KEY_COUNT; key++)
        EXPECT_NEXT(client, "+OK");
}

static void check_one_key_exists(struct client *client, int round)
{
    static const char *const checks[][2] = {
        {"EXISTS " ALL_KEYS, ":1"},
        {"DBSIZE", ":1"},
        {"KEYS *", "[?]"},
        {"MGET " ALL_KEYS, "unordered [\"7\" nil nil nil nil nil nil nil nil nil nil nil nil nil "
                           "nil nil]"},
    };
    const char *const *check = checks[(size_t)round % COUNT_OF(checks)];
    EXPECT(client, check[1], "%s", check[0]);
}

TEST_WITH_SERVER(ordering, a_renamed_key_is_seen_exactly_once, "")
{
    EXPECT(client, "+OK", "SET k0 7");
    race(server, ROUNDS / 2,
         (action *[]){rename_all_the_way_round, check_one_key_exists, check_one_key_exists,
                      check_one_key_exists, NULL});
}

/* ---- Transfers in MULTI keep the total ---- */

static void transfer(struct client *client, int round)
{
    int amount = 1 + round % 100;
    client_queue(client, "MULTI");
    client_queue(client, "DECRBY k%d %d", (int)random_below(KEY_COUNT), amount);
    if (round % 4 == 0)
        client_queue(client, "PING"); /* a local command gives the transaction another route */
    client_queue(client, "INCRBY k%d %d", (int)random_below(KEY_COUNT), amount);
    client_queue(client, "EXEC");
    EXPECT_NEXT(client, "+OK");
    for (int i = 0; i < 2 + (round % 4 == 0); i++)
        EXPECT_NEXT(client, "+QUEUED");
    EXPECT_NEXT(client, "[? ? ...]");
}

static long total_of(const struct response *values)
{
    long total = 0;
    for (int key = 0; key < KEY_COUNT; key++)
        total += values[key].type == RESPONSE_NIL ? 0 : strtol(values[key].text.data, NULL, 10);
    return total;
}

static void check_total_by_mget(struct client *client, int round)
{
    REQUIRE(total_of(get_all(client)) == 0, "Half a transfer in round %d", round);
}

static void check_total_by_transaction(struct client *client, int round)
{
    EXPECT(client, "+OK", "MULTI");
    for (int key = 0; key < KEY_COUNT; key++)
        client_queue(client, "GET k%d", key);
    for (int key = 0; key < KEY_COUNT; key++)
        EXPECT_NEXT(client, "+QUEUED");
    const struct response *values = client_call(client, "EXEC");
    REQUIRE(values->count == KEY_COUNT && total_of(values->elements) == 0,
            "Half a transfer in round %d", round);
}

TEST_WITH_SERVER(ordering, transfers_keep_the_total_at_every_read, "")
{
    race(server, ROUNDS,
         (action *[]){transfer, transfer, transfer, transfer, check_total_by_mget,
                      check_total_by_mget, check_total_by_transaction, NULL});
    EXPECT(client, ":2..", "DBSIZE");
}

/* ---- WATCH loops lose no increment ---- */

static _Atomic long increment_count;

/* Each counter has a twin, which mostly lies on another shard. */
static void try_to_increment(struct client *client, int round)
{
    int key = round % 2;
    EXPECT(client, "+OK", "WATCH k%d", key);
    long value = number_in(client_call(client, "GET k%d", key));
    EXPECT(client, "+OK", "MULTI");
    EXPECT(client, "+QUEUED", "MSET k%d %ld k%d %ld", key, value + 1, key + 2, value + 1);
    increment_count += client_call(client, "EXEC")->type == RESPONSE_ARRAY;
}

TEST_WITH_SERVER(ordering, watch_loops_lose_no_increment, "")
{
    EXPECT(client, "+OK", "MSET k0 0 k1 0");
    race(server, ROUNDS,
         (action *[]){try_to_increment, try_to_increment, try_to_increment, try_to_increment,
                      try_to_increment, try_to_increment, NULL});
    cr_assert_geq(increment_count, ROUNDS / 2);
    cr_assert_eq(total_of(get_all(client)), 2 * increment_count);
}

/* ---- SCAN returns the keys that stay ---- */

enum { STEADY_KEYS = 1000, PASSING_KEYS = 20000 };

static void grow_or_shrink(struct client *client, int round)
{
    for (int i = 0; i < PASSING_KEYS; i++) {
        if (round % 2)
            client_queue(client, "DEL passing:%d", i);
        else
            client_queue(client, "SET passing:%d value", i);
    }
    for (int i = 0; i < PASSING_KEYS; i++)
        EXPECT_NEXT(client, round % 2 ? ":1" : "+OK");
}

static void check_a_scan_finds_steady_keys(struct client *client, int round)
{
    bool seen[STEADY_KEYS] = {false};
    const struct response *page = client_call(client, "SCAN 0");
    for (;;) {
        REQUIRE_RESPONSE(page, "[? [...]]");
        const struct response *cursor = &page->elements[0], *keys = &page->elements[1];
        for (size_t i = 0; i < keys->count; i++)
            if (keys->elements[i].text.data[0] != 'p')
                seen[number_in(&keys->elements[i])] = true;
        if (bytes_equal(cursor->text, BYTES("0")))
            break;
        page = client_call(client, "SCAN %s COUNT %d", cursor->text.data, 20 + round % 4 * 50);
    }
    for (int key = 0; key < STEADY_KEYS; key++)
        REQUIRE(seen[key], "Scan %d missed key %d", round, key);
}

TEST_WITH_SERVER(ordering, scan_returns_every_key_that_stays, "")
{
    for (int key = 0; key < STEADY_KEYS; key++)
        EXPECT(client, "+OK", "SET %d value", key);
    race(server, 6,
         (action *[]){grow_or_shrink, check_a_scan_finds_steady_keys,
                      check_a_scan_finds_steady_keys, NULL});
}
