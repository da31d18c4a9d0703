/* What the server says about its memory is true. */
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
