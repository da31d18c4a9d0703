/* Blocked clients, where a transcript cannot go: races, client IDs and half-closed sockets. */
#include <inttypes.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "skerry/base/random.h"
#include "support/race.h"

enum { QUEUE_COUNT = 8, ELEMENT_COUNT = 2000, ROUNDS = 500 };

/* ---- Each element is delivered exactly once ---- */

static _Atomic int produced_count;
static _Atomic int deliveries[ELEMENT_COUNT];

static int any_queue(void)
{
    return (int)random_below(QUEUE_COUNT);
}

/* Producers are slower than consumers, so that the queues are mostly empty and timeouts race with
 * pushes. */
static void produce(struct client *client, int round)
{
    if (round % 4 == 0)
        EXPECT(client, "nil-array", "BLPOP never 0.001");
    int element = produced_count++;
    if (element < ELEMENT_COUNT)
        EXPECT(client, ":1..", "RPUSH q%d %d", any_queue(), element);
}

static void count_delivery(const struct response *element)
{
    REQUIRE_RESPONSE(element, "matches \"[0-9]*\"");
    long number = strtol(element->text.data, NULL, 10);
    REQUIRE(number < ELEMENT_COUNT, "Element %ld was never pushed", number);
    deliveries[number]++;
}

static void consume(struct client *client, int round)
{
    const struct response *reply = client_call(client, "BLPOP q%d q%d q%d 0.00%d", any_queue(),
                                               any_queue(), any_queue(), 1 + round % 2);
    if (reply->type == RESPONSE_NIL_ARRAY)
        return;
    REQUIRE_RESPONSE(reply, "[? ?]");
    count_delivery(&reply->elements[1]);
}

static void move(struct client *client, int round)
{
    const struct response *reply = client_call(client, "BLMOVE q%d q%d LEFT RIGHT 0.00%d",
                                               any_queue(), any_queue(), 1 + round % 2);
    if (reply->type != RESPONSE_NIL_ARRAY)
        REQUIRE_RESPONSE(reply, "matches \"[0-9]*\"");
}

TEST_WITH_SERVER(blocking, each_element_is_delivered_exactly_once, "")
{
    race(server, ROUNDS,
         (action *[]){produce, produce, consume, consume, consume, consume, move, move, NULL});
    for (int queue = 0; queue < QUEUE_COUNT; queue++) {
        const struct response *rest = client_call(client, "LRANGE q%d 0 -1", queue);
        for (size_t i = 0; i < rest->count; i++)
            count_delivery(&rest->elements[i]);
    }
    for (int element = 0; element < MIN(produced_count, ELEMENT_COUNT); element++)
        REQUIRE(deliveries[element] == 1, "Element %d came %d times", element, deliveries[element]);
    cr_assert_eq(client_info_number(client, "blocked_clients"), 0);
}

/* ---- Other ways for a wait to end ---- */

static void block(struct client *waiter, struct client *observer, const char *command)
{
    client_send(waiter, "%s", command);
    WAIT_UNTIL(client_info_number(observer, "blocked_clients") == 1);
}

static void check_client_unblock(struct instance *server)
{
    struct client *client = instance_connect(server), *waiter = instance_connect(server);
    int64_t id = client_call(waiter, "CLIENT ID")->integer;
    EXPECT(client, ":0", "CLIENT UNBLOCK %" PRId64, id);

    static const char *const commands[] = {"BLPOP a b c d 0", "BLMOVE a b LEFT LEFT 100",
                                           "BZPOPMIN a 0", "XREAD BLOCK 0 STREAMS a b $ $"};
    for (size_t i = 0; i < COUNT_OF(commands); i++) {
        block(waiter, client, commands[i]);
        EXPECT(client, ":1", "CLIENT UNBLOCK %" PRId64 " %s", id, i % 2 ? "TIMEOUT" : "");
        EXPECT_NEXT(waiter, "nil-array");

        block(waiter, client, commands[i]);
        client_send(waiter, "PING");
        EXPECT(client, ":1", "CLIENT UNBLOCK %" PRId64 " ERROR", id);
        EXPECT(client, ":0", "CLIENT UNBLOCK %" PRId64, id);
        EXPECT_NEXT(waiter, "-UNBLOCKED client unblocked via CLIENT UNBLOCK");
        EXPECT_NEXT(waiter, "+PONG");
    }
    EXPECT(client, ":1", "RPUSH a stays");
    EXPECT(client, ":1", "LLEN a");
    client_close(waiter);
    client_close(client);
}

TEST_WITH_SERVER(blocking, client_unblock_ends_any_wait, "")
{
    check_client_unblock(server);
}

Test(blocking, client_unblock_does_the_same_on_redis)
{
    struct instance *redis = instance_start_redis("--save \"\"");
    check_client_unblock(redis);
    instance_stop(redis);
}

TEST_WITH_SERVER(blocking, a_client_that_stops_sending_takes_nothing, "")
{
    struct client *waiter = instance_connect(server);
    block(waiter, client, "BLPOP a b c d 0");
    client_send(waiter, "SET behind 1");
    shutdown(client_socket(waiter), SHUT_WR);
    EXPECT_NEXT(waiter, "closed");
    EXPECT(client, ":1", "RPUSH d stays");
    EXPECT(client, "[\"d\"]", "KEYS *");
    client_close(waiter);
}
