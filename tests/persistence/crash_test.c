/* Kills a server that is being written to, saved and rewritten, and checks what comes back.
 *
 * Each writer numbers its writes, and the data shows how many of them it holds. Two of them also
 * push their names to one list, whose lengths in their replies give away the order of commands. */
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>

#include "persistence/site.h"
#include "skerry/base/random.h"

enum { QUICK_ROUNDS = 12, KEYS = 4, PIPELINE = 4, FILLER_KEYS = 3000, MOST_WRITES_A_ROUND = 600 };

#define FOUR_KEYS(prefix) prefix ":0 " prefix ":1 " prefix ":2 " prefix ":3"

struct writer {
    const char *name;
    void (*queue)(struct client *client, int64_t number);
    int reply_count;
    int64_t (*count_held)(struct client *client); /* fails unless they are a prefix, each whole */

    struct client *client;
    pthread_t thread;
    int64_t sent;
    _Atomic int64_t acknowledged;
    int64_t list_length; /* after its last acknowledged push */
};

static int64_t number_in(const struct response *response)
{
    return response->type == RESPONSE_BULK ? strtoll(response->text.data, NULL, 10) : 0;
}

static int64_t common_value(const struct response *values)
{
    REQUIRE_RESPONSE(values, "[? ? ? ?]");
    int64_t first = number_in(&values->elements[0]);
    for (size_t i = 1; i < KEYS; i++)
        REQUIRE(number_in(&values->elements[i]) == first, "A write is half there");
    return first;
}

static void queue_single(struct client *client, int64_t number)
{
    client_queue(client, "INCR single:%" PRId64, (number - 1) % KEYS);
}

static int64_t count_single(struct client *client)
{
    const struct response *values = client_call(client, "MGET " FOUR_KEYS("single"));
    int64_t count = 0;
    for (size_t i = 0; i < KEYS; i++)
        count += number_in(&values->elements[i]);
    for (int64_t i = 0; i < KEYS; i++)
        REQUIRE(number_in(&values->elements[i]) == (count + KEYS - 1 - i) / KEYS,
                "A write is there without an earlier one");
    return count;
}

static void queue_split(struct client *client, int64_t number)
{
    long long n = number;
    client_queue(client, "SELECT 1");
    client_queue(client, "MSET split:0 %lld split:1 %lld split:2 %lld split:3 %lld", n, n, n, n);
}

static int64_t count_split(struct client *client)
{
    EXPECT(client, "+OK", "SELECT 1");
    int64_t count = common_value(client_call(client, "MGET " FOUR_KEYS("split")));
    EXPECT(client, "+OK", "SELECT 0");
    return count;
}

static void queue_joint(struct client *client, int64_t number)
{
    client_queue(client, "RENAME joint:%" PRId64 " joint:%" PRId64, number - 1, number);
}

static int64_t count_joint(struct client *client)
{
    const struct response *keys = client_call(client, "KEYS joint:*");
    REQUIRE_RESPONSE(keys, "[?]");
    return strtoll(keys->elements[0].text.data + strlen("joint:"), NULL, 10);
}

static void queue_multi(struct client *client, int64_t number)
{
    client_queue(client, number % 2 ? "WATCH multi:0" : "UNWATCH");
    client_queue(client, "MULTI");
    client_queue(client, "RPUSH order multi");
    for (int i = 0; i < KEYS; i++)
        client_queue(client, "INCR multi:%d", i);
    client_queue(client, "EXEC");
}

static int64_t count_multi(struct client *client)
{
    return common_value(client_call(client, "MGET " FOUR_KEYS("multi")));
}

static void queue_script(struct client *client, int64_t number)
{
    (void)number;
    client_queue(client, "EVAL \"for i = 2, #KEYS do redis.call('INCR', KEYS[i]) end "
                         "return {redis.call('RPUSH', KEYS[1], 'script')}\" "
                         "5 order " FOUR_KEYS("script"));
}

static int64_t count_script(struct client *client)
{
    return common_value(client_call(client, "MGET " FOUR_KEYS("script")));
}

static struct writer writers[] = {
    {"single", queue_single, 1, count_single}, {"split", queue_split, 2, count_split},
    {"joint", queue_joint, 1, count_joint},    {"multi", queue_multi, 4 + KEYS, count_multi},
    {"script", queue_script, 1, count_script},
};

