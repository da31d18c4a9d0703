/* Links that break, through a relay that cuts them at chosen bytes. */
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <unistd.h>

#include "replication/pair.h"
#include "skerry/base/random.h"

struct relay {
    int listener, port, primary_port;
    /* A connection is cut once the primary has sent it between these many bytes. */
    _Atomic size_t least_bytes, most_bytes;
    _Atomic int cut_count;
    pthread_t thread;
};

static bool pass_on(int from, int to, size_t *allowed)
{
    char bytes[4096];
    ssize_t size = recv(from, bytes, MIN(sizeof bytes, *allowed), 0);
    *allowed -= (size_t)MAX(size, 0);
    return size > 0 && send(to, bytes, (size_t)size, MSG_NOSIGNAL) == size && *allowed > 0;
}

static void *relay_connections(void *argument)
{
    struct relay *relay = argument;
    for (int replica; (replica = accept(relay->listener, NULL, NULL)) >= 0; close(replica)) {
        struct client *upstream = client_connect_tcp("127.0.0.1", relay->primary_port);
        int primary = client_socket(upstream);
        size_t least = relay->least_bytes, most = relay->most_bytes, unlimited = SIZE_MAX;
        size_t allowed = least + random_below(MAX(most, least) - least + 1);
        struct pollfd ends[] = {{primary, POLLIN}, {replica, POLLIN}};
        while (poll(ends, 2, -1) > 0 && (!ends[0].revents || pass_on(primary, replica, &allowed)) &&
               (!ends[1].revents || pass_on(replica, primary, &unlimited)))
            continue;
        relay->cut_count += allowed == 0;
        client_close(upstream);
    }
    return NULL;
}

static void relay_start(struct relay *relay, int primary_port, size_t least_bytes,
                        size_t most_bytes)
{
    *relay = (struct relay){
        .primary_port = primary_port, .least_bytes = least_bytes, .most_bytes = most_bytes};
    relay->listener = port_reserve(&relay->port);
    cr_assert_eq(listen(relay->listener, 4), 0);
    cr_assert_eq(pthread_create(&relay->thread, NULL, relay_connections, relay), 0);
}

/* Once the replica has stopped. */
static void relay_stop(struct relay *relay)
{
    shutdown(relay->listener, SHUT_RDWR);
    pthread_join(relay->thread, NULL);
    close(relay->listener);
}

/* None of these writes could be applied twice, or skipped, unnoticed. */
static void write_until_cut(struct instance *primary, const struct relay *relay, int cuts)
{
    struct client *client = instance_connect(primary);
    int round = 0;
    for (int seen = -1; relay->cut_count < cuts; seen = relay->cut_count) {
        WAIT_UNTIL(relay->cut_count > seen || node_number(primary, "connected_slaves") > 0);
        for (int i = 0; i < 4; i++, round++) {
            EXPECT(client, "+OK", "SELECT %d", round % 3);
            EXPECT(client, ":1..", "RPUSH list %d", round);
            EXPECT(client, "+OK", "MULTI");
            EXPECT(client, "+QUEUED", "INCR counter:%d", round % 7);
            EXPECT(client, "+QUEUED", "APPEND text:%d %d", round % 50, round);
            EXPECT(client, "[? ?]", "EXEC");
        }
        client_call(client, "WAIT 1 10");
    }
    client_close(client);
}

static void resume_after_cuts(int primary_threads, int replica_threads, int cuts)
{
    struct instance *primary = node_start(primary_threads, "--repl-backlog-size 16mb");
    struct instance *replica = node_start(replica_threads, "");
    struct relay relay;
    relay_start(&relay, primary->port, 1000, 6000);
    node_follow(replica, relay.port);
    write_until_cut(primary, &relay, cuts);
    relay.least_bytes = relay.most_bytes = SIZE_MAX - 1;

    node_catch_up(primary, replica);
    nodes_require_equal(replica_threads ? primary : replica, replica_threads ? replica : primary);
    cr_assert_eq(node_number(primary, "sync_full"), 1);
    cr_assert_geq(node_number(primary, "sync_partial_ok"), cuts);
    instance_stop(replica);
    relay_stop(&relay);
    instance_stop(primary);
}

Test(link, skerry_resumes_from_skerry)
{
    resume_after_cuts(4, 2, 20);
}

Test(link, skerry_resumes_from_redis)
{
    resume_after_cuts(0, 4, 20);
}

/* Redis connects again only once a second. */
Test(link, redis_resumes_from_skerry)
{
    resume_after_cuts(4, 0, 3);
}

Test(link, a_broken_full_sync_leaves_the_old_data)
{
    struct instance *primary = node_start(2, ""), *replica = node_start(4, "--appendonly yes");
    NODE_EXPECT(primary, "nil",
                "EVAL \"for i = 1, 5000 do redis.call('set', 'new:' .. i, i) end\" 0");
    NODE_EXPECT(replica, "+OK", "SET old data");
    struct relay relay;
    relay_start(&relay, primary->port, 1000, 30000);
    NODE_EXPECT(replica, "+OK", "REPLICAOF 127.0.0.1 %d", relay.port);
    WAIT_UNTIL(relay.cut_count >= 3);
    NODE_EXPECT(replica, "[\"old\"]", "KEYS *");

    relay.least_bytes = relay.most_bytes = SIZE_MAX - 1;
    node_catch_up(primary, replica);
    nodes_require_equal(primary, replica);
    instance_stop(replica);
    relay_stop(&relay);
    instance_stop(primary);
}

Test(link, a_silent_replica_is_dropped_though_nothing_was_ever_written)
{
    struct instance *primary = node_start(2, "--repl-ping-replica-period 1000");
    struct instance *replica = node_start(2, "");
    node_follow(replica, primary->port);
    node_await(primary, "state=online,offset=0");
    process_suspend(replica->process);
    NODE_EXPECT(primary, "+OK", "CONFIG SET repl-timeout 1");
    node_await(primary, "connected_slaves:0");
    instance_kill(replica);
    instance_stop(primary);
}
