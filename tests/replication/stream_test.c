/* A replica ends up with its primary's data, whichever of them is Redis. */
#include <signal.h>

#include "replication/pair.h"

enum { ROUNDS = 12 };

/* The first rounds reach the replica by snapshot, and the rest by the stream. */
static void replicate(int primary_threads, const char *primary_flags, int replica_threads)
{
    struct instance *primary = node_start(primary_threads, primary_flags);
    struct instance *replica = node_start(replica_threads, "");
    NODE_EXPECT(replica, "+OK", "SET old data");
    for (uint64_t round = 0; round < ROUNDS; round++) {
        if (round == ROUNDS / 4)
            node_follow(replica, primary->port);
        node_churn(primary, round + 1);
        if (round < ROUNDS / 4)
            continue;
        node_catch_up(primary, replica);
        nodes_require_equal(replica_threads ? primary : replica,
                            replica_threads ? replica : primary);
    }
    cr_assert_eq(node_number(primary, "sync_full"), 1);
    WAIT_UNTIL(node_number(primary, "connected_clients") == 1); /* a replica is no client */
    cr_assert_null(strstr(process_output(replica->process), "failed"), "%s",
                   process_output(replica->process));
    instance_stop(replica);
    instance_stop(primary);
}

Test(replication, from_redis_with_an_end_mark)
{
    replicate(0, "--repl-diskless-sync yes", 4);
}

Test(replication, from_redis_with_a_size)
{
    replicate(0, "--repl-diskless-sync no", 1);
}

Test(replication, to_redis)
{
    replicate(4, "", 0);
}

Test(replication, from_four_threads_to_two)
{
    replicate(4, "--appendonly yes", 2);
}

Test(replication, a_replica_passes_the_stream_on)
{
    struct instance *first = node_start(2, ""), *second = node_start(4, ""),
                    *third = node_start(0, "");
    node_follow(second, first->port);
    struct client *client = instance_connect(first);
    EXPECT(client, "+OK", "SELECT 3");
    EXPECT(client, "+OK", "SET before 1");
    EXPECT(client, ":1", "WAIT 1 0");
    node_follow(third, second->port);
    EXPECT(client, "+OK", "SET after 1"); /* the stream does not select the database again */
    client_close(client);
    node_catch_up(first, third);
    nodes_require_equal(third, first);
    instance_stop(third);
    instance_stop(second);
    instance_stop(first);
}

#define LIBRARY                                                                    \
    "FUNCTION LOAD \"#!lua name=%s\\nredis.register_function{function_name='%s', " \
    "callback=function() return 7 end, flags={'no-writes'}}\""

Test(replication, functions_and_messages_reach_the_replica)
{
    struct instance *primary = node_start(2, ""), *replica = node_start(2, "");
    struct client *writer = instance_connect(primary), *reader = instance_connect(replica);
    struct buffer command = {0};
    const char *const names[] = {"stale", "early", "late"};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        command.size = 0;
        buffer_printf(&command, LIBRARY, names[i], names[i]);
        EXPECT(i == 0 ? reader : writer, "matches \"[sel]*\"", "%s", buffer_text(&command));
        if (i == 1)
            node_follow(replica, primary->port);
    }
    EXPECT(writer, ":1", "WAIT 1 0");
    EXPECT(reader, "-ERR Function not found", "FCALL stale 0");
    EXPECT(reader, ":7", "FCALL early 0");
    EXPECT(reader, ":7", "FCALL late 0");
    EXPECT(reader, "?", "SUBSCRIBE news");
    EXPECT(writer, ":0", "PUBLISH news hello");
    EXPECT_NEXT(reader, "[\"message\" \"news\" \"hello\"]");
    buffer_free(&command);
    client_close(writer);
    client_close(reader);
    instance_stop(replica);
    instance_stop(primary);
}

