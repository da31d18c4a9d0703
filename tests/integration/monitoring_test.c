/* What operators see of other connections, and do to them. */
#include "support/instance.h"

enum { WRITERS = 6 };

static void connect_all(struct instance *server, struct client **clients, size_t count)
{
    for (size_t i = 0; i < count; i++)
        clients[i] = instance_connect(server);
}

static void close_all(struct client **clients, size_t count)
{
    for (size_t i = 0; i < count; i++)
        client_close(clients[i]);
}

/* Each pushes its own number, so the list keeps the order that they really ran in. */
TEST_WITH_SERVER(monitoring, monitors_see_the_one_order, "")
{
    enum { ROUNDS = 200 };
    struct client *monitors[2], *writers[WRITERS];
    connect_all(server, monitors, COUNT_OF(monitors));
    connect_all(server, writers, WRITERS);
    EXPECT(monitors[0], "+OK", "MONITOR");
    EXPECT(monitors[1], "+OK", "MONITOR");
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < WRITERS; i++) {
            client_queue(writers[i], "ECHO %d", round);
            client_send(writers[i], "RPUSH order %d", i);
        }
    }
    struct buffer order = {0};
    for (int line = 0; line < 2 * ROUNDS * WRITERS; line++) {
        struct bytes text = client_read(monitors[0])->text;
        REQUIRE_BYTES(client_read(monitors[1])->text, text);
        if (memmem(text.data, text.size, "RPUSH", 5))
            buffer_append_byte(&order, text.data[text.size - 2]);
    }
    close_all(monitors, COUNT_OF(monitors));
    const struct response *list = client_call(
        client, "EVAL %s 0", "\"return table.concat(redis.call('lrange', 'order', 0, -1))\"");
    REQUIRE_BYTES(list->text, buffer_bytes(&order));
    buffer_free(&order);
    close_all(writers, WRITERS);
}

TEST_WITH_SERVER(monitoring, nothing_is_written_once_a_pause_is_answered, "")
{
    struct client *writers[WRITERS];
    connect_all(server, writers, WRITERS);
    for (int round = 0; round < 30; round++) {
        for (int i = 0; i < WRITERS; i++) {
            for (int command = 0; command < 100; command++)
                client_queue(writers[i], "INCR n");
            client_flush(writers[i]);
        }
        EXPECT(client, "+OK", "CLIENT PAUSE 100000 WRITE");
        int64_t changes = client_info_number(client, "rdb_changes_since_last_save");
        for (int look = 0; look < 5; look++)
            cr_assert_eq(client_info_number(client, "rdb_changes_since_last_save"), changes);
        EXPECT(client, "+OK", "CLIENT UNPAUSE");
    }
    EXPECT_SOON(client, "\"18000\"", "GET n");
    close_all(writers, WRITERS);
}

TEST_WITH_SERVER(monitoring, a_killed_client_takes_no_element, "")
{
    for (int round = 0; round < 8; round++) {
        struct client *victim = instance_connect(server);
        int64_t id = client_call(victim, "CLIENT ID")->integer;
        client_send(victim, "BLPOP queue 0");
        EXPECT_SOON(client, "contains \" flags=b \"", "CLIENT LIST ID %ld", id);
        client_queue(client, "CLIENT KILL ID %ld", id);
        client_queue(client, "RPUSH queue job");
        client_queue(client, "LPOP queue");
        EXPECT_NEXT(client, ":1");
        EXPECT_NEXT(client, ":1");
        EXPECT_NEXT(client, "\"job\"");
        EXPECT_NEXT(victim, "closed");
        client_close(victim);
    }
}

TEST_WITH_SERVER(monitoring, busy_clients_can_be_listed_and_killed, "")
{
    for (int round = 0; round < 20; round++) {
        struct client *writers[WRITERS];
        connect_all(server, writers, WRITERS);
        for (int i = 0; i < WRITERS; i++) {
            EXPECT(writers[i], "+PONG", "PING");
            for (int command = 0; command < 50; command++) {
                client_queue(writers[i], "CLIENT SETNAME n%d", command);
                client_queue(writers[i], "WATCH a b c");
                client_queue(writers[i], "MSET a 1 b 2 c 3");
            }
            client_flush(writers[i]);
        }
        EXPECT(client, "contains \"cmd=client|list\"", "CLIENT LIST");
        EXPECT(client, ":6..", "CLIENT KILL TYPE normal");
        WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
        close_all(writers, WRITERS);
    }
    EXPECT(client, ":1", "CLIENT KILL SKIPME no");
    EXPECT_NEXT(client, "closed");
}

TEST_WITH_SERVER(monitoring, no_touch_leaves_a_keys_use_alone, "--maxmemory-policy allkeys-lfu")
{
    EXPECT(client, "+OK", "CONFIG SET lfu-log-factor 0 lfu-decay-time 0");
    EXPECT(client, "+OK", "SET key value");
    int64_t frequency = client_call(client, "OBJECT FREQ key")->integer;
    EXPECT(client, "+OK", "CLIENT NO-TOUCH on");
    EXPECT(client, "\"value\"", "GET key");
    cr_assert_eq(client_call(client, "OBJECT FREQ key")->integer, frequency);
    EXPECT(client, ":1", "TOUCH key");
    cr_assert_eq(client_call(client, "OBJECT FREQ key")->integer, frequency + 1);
}

TEST_WITH_SERVER(monitoring, error_codes_have_a_limit, "")
{
    for (int i = 0; i < 129; i++) {
        EXPECT(client, "matches \"E* made up\"", "EVAL \"return {err='E%d made up'}\" 0", i);
        if (i == 127)
            EXPECT(client, "contains \"errorstat_E127:count=1\"", "INFO errorstats");
    }
    EXPECT(client, "\"# Errorstats\\r\\nerrorstat_ERRORSTATS_DISABLED:count=1\\r\\n\"",
           "INFO errorstats");
    cr_assert_geq(client_info_number(client, "total_error_replies"), 129);
}

TEST_WITH_SERVER(monitoring, the_rate_of_commands_follows_the_load, "")
{
    WAIT_UNTIL(client_info_number(client, "instantaneous_ops_per_sec") > 0);
}
