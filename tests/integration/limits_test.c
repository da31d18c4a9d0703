/* A client that passes a limit loses its own connection, and costs the others nothing. */
#include "support/instance.h"

enum { MB = 1024 * 1024 };

static void send_filler(struct client *client, const char *prefix, int filler_bytes)
{
    struct buffer request = {0};
    buffer_printf(&request, "%s%0*d", prefix, filler_bytes, 0);
    client_send_raw(client, buffer_bytes(&request));
    buffer_free(&request);
}

TEST_WITH_SERVER(limits, an_endless_line_is_a_protocol_error, "")
{
    static const char *const rows[][2] = {
        {"GET ", "-ERR Protocol error: too big inline request"},
        {"*", "-ERR Protocol error: too big mbulk count string"},
        {"*1\r\n$", "-ERR Protocol error: too big bulk count string"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct client *offender = instance_connect(server);
        send_filler(offender, rows[i][0], 64 * 1024);
        EXPECT_NEXT(offender, rows[i][1]);
        EXPECT_NEXT(offender, "closed");
        client_close(offender);
        EXPECT(client, "+PONG", "PING");
    }
}

TEST_WITH_SERVER(limits, a_declared_length_allocates_nothing, "")
{
    int64_t before = client_info_number(client, "used_memory");
    struct client *talkers[16];
    for (size_t i = 0; i < COUNT_OF(talkers); i++) {
        talkers[i] = instance_connect(server);
        /* It is one packet, so the reply shows that the server has read the lengths too. */
        client_send_raw(talkers[i], BYTES("PING\r\n*2000000000\r\n$3\r\nSET\r\n$536870912\r\nab"));
        EXPECT_NEXT(talkers[i], "+PONG");
        client_send_raw(talkers[i], BYTES("cd"));
    }
    cr_assert_eq(client_info_number(client, "connected_clients"), COUNT_OF(talkers) + 1);
    cr_assert_lt(client_info_number(client, "used_memory") - before, (int64_t)8 * MB);
    for (size_t i = 0; i < COUNT_OF(talkers); i++)
        client_close(talkers[i]);
}

TEST_WITH_SERVER(limits, an_unfinished_request_has_a_limit, "--client-query-buffer-limit 1mb")
{
    struct client *offender = instance_connect(server);
    send_filler(offender, "*3\r\n$3\r\nSET\r\n$3\r\nkey\r\n$4000000\r\n", 2 * MB);
    EXPECT_NEXT(offender, "closed");
    client_close(offender);

    /* Whole requests do not count, however many there are. */
    for (int i = 0; i < 4000; i++)
        client_queue(client, "SET key %01000d", i);
    for (int i = 0; i < 4000; i++)
        EXPECT_NEXT(client, "+OK");
    cr_assert_eq(client_info_number(client, "client_query_buffer_limit_disconnections"), 1);
}

/* Asks for far more than the kernel will buffer, goes on asking, and reads none of it. */
static void check_idler_is_dropped(struct instance *server, struct client *client, int value_bytes)
{
    EXPECT(client, "+OK", "SET key %0*d", value_bytes, 0);
    int64_t before = client_info_number(client, "client_output_buffer_limit_disconnections");
    struct client *idler = instance_connect(server);
    for (int i = 0; i < 32 * MB / value_bytes; i++)
        client_queue(idler, "GET key");
    client_flush(idler);
    WAIT_UNTIL((client_send(idler, "PING"),
                client_info_number(client, "client_output_buffer_limit_disconnections") > before));
    WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
    client_close(idler);
}

TEST_WITH_SERVER(limits, unread_replies_have_a_hard_limit,
                 "--client-output-buffer-limit \"normal 2mb 0 0\"")
{
    check_idler_is_dropped(server, client, 2000);
    check_idler_is_dropped(server, client, MB / 2);

    /* Replies that have been read do not count. */
    for (int i = 0; i < 20; i++)
        cr_assert_eq(client_call(client, "GET key")->text.size, MB / 2);
}

TEST_WITH_SERVER(limits, unread_replies_have_a_soft_limit,
                 "--client-output-buffer-limit \"normal 0 2mb 1\"")
{
    int64_t start_us = clock_steady_us();
    check_idler_is_dropped(server, client, MB / 2);
    cr_assert_geq(clock_steady_us() - start_us, (int64_t)990 * 1000, "The grace was cut short");
}

TEST_WITH_SERVER(limits, connections_have_a_limit, "")
{
    WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
    EXPECT(client, "+OK", "CONFIG SET maxclients 2");
    struct client *second = instance_connect(server);
    EXPECT(second, "+PONG", "PING");
    struct client *third = instance_connect(server);
    EXPECT_NEXT(third, "-ERR max number of clients reached");
    EXPECT_NEXT(third, "closed");
    client_close(third);

    client_close(second);
    WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
    third = instance_connect(server);
    EXPECT(third, "+PONG", "PING");
    client_close(third);
}