Test(replication, a_replica_is_read_only_and_leaves_expiry_to_its_primary)
{
    struct instance *primary = node_start(2, "--enable-debug-command yes --requirepass secret");
    struct instance *replica = node_start(2, "--masterauth secret");
    struct client *writer = instance_connect(primary), *reader = instance_connect(replica);
    struct client *blocked = instance_connect(replica);
    client_send(blocked, "BLPOP list 0");
    node_await(replica, "blocked_clients:1");
    node_follow(replica, primary->port);
    EXPECT_NEXT(blocked, "matches \"UNBLOCKED *\"");
    EXPECT(reader, "-READONLY You can't write against a read only replica.", "MSET a 1 b 2");
    EXPECT(reader, "matches \"READONLY *\"", "EVAL \"redis.call('set', 'a', 1)\" 0");

    EXPECT(writer, "+OK", "AUTH secret");
    EXPECT(writer, "+OK", "DEBUG SET-ACTIVE-EXPIRE 0");
    EXPECT(writer, "+OK", "SET brief 1 PX 1");
    EXPECT(writer, ":1", "WAIT 1 0");
    EXPECT_SOON(reader, "nil", "GET brief");
    EXPECT(reader, "nil", "RANDOMKEY");
    EXPECT(reader, ":1", "DBSIZE");
    EXPECT(writer, "nil", "GET brief");
    EXPECT_SOON(reader, ":0", "DBSIZE");
    client_close(writer);
    client_close(reader);
    client_close(blocked);
    instance_stop(replica);
    instance_stop(primary);
}

Test(replication, waits_and_the_least_number_of_replicas)
{
    struct instance *primary = node_start(2, "--min-replicas-to-write 1");
    struct instance *replica = node_start(2, "--appendonly yes --appendfsync always");
    struct client *client = instance_connect(primary);
    EXPECT(client, "-NOREPLICAS Not enough good replicas to write.", "SET a 1");
    EXPECT(client, ":0", "WAIT 1 1");
    node_follow(replica, primary->port);
    EXPECT_SOON(client, "+OK", "SET a 1");
    EXPECT(client, "[:0 :1]", "WAITAOF 0 1 0");
    EXPECT(client, ":1", "WAIT 2 1");
    EXPECT(client, "[\"master\" :1.. [[\"127.0.0.1\" ? ?]]]", "ROLE");

    /* What WAITAOF counted is in the replica's own files. */
    process_stop(replica->process, SIGKILL);
    instance_restart(replica);
    node_await(replica, "loading:0");
    NODE_EXPECT(replica, "\"1\"", "GET a");
    EXPECT_SOON(client, "matches \"NOREPLICAS *\"", "SET a 2");
    client_close(client);
    instance_stop(replica);
    instance_stop(primary);
}

Test(replication, a_replica_that_does_not_read_is_dropped)
{
    struct instance *primary = node_start(2, "--client-output-buffer-limit 'replica 1mb 0 0'");
    struct client *stalled = instance_connect(primary), *client = instance_connect(primary);
    client_send(stalled, "SYNC");
    node_await(primary, "state=online");
    struct buffer value = {0};
    buffer_printf(&value, "%0*d", 200000, 0);
    for (int i = 0; client_info_number(client, "connected_slaves") > 0; i++) {
        cr_assert_lt(i, 1000);
        EXPECT(client, "+OK", "SET big %s", buffer_text(&value));
    }
    buffer_free(&value);
    client_close(stalled);
    client_close(client);
    instance_stop(primary);
}

/* The way in from Redis and back that docs/replication.md describes. */
Test(replication, failover_swaps_roles_with_redis_both_ways)
{
    struct instance *nodes[] = {node_start(0, ""), node_start(4, "")};
    node_follow(nodes[1], nodes[0]->port);
    for (int round = 0; round < 2; round++) {
        struct instance *primary = nodes[round], *replica = nodes[!round];
        node_churn(primary, 20 + (uint64_t)round);
        node_await(primary, "state=online");
        NODE_EXPECT(primary, "+OK", "FAILOVER TO 127.0.0.1 %d", replica->port);
        node_await(replica, "role:master");
        node_await(primary, "master_link_status:up");
        NODE_EXPECT(primary, "matches \"READONLY *\"", "SET a 1");
        nodes_require_equal(nodes[0], nodes[1]);
    }
    cr_assert_eq(node_number(nodes[0], "sync_full") + node_number(nodes[1], "sync_full"), 1);
    instance_stop(nodes[0]);
    instance_stop(nodes[1]);
}

#define HELLO_WITH_ROLE(role) "[? ? ? ? ? ? ? ? ? ? \"role\" \"" role "\" ...]"

Test(replication, hello_tells_the_role)
{
    struct instance *primary = node_start(1, "--replicaof no one"), *replica = node_start(2, "");
    node_follow(replica, primary->port);
    NODE_EXPECT(primary, HELLO_WITH_ROLE("master"), "HELLO");
    NODE_EXPECT(replica, HELLO_WITH_ROLE("replica"), "HELLO");
    NODE_EXPECT(replica, "+OK", "REPLICAOF NO ONE");
    NODE_EXPECT(replica, HELLO_WITH_ROLE("master"), "HELLO");
    instance_stop(replica);
    instance_stop(primary);
}
