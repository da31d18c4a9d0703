/* Subscribers among concurrent publishers, and subscribers that go away or fall behind. */
#include <stdlib.h>

#include "support/race.h"

enum { SUBSCRIBER_COUNT = 8, CHANNEL_COUNT = 4, ROUNDS = 200, MB = 1024 * 1024 };

static struct client *subscribe(const struct instance *server, const char *command)
{
    struct client *subscriber = instance_connect(server);
    EXPECT(subscriber, "[matches \"*subscribe\" ? :1]", "%s", command);
    return subscriber;
}

/* ---- All subscribers see one order ---- */

static _Atomic int message_count;

/* The list records where each message stands among the writes. */
static void publish_and_log(struct client *client, int round)
{
    int number = message_count++;
    client_queue(client, "MULTI");
    client_queue(client, "PUBLISH c%d %d", round % CHANNEL_COUNT, number);
    client_queue(client, "RPUSH log %d", number);
    client_queue(client, "EXEC");
    EXPECT_NEXT(client, "+OK");
    EXPECT_NEXT(client, "+QUEUED");
    EXPECT_NEXT(client, "+QUEUED");
    EXPECT_NEXT(client, "[:8 :1..]");
}

/* Its messages and keyspace events come from different shards. */
static void publish_in_a_pipeline(struct client *client, int round)
{
    for (int i = 0; i < CHANNEL_COUNT; i++) {
        client_queue(client, "PUBLISH p%d %d", i, round);
        client_queue(client, "SET k%d %d", i, round);
    }
    for (int i = 0; i < CHANNEL_COUNT; i++) {
        EXPECT_NEXT(client, ":8");
        EXPECT_NEXT(client, "+OK");
    }
}

/* Reads up to the last message, checks each publisher's order, and lists them all in `seen`. */
static void read_messages(struct client *subscriber, const struct response *log,
                          struct buffer *seen)
{
    size_t logged = 0, pipelined = 0;
    for (;;) {
        const struct response *push = client_read(subscriber);
        REQUIRE_RESPONSE(push, "[\"pmessage\" \"*\" ? ?]");
        struct bytes channel = push->elements[2].text, message = push->elements[3].text;
        if (bytes_equal(channel, BYTES("end")))
            break;
        buffer_printf(seen, "%s %s\n", channel.data, message.data);
        if (channel.data[0] == 'c') {
            REQUIRE(logged < log->count, "More messages came than were published");
            REQUIRE_BYTES(message, log->elements[logged++].text);
            continue;
        }
        size_t number = (size_t)(channel.data[channel.size - 1] - '0');
        REQUIRE(2 * number + (channel.data[0] == '_') == pipelined++ % (2 * (size_t)CHANNEL_COUNT),
                "%s is out of its pipeline's order", channel.data);
    }
    cr_assert_eq(logged, log->count);
    cr_assert_geq(pipelined, 2 * (size_t)CHANNEL_COUNT * ROUNDS);
}

TEST_WITH_SERVER(pubsub, all_subscribers_see_one_order, "--notify-keyspace-events K$")
{
    struct client *subscribers[SUBSCRIBER_COUNT];
    for (int i = 0; i < SUBSCRIBER_COUNT; i++)
        subscribers[i] = subscribe(server, "PSUBSCRIBE *");
    race(server, ROUNDS,
         (action *[]){publish_and_log, publish_and_log, publish_and_log, publish_and_log,
                      publish_in_a_pipeline, NULL});
    EXPECT(client, ":8", "PUBLISH end now");

    const struct response *log = client_call(client, "LRANGE log 0 -1");
    cr_assert_eq(log->count, (size_t)message_count);
    struct buffer first = {0}, other = {0};
    for (int i = 0; i < SUBSCRIBER_COUNT; i++, other.size = 0) {
        read_messages(subscribers[i], log, i == 0 ? &first : &other);
        if (i > 0)
            REQUIRE_BYTES(buffer_bytes(&other), buffer_bytes(&first));
        client_close(subscribers[i]);
    }
    buffer_free(&first);
    buffer_free(&other);
}

/* ---- Subscribers that disconnect are cleaned up ---- */

static const struct instance *shared_server;

static void publish_to_anyone(struct client *client, int round)
{
    EXPECT(client, ":0..", "PUBLISH news %d", round);
    EXPECT(client, ":0..", "SPUBLISH news %d", round);
}

static void quit_and_publish(struct client *client, int round)
{
    (void)round;
    int64_t id = client_call(client, "CLIENT ID")->integer;
    struct client *leaver = instance_connect(shared_server);
    EXPECT(leaver, "[\"subscribe\" ? :1]", "SUBSCRIBE own:%ld", id);
    EXPECT(leaver, "+OK", "QUIT");
    EXPECT(client, ":0", "PUBLISH own:%ld late", id);
    client_close(leaver);
}

TEST_WITH_SERVER(pubsub, a_subscriber_is_gone_once_its_quit_is_answered, "")
{
    shared_server = server;
    race(server, 5 * ROUNDS, (action *[]){quit_and_publish, quit_and_publish, NULL});
}

/* Some go before they are confirmed, and some with a reset. */
static void subscribe_and_vanish(struct client *client, int round)
{
    (void)client;
    struct client *leaver = instance_connect(shared_server);
    client_queue(leaver, "SUBSCRIBE news own:%d", round);
    client_queue(leaver, "PSUBSCRIBE n*");
    client_send(leaver, "SSUBSCRIBE news");
    if (round % 3)
        EXPECT_NEXT(leaver, "[\"subscribe\" \"news\" :1]");
    (round % 2 ? client_reset : client_close)(leaver);
}