static bool read_acknowledgement(struct writer *writer)
{
    for (int i = 0; i < writer->reply_count; i++) {
        const struct response *reply = client_read(writer->client);
        if (reply->type == RESPONSE_CLOSED)
            return false;
        REQUIRE(reply->type != RESPONSE_ERROR, "%s got %s", writer->name, reply->text.data);
        REQUIRE(reply->type != RESPONSE_TIMEOUT, "%s got no reply", writer->name);
        if (reply->count > 0)
            writer->list_length = reply->elements[0].integer;
    }
    writer->acknowledged++;
    return true;
}

static void *write_until_killed(void *context)
{
    struct writer *writer = context;
    do {
        if (writer->sent == writer->acknowledged)
            for (uint64_t left = 1 + random_below(PIPELINE); left > 0; left--)
                writer->queue(writer->client, ++writer->sent);
    } while (read_acknowledgement(writer));
    return NULL;
}

static int64_t count_acknowledged(void)
{
    int64_t count = 0;
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        count += writers[i].acknowledged;
    return count;
}

static void write_and_kill(struct site *site)
{
    int64_t goal = count_acknowledged() + 1 + (int64_t)random_below(MOST_WRITES_A_ROUND);
    for (struct writer *writer = writers; writer < writers + COUNT_OF(writers); writer++) {
        writer->client = instance_connect(site->server);
        cr_assert_eq(pthread_create(&writer->thread, NULL, write_until_killed, writer), 0);
    }
    for (struct wait wait = wait_begin(); count_acknowledged() < goal;) {
        client_call(site->client, random_below(3) ? "BGREWRITEAOF" : "BGSAVE SCHEDULE");
        REQUIRE(wait_some_more(&wait), "The writers have stalled");
    }
    site_kill(site);
    for (struct writer *writer = writers; writer < writers + COUNT_OF(writers); writer++) {
        pthread_join(writer->thread, NULL);
        client_close(writer->client);
    }
}

static void check_consistency(struct client *client)
{
    for (size_t i = 0; i < COUNT_OF(writers); i++)
        writers[i].count_held(client);
    int64_t pushes = count_multi(client) + count_script(client);
    cr_assert_eq(client_call(client, "LLEN order")->integer, pushes);
    cr_assert_eq(client_call(client, "KEYS filler:*")->count, FILLER_KEYS);
}

static void check_recovery(struct client *client, uint64_t round)
{
    check_consistency(client);
    for (struct writer *writer = writers; writer < writers + COUNT_OF(writers); writer++) {
        int64_t held = writer->count_held(client);
        REQUIRE(held >= writer->acknowledged && held <= writer->sent,
                "Round %" PRIu64 " left %" PRId64 " %s writes, of %" PRId64 " acknowledged", round,
                held, writer->name, writer->acknowledged);
        writer->acknowledged = writer->sent = held;
        if (writer->list_length > 0)
            REQUIRE_BYTES(
                client_call(client, "LINDEX order %" PRId64, writer->list_length - 1)->text,
                bytes_of(writer->name));
    }
}

Test(crash, loses_nothing_acknowledged_and_halves_nothing)
{
    static const char *const policies[] = {"always", "everysec", "no"};
    static const int thread_counts[] = {4, 1, 3, 2};
    uint64_t rounds = number_from_environment("SKERRY_TEST_CRASHES", QUICK_ROUNDS);
    struct site site = {0};
    site_start(&site, "--appendonly yes");
    site_fill(&site, FILLER_KEYS, 20);
    EXPECT(site.client, "+OK", "SET joint:0 token");
    EXPECT(site.client, "+OK", "SAVE");
    site_kill(&site);

    for (uint64_t round = 0; round <= rounds; round++) {
        site_start(&site, "--appendonly yes --appendfsync %s --threads %d",
                   policies[round % COUNT_OF(policies)],
                   thread_counts[round % COUNT_OF(thread_counts)]);
        check_recovery(site.client, round);
        if (round < rounds)
            write_and_kill(&site);
    }
    site_stop(&site);

    site_start(&site, "--appendonly no");
    check_consistency(site.client);
    site_stop(&site);
}
