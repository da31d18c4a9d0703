/* Requests and replies of every shape reach the other end whole and in order. */
#include <sys/socket.h>

#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "support/instance.h"

enum { KB = 1024, MB = 1024 * KB };

static struct buffer random_bytes(size_t size)
{
    struct buffer bytes = {0};
    while (bytes.size < size) {
        uint64_t word = random_next();
        buffer_append(&bytes, (struct bytes){(char *)&word, sizeof word});
    }
    bytes.size = size;
    return bytes;
}

static void queue_set(struct client *client, struct bytes value)
{
    client_queue_arguments(client, (struct bytes[]){BYTES("SET"), BYTES("key"), value}, 3);
}

TEST_WITH_SERVER(traffic, a_request_may_arrive_a_byte_at_a_time, "")
{
    struct bytes requests = BYTES("*3\r\n$3\r\nSET\r\n$3\r\nkey\r\n$12\r\n\0\r\n$3\r\nvalue\r\n"
                                  "STRLEN \"key\"\r\n*2\r\n$3\r\nGET\r\n$3\r\nkey\r\n");
    struct client *slow = instance_connect(server);
    for (size_t i = 0; i < requests.size; i++) {
        client_send_raw(slow, (struct bytes){requests.data + i, 1});
        EXPECT(client, "+PONG", "PING"); /* which also lets the server take the byte by itself */
    }
    EXPECT_NEXT(slow, "+OK");
    EXPECT_NEXT(slow, ":12");
    EXPECT_NEXT(slow, "\"\\x00\\r\\n$3\\r\\nvalue\"");
    client_close(slow);
}

/* Each direction carries more than the kernel buffers, so a server that stops reading while its
 * replies wait would deadlock with this client. */
TEST_WITH_SERVER(traffic, a_deep_pipeline_may_be_sent_before_reading, "")
{
    enum { DEPTH = 50000, KEYS = 100, VALUE_BYTES = 500 };
    struct buffer value = random_bytes(VALUE_BYTES);
    for (int i = 0; i < DEPTH; i++) {
        client_queue(client, "INCR counter:%d", i % KEYS);
        client_queue_arguments(client, (struct bytes[]){BYTES("ECHO"), buffer_bytes(&value)}, 2);
    }
    for (int i = 0; i < DEPTH; i++) {
        REQUIRE_BYTES(client_read(client)->text, INTEGER_BYTES(i / KEYS + 1));
        REQUIRE_BYTES(client_read(client)->text, buffer_bytes(&value));
    }
    buffer_free(&value);
}

TEST_WITH_SERVER(traffic, a_request_may_have_very_many_arguments, "")
{
    enum { KEYS = 100000 };
    struct buffer keys = {0}, pairs = {0};
    for (int i = 0; i < KEYS; i++) {
        buffer_printf(&keys, " key:%d", i);
        buffer_printf(&pairs, " key:%d %d", i, i);
    }
    EXPECT(client, "+OK", "MSET%s", buffer_text(&pairs));
    const struct response *values = client_call(client, "MGET%s", buffer_text(&keys));
    cr_assert_eq(values->count, KEYS);
    for (int i = 0; i < KEYS; i++)
        REQUIRE_BYTES(values->elements[i].text, INTEGER_BYTES(i));
    buffer_free(&keys);
    buffer_free(&pairs);
}

TEST_WITH_SERVER(traffic, values_of_every_size_come_back_whole, "")
{
    struct buffer noise = random_bytes((size_t)17 * MB);
    for (size_t power = 1; power < noise.size; power *= 2) {
        size_t last = power < MB ? power + 1 : power - 1;
        for (size_t size = power - 1; size <= last; size++) {
            struct bytes value = {noise.data + random_below(KB), size};
            queue_set(client, value);
            client_queue(client, "GET key");
            EXPECT_NEXT(client, "+OK");
            REQUIRE_BYTES(client_read(client)->text, value);
        }
    }
    buffer_free(&noise);
}

/* A large value is sent from the keyspace's own copy. */
TEST_WITH_SERVER(traffic, a_reply_keeps_a_value_that_changes_while_it_is_sent, "")
{
    struct buffer value = random_bytes((size_t)16 * MB);
    queue_set(client, buffer_bytes(&value));
    EXPECT_NEXT(client, "+OK");

    struct client *reader = instance_connect(server);
    client_queue(reader, "GET key");
    client_send(reader, "SET asked yes");
    EXPECT_SOON(client, ":1", "EXISTS asked");
    EXPECT(client, ":16777216", "SETRANGE key %zu changed", value.size - strlen("changed"));
    EXPECT(client, ":1", "DEL key");
    REQUIRE_BYTES(client_read(reader)->text, buffer_bytes(&value));
    client_close(reader);
    buffer_free(&value);
}

TEST_WITH_SERVER(traffic, a_half_closed_client_gets_every_reply, "")
{
    enum { DEPTH = 5000 };
    EXPECT(client, ":4001", "SETRANGE wide 4000 x");
    struct client *leaver = instance_connect(server);
    for (int i = 0; i < DEPTH; i++) {
        client_queue(leaver, "INCR counter");
        client_queue(leaver, "GET wide");
    }
    client_send_raw(leaver, BYTES("*2\r\n$4\r\nINCR\r\n$7\r\ncounter\r"));
    cr_assert_eq(shutdown(client_socket(leaver), SHUT_WR), 0);

    EXPECT_SOON(client, "\"5000\"", "GET counter");
    for (int i = 1; i <= DEPTH; i++) {
        cr_assert_eq(client_read(leaver)->integer, i);
        cr_assert_eq(client_read(leaver)->text.size, 4001);
    }
    EXPECT_NEXT(leaver, "closed");
    EXPECT(client, "\"5000\"", "GET counter");
    client_close(leaver);
}

TEST_WITH_SERVER(traffic, a_protocol_error_follows_the_replies_before_it, "")
{
    EXPECT(client, ":8000001", "SETRANGE wide 8000000 x");
    struct client *offender = instance_connect(server);
    client_queue(offender, "GET wide");
    client_send_raw(offender, BYTES("*1\r\n$x\r\n"));
    cr_assert_eq(client_read(offender)->text.size, 8000001);
    EXPECT_NEXT(offender, "-ERR Protocol error: invalid bulk length");
    EXPECT_NEXT(offender, "closed");
    EXPECT(client, "+PONG", "PING");
    client_close(offender);
}

/* Together they send more than the workers' receive buffers hold. */
TEST_WITH_SERVER(traffic, many_clients_are_served_at_once, "")
{
    enum { CLIENTS = 400, VALUE_BYTES = 60 * KB };
    struct buffer noise = random_bytes(VALUE_BYTES + CLIENTS);
    struct client *clients[CLIENTS];
    for (int i = 0; i < CLIENTS; i++) {
        clients[i] = instance_connect(server);
        struct bytes echo[] = {BYTES("ECHO"), {noise.data + i, VALUE_BYTES}};
        client_queue_arguments(clients[i], echo, COUNT_OF(echo));
    }
    for (int i = 0; i < CLIENTS; i++)
        client_send(clients[i], "INCR counter");
    for (int i = 0; i < CLIENTS; i++) {
        REQUIRE_BYTES(client_read(clients[i])->text, ((struct bytes){noise.data + i, VALUE_BYTES}));
        EXPECT_NEXT(clients[i], ":1..400");
        client_close(clients[i]);
    }
    EXPECT(client, "\"400\"", "GET counter");
    buffer_free(&noise);
}
