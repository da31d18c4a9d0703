/* A client that passes a limit loses its own connection, and costs the others nothing. */
#include <sys/resource.h>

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

TEST_WITH_SERVER(limits, the_soft_limit_holds_for_a_client_that_has_gone_quiet,
                 "--client-output-buffer-limit \"normal 0 2mb 1\"")
{
    EXPECT(client, "+OK", "SET key %0*d", MB, 0);
    struct client *idler = instance_connect(server);
    for (int i = 0; i < 32; i++)
        client_queue(idler, "GET key");
    client_flush(idler);
    WAIT_UNTIL(client_info_number(client, "client_output_buffer_limit_disconnections") == 1);
    client_close(idler);
}

TEST_WITH_SERVER(limits, only_clients_with_no_reason_to_be_silent_time_out, "")
{
    struct client *blocked = instance_connect(server), *subscriber = instance_connect(server);
    struct client *idler = instance_connect(server);
    client_send(blocked, "BLPOP queue 0");
    EXPECT(subscriber, "?", "SUBSCRIBE news");
    WAIT_UNTIL(client_info_number(client, "blocked_clients") == 1);
    int64_t start_us = clock_steady_us();
    EXPECT(idler, "+PONG", "PING");
    EXPECT(client, "+OK", "CONFIG SET timeout 1");
    EXPECT_NEXT(idler, "closed");
    cr_assert_geq(clock_steady_us() - start_us, (int64_t)990 * 1000, "The timeout was cut short");
    client_close(idler);

    struct client *late = instance_connect(server);
    EXPECT(late, ":1", "PUBLISH news hello");
    EXPECT(late, ":1", "RPUSH queue job");
    EXPECT_NEXT(blocked, "[\"queue\" \"job\"]");
    EXPECT_NEXT(blocked, "closed");
    EXPECT_NEXT(late, "closed");
    client_close(late);
    client_close(blocked);
    client_close(subscriber);
}

/* A new timeout makes every worker look for idle clients, here just as one is being served. */
TEST_WITH_SERVER(limits, a_long_wait_is_answered_before_the_client_counts_as_idle, "")
{
    struct client *waiters[200];
    for (size_t i = 0; i < COUNT_OF(waiters); i++) {
        waiters[i] = instance_connect(server);
        client_send(waiters[i], "BLPOP queue:%zu 0", i);
    }
    WAIT_UNTIL(client_info_number(client, "blocked_clients") == COUNT_OF(waiters));
    EXPECT(client, "+OK", "CONFIG SET timeout 1");
    EXPECT_NEXT(client, "closed");

    for (size_t i = 0; i < COUNT_OF(waiters); i++) {
        struct client *feeder = instance_connect(server);
        client_queue(feeder, "MULTI");
        client_queue(feeder, "CONFIG SET timeout 0");
        client_queue(feeder, "CONFIG SET timeout 1");
        client_queue(feeder, "RPUSH queue:%zu job", i);
        client_send(feeder, "EXEC");
        EXPECT_NEXT(waiters[i], "[? \"job\"]");
        client_close(feeder);
        client_close(waiters[i]);
    }
}

TEST_WITH_SERVER(limits, running_out_of_descriptors_is_survived, "")
{
    enum { DESCRIPTORS = 64 };
    EXPECT(client, "+OK", "SET key value");
    struct rlimit usual;
    cr_assert_eq(prlimit(server->process->id, RLIMIT_NOFILE, NULL, &usual), 0);
    struct rlimit few = {DESCRIPTORS, usual.rlim_max};
    cr_assert_eq(prlimit(server->process->id, RLIMIT_NOFILE, &few, NULL), 0);

    struct client *crowd[DESCRIPTORS + 8];
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        crowd[i] = instance_connect(server);
    EXPECT_NEXT(crowd[COUNT_OF(crowd) - 1], "-ERR max number of clients reached");
    EXPECT(crowd[0], "\"value\"", "GET key");
    for (size_t i = 0; i < COUNT_OF(crowd); i++)
        client_close(crowd[i]);

    WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
    struct client *next = instance_connect(server);
    EXPECT(next, "\"value\"", "GET key");
    client_close(next);
    cr_assert_eq(prlimit(server->process->id, RLIMIT_NOFILE, &usual, NULL), 0);
}

TEST_WITH_SERVER(limits, an_http_request_is_dropped_and_logged, "")
{
    struct client *browser = instance_connect(server);
    client_send_raw(browser, BYTES("GET / HTTP/1.1\r\nHost: localhost\r\n\r\nSET key value\r\n"));
    EXPECT_NEXT(browser, "closed");
    client_close(browser);
    EXPECT(client, "nil", "GET key");
    WAIT_UNTIL(strstr(process_output(server->process), "Possible SECURITY ATTACK"));
}

TEST_WITH_SERVER(limits, idle_connections_cost_at_most_4_kb_each, "--maxclients 10100")
{
    enum { CROWD = 10000 };
    struct rlimit limit;
    getrlimit(RLIMIT_NOFILE, &limit);
    limit.rlim_cur = limit.rlim_max;
    setrlimit(RLIMIT_NOFILE, &limit);
    size_t count = MIN(CROWD, limit.rlim_max - 200);
    REQUIRE(count > 0, "Too few files may be open");

    int64_t before = client_info_number(client, "used_memory");
    static struct client *crowd[CROWD];
    for (size_t i = 0; i < count; i++) {
        crowd[i] = instance_connect(server);
        client_send(crowd[i], "GET key:%zu", i);
        /* Often enough that the listener's queue never overflows. */
        if (i % 100 == 99 || i + 1 == count)
            EXPECT_NEXT(crowd[i], "nil");
    }
    int64_t each = (client_info_number(client, "used_memory") - before) / (int64_t)count;
    cr_assert_leq(each, 4096, "Each takes %ld bytes", each);
    for (size_t i = 0; i < count; i++)
        client_close(crowd[i]);
}

/* With one thread, all of them share a worker and a shard. */
TEST_WITH_SERVER(limits, slow_clients_do_not_hold_up_others, "--threads 1")
{
    EXPECT(client, "+OK", "SET large %0*d", MB, 0);
    struct client *deaf = instance_connect(server), *dribbler = instance_connect(server);
    for (int i = 0; i < 64; i++)
        client_queue(deaf, "GET large");
    client_flush(deaf);
    EXPECT_SOON(client, "contains \" events=rw cmd=get \"", "CLIENT LIST");

    struct bytes request = BYTES("*3\r\n$3\r\nSET\r\n$4\r\nslow\r\n$5\r\nvalue\r\n");
    for (size_t i = 0; i < request.size; i++) {
        cr_assert_eq(client_call(client, "INCR turns")->integer, (int64_t)i + 1);
        client_send_raw(dribbler, (struct bytes){request.data + i, 1});
    }
    EXPECT_NEXT(dribbler, "+OK");
    for (int i = 0; i < 64; i++)
        cr_assert_eq(client_read(deaf)->text.size, MB);
    client_close(deaf);
    client_close(dribbler);
}