TEST_WITH_SERVER(pubsub, subscribers_that_disconnect_are_cleaned_up, "")
{
    shared_server = server;
    race(server, ROUNDS,
         (action *[]){publish_to_anyone, publish_to_anyone, subscribe_and_vanish,
                      subscribe_and_vanish, NULL});
    /* Connections are accepted in order, so none is still on its way after this one. */
    struct client *last = instance_connect(server);
    WAIT_UNTIL(client_info_number(last, "connected_clients") == 2);
    client_close(last);

    EXPECT(client, "[]", "PUBSUB CHANNELS");
    EXPECT(client, "[]", "PUBSUB SHARDCHANNELS");
    EXPECT(client, ":0", "PUBSUB NUMPAT");
    EXPECT(client, ":0", "PUBLISH news late");
}

/* In one pipeline, so that the look follows the kill as closely as any command can. */
TEST_WITH_SERVER(pubsub, a_subscriber_is_gone_once_it_is_killed, "")
{
    static const struct {
        const char *command, *reply;
    } looks[] = {
        {"PUBLISH news late", ":0"},    {"PUBSUB NUMSUB news", "[\"news\" :0]"},
        {"PUBSUB CHANNELS", "[]"},      {"PUBSUB NUMPAT", ":0"},
        {"SPUBLISH news late", ":0"},   {"PUBSUB SHARDNUMSUB news", "[\"news\" :0]"},
        {"PUBSUB SHARDCHANNELS", "[]"},
    };
    for (size_t round = 0; round < ROUNDS; round++) {
        struct client *victim = subscribe(server, "SUBSCRIBE news");
        EXPECT(victim, "[\"psubscribe\" ...]", "PSUBSCRIBE n*");
        EXPECT(victim, "[\"ssubscribe\" ...]", "SSUBSCRIBE news");
        client_queue(client, "CLIENT KILL TYPE pubsub");
        client_queue(client, "%s", looks[round % COUNT_OF(looks)].command);
        EXPECT_NEXT(client, ":1");
        EXPECT_NEXT(client, looks[round % COUNT_OF(looks)].reply);
        EXPECT_NEXT(victim, "closed");
        client_close(victim);
    }
}

TEST_WITH_SERVER(pubsub, a_killed_target_of_tracking_is_reported_at_once, "")
{
    EXPECT(client, "?", "HELLO 3");
    for (int round = 0; round < ROUNDS; round++) {
        struct client *target = instance_connect(server);
        int64_t id = client_call(target, "CLIENT ID")->integer;
        EXPECT(client, "+OK", "CLIENT TRACKING ON REDIRECT %ld", id);
        EXPECT(client, "?", "GET key");
        client_queue(client, "CLIENT KILL ID %ld", id);
        client_queue(client, "SET key value");
        client_queue(client, "PING");
        EXPECT_NEXT(client, ":1");
        EXPECT_NEXT(client, "+OK");
        EXPECT_NEXT(client, ">[\"tracking-redir-broken\" ?]");
        EXPECT_NEXT(client, "+PONG");
        client_close(target);
    }
}

static void subscribe_and_be_killed(struct client *client, int round)
{
    (void)round;
    struct client *victim = subscribe(shared_server, "PSUBSCRIBE n*");
    EXPECT(client, ":1", "CLIENT KILL TYPE pubsub");
    client_close(victim);
}

static void count_in_a_transaction(struct client *client, int round)
{
    (void)round;
    enum { COUNTS = 200 };
    client_queue(client, "MULTI");
    for (int i = 0; i < COUNTS; i++)
        client_queue(client, "PUBSUB NUMPAT");
    for (int i = 0; i <= COUNTS; i++)
        client_read(client);
    const struct response *counts = client_call(client, "EXEC");
    REQUIRE(counts->count == COUNTS &&
                counts->elements[0].integer == counts->elements[COUNTS - 1].integer,
            "A subscriber went in the middle of a transaction");
}

TEST_WITH_SERVER(pubsub, a_kill_never_comes_within_a_transaction, "")
{
    shared_server = server;
    race(server, 5 * ROUNDS, (action *[]){subscribe_and_be_killed, count_in_a_transaction, NULL});
}

/* ---- A subscriber that does not read is dropped ---- */

static void check_idler_is_dropped(struct instance *server, struct client *publisher,
                                   int message_bytes)
{
    struct client *idler = subscribe(server, "SUBSCRIBE news");
    struct client *reader = subscribe(server, "SUBSCRIBE news");
    int64_t receivers = 2;
    for (int number = 0; receivers == 2; number++) {
        REQUIRE(number < 128 * MB / message_bytes, "The idle subscriber is never dropped");
        receivers = client_call(publisher, "PUBLISH news %0*d", message_bytes, number)->integer;
        const struct response *push = client_read(reader);
        REQUIRE(push->count == 3 && strtol(push->elements[2].text.data, NULL, 10) == number,
                "The reading subscriber missed message %d", number);
    }
    EXPECT(publisher, ":1", "PUBLISH news after");
    EXPECT_NEXT(reader, "[\"message\" \"news\" \"after\"]");
    while (client_read(idler)->type == RESPONSE_ARRAY)
        continue;
    EXPECT_NEXT(idler, "closed");

    EXPECT(reader, "+RESET", "RESET");
    client_close(reader);
    client_close(idler);
}

TEST_WITH_SERVER(pubsub, a_subscriber_that_does_not_read_is_dropped,
                 "--client-output-buffer-limit \"pubsub 1mb 0 0\"")
{
    check_idler_is_dropped(server, client, 7000);
    check_idler_is_dropped(server, client, MB / 8);
    cr_assert_eq(client_info_number(client, "client_output_buffer_limit_disconnections"), 2);
}
