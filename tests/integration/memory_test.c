/* What the server says about its memory is true. */
#include <unistd.h>

#include "support/instance.h"

enum { ELEMENTS = 20000, PIPELINE = 500 };

/* The command ends with an element that holds its own number. */
static void fill(struct client *client, const char *command, const char *separator)
{
    for (int first = 1; first <= ELEMENTS; first += PIPELINE) {
        for (int i = first; i < first + PIPELINE; i++)
            client_queue(client, "%s %d%s%0*d", command, i, separator, 20 + i % 30, i);
        for (int i = 0; i < PIPELINE; i++)
            client_read(client);
    }
}

static int64_t settled_memory(struct client *client)
{
    WAIT_UNTIL(client_info_number(client, "lazyfree_pending_objects") == 0);
    return client_info_number(client, "used_memory");
}

static void expect_true_usage(struct client *client, const char *key)
{
    int64_t exact = client_call(client, "MEMORY USAGE %s SAMPLES 0", key)->integer;
    int64_t estimate = client_call(client, "MEMORY USAGE %s", key)->integer;
    cr_assert(estimate > exact / 2 && estimate < exact * 2, "%s: %ld of %ld", key, estimate, exact);

    int64_t before = settled_memory(client);
    EXPECT(client, ":1", "DEL %s", key);
    int64_t freed = before - settled_memory(client);
    cr_assert(labs(freed - exact) < 512, "%s: %ld freed of %ld", key, freed, exact);
}

Test(memory, usage_is_what_deleting_the_key_frees)
{
    struct instance *server = instance_start("--threads 1");
    struct client *client = instance_connect(server);
    fill(client, "HSET hash", " ");
    fill(client, "SADD set", ":");
    fill(client, "ZADD zset", " ");
    fill(client, "RPUSH list", ":");
    EXPECT(client, ":1..", "RPUSH list %030000d", 0);
    fill(client, "XADD stream *", " ");
    EXPECT(client, "+OK", "XGROUP CREATE stream group 0");
    EXPECT(client, "[?]", "XREADGROUP GROUP group consumer COUNT 1000 STREAMS stream >");
    fill(client, "APPEND string", ":");

    /* A command's statistics are allocated at its first use. */
    fill(client, "HSET first", " ");
    EXPECT(client, ":1", "DEL first");
    settled_memory(client);

    const char *const keys[] = {"hash", "set", "zset", "list", "stream", "string"};
    for (size_t i = 0; i < COUNT_OF(keys); i++)
        expect_true_usage(client, keys[i]);
    client_close(client);
    instance_stop(server);
}

TEST_WITH_SERVER(memory, the_peak_is_seen_without_being_asked_for, "")
{
    EXPECT(client, ":20000001", "SETRANGE large 20000000 x");
    EXPECT(client, ":1", "DEL large");
    cr_assert_gt(client_info_number(client, "used_memory_peak"), 20000000);
    cr_assert_lt(client_info_number(client, "used_memory"), 20000000);
}

static struct response digest_after(const char *flags, const char *last_command)
{
    static const char *const commands[] = {
        "DEBUG POPULATE 100", "RPUSH list a b",    "SADD set 1 2 3",           "ZADD zset 1 a 2 b",
        "HSET hash a 1 b 2",  "XADD stream 1 a 1", "XGROUP CREATE stream g 0",
    };
    struct instance *server = instance_start("--enable-debug-command yes %s", flags);
    struct client *client = instance_connect(server);
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        client_call(client, "%s", commands[i]);
    cr_assert_neq(client_call(client, "%s", last_command)->type, RESPONSE_ERROR);
    client_send(client, "DEBUG DIGEST");
    struct response digest = client_take(client);
    client_close(client);
    instance_stop(server);
    return digest;
}

Test(memory, a_digest_depends_on_the_contents_alone)
{
    struct response plain = digest_after("--threads 1", "PING");
    struct response other = digest_after(
        "--threads 4 --set-max-intset-entries 0 --set-max-listpack-entries 0 "
        "--hash-max-listpack-entries 0 --zset-max-listpack-entries 0 --list-max-listpack-size 1",
        "PING");
    REQUIRE_BYTES(other.text, plain.text);
    response_free(&other);

    const char *const changes[] = {
        "SET key:1 x",
        "RENAME key:1 x",
        "MOVE key:1 1",
        "EXPIRE key:1 100",
        "LMOVE list list LEFT RIGHT",
        "SREM set 2",
        "ZADD zset 3 b",
        "HSET hash a 2 b 1",
        "XDEL stream 1",
        "XREADGROUP GROUP g c STREAMS stream >",
    };
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        other = digest_after("--threads 1", changes[i]);
        cr_assert_not(bytes_equal(other.text, plain.text), "%s", changes[i]);
        response_free(&other);
    }
    response_free(&plain);
}

/* All in one batch or script, or with few turns between them. */
Test(memory, large_values_are_freed_as_fast_as_commands_replace_them)
{
    enum { MEMBERS = 4000, ROUNDS = 20, MOST_COPIES = 8 };
    static const char *const rounds[] = {
        "SUNIONSTORE copy set",
        "EVAL \"for i = 1, 2 do redis.call('copy', 'set', 'copy' .. i) "
        "redis.call('rename', 'copy' .. i, 'copy') end\" 0",
        "EVAL \"redis.call('copy', 'set', 'copy', 'db', 1) redis.call('select', 1) "
        "redis.call('flushdb', 'async')\" 0",
    };
    struct instance *server = instance_start("--threads 2");
    struct client *client = instance_connect(server);
    for (int i = 0; i < MEMBERS; i++)
        client_queue(client, "SADD set %0200d", i);
    for (int i = 0; i < MEMBERS; i++)
        EXPECT_NEXT(client, ":1");
    int64_t size = client_call(client, "MEMORY USAGE set SAMPLES 0")->integer;
    int64_t before = settled_memory(client);
    for (size_t i = 0; i < COUNT_OF(rounds); i++) {
        for (int round = 0; round < ROUNDS; round++)
            client_queue(client, "%s", rounds[i]);
        for (int round = 0; round < ROUNDS; round++)
            cr_assert_neq(client_read(client)->type, RESPONSE_ERROR);
        settled_memory(client);
        cr_assert_lt(client_info_number(client, "used_memory_peak"), before + MOST_COPIES * size,
                     "%s", rounds[i]);
    }
    client_close(client);
    instance_stop(server);
}

static bool asks_for_huge_pages(const struct instance *server)
{
    return PROCESS_RUN("grep \"^VmFlags:.* hg\" /proc/%d/smaps", server->process->id)->status == 0;
}

TEST_WITH_SERVER(memory, only_large_strings_ask_for_huge_pages, "")
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0 ||
        !response_matches(client_call(client, "INFO memory"), "contains \"jemalloc\""))
        cr_skip_test("it needs jemalloc, and a kernel with transparent huge pages");
    EXPECT(client, "+OK", "SET small %010000d", 1);
    cr_assert(!asks_for_huge_pages(server));
    /* Larger than the blocks that threads cache, so that it cannot get one that a buffer had. */
    EXPECT(client, "+OK", "SET large %0100000d", 1);
    cr_assert(asks_for_huge_pages(server));

    EXPECT(client, "+OK", "CONFIG SET disable-thp yes");
    cr_assert_eq(process_status_number(server->process, "THP_enabled"), 0);
    EXPECT(client, "+OK", "CONFIG SET disable-thp no");
    cr_assert_eq(process_status_number(server->process, "THP_enabled"), 1);
}
