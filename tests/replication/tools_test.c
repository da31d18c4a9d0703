/* Debian's Sentinel, twemproxy and redis-cli, unmodified. */
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "replication/pair.h"
#include "support/scratch.h"

enum { SENTINEL_COUNT = 3 };

static const char *write_text(const char *name, const char *format, ...) PRINTF_LIKE(2);

static const char *write_text(const char *name, const char *format, ...)
{
    struct buffer text = {0};
    APPEND_FORMATTED(&text, format);
    const char *path = scratch_path(scratch_folder(), name);
    file_write(path, buffer_bytes(&text));
    buffer_free(&text);
    return path;
}

static struct client *connect_when_listening(int port)
{
    struct client *client;
    WAIT_UNTIL((client = client_connect_tcp("127.0.0.1", port)));
    return client;
}

static int primary_port_by(struct client *sentinel)
{
    const struct response *address = client_call(sentinel, "SENTINEL get-master-addr-by-name main");
    return address->count == 2 ? (int)strtol(address->elements[1].text.data, NULL, 10) : 0;
}

/* As a client that knows of Sentinel does: asks where the primary is, and tries there. */
static bool increments(struct client *sentinel, const char *expected)
{
    struct client *client = client_connect_tcp("127.0.0.1", primary_port_by(sentinel));
    bool is_done = client && response_matches(client_call(client, "INCR counter"), expected);
    client_close(client);
    return is_done;
}

static struct instance *start_node(int primary_port)
{
    const char *path = primary_port
                           ? write_text("skerry.conf", "replicaof 127.0.0.1 %d\n", primary_port)
                           : write_text("skerry.conf", "# a primary\n");
    return instance_start_with((struct instance_options){.config_path = path}, "--threads 2");
}

Test(tools, sentinel_promotes_a_replica_and_the_old_primary_rejoins)
{
    struct instance *old = start_node(0);
    struct instance *replicas[] = {start_node(old->port), start_node(old->port)};
    struct client *writer = instance_connect(old);
    EXPECT(writer, ":1", "INCR counter");
    EXPECT(writer, ":2", "WAIT 2 0");

    struct process *processes[SENTINEL_COUNT];
    struct client *sentinels[SENTINEL_COUNT];
    int holders[SENTINEL_COUNT];
    for (int i = 0, port; i < SENTINEL_COUNT; i++) {
        holders[i] = port_reserve(&port);
        const char *path =
            write_text("sentinel.conf",
                       "bind 127.0.0.1\nport %d\nsentinel monitor main 127.0.0.1 %d 2\n"
                       "sentinel down-after-milliseconds main 2000\n"
                       "sentinel failover-timeout main 4000\n",
                       port, old->port);
        processes[i] = process_start((struct process_options){0}, "redis-sentinel '%s'", path);
        sentinels[i] = connect_when_listening(port);
    }
    for (int i = 0; i < SENTINEL_COUNT; i++)
        EXPECT_SOON(sentinels[i], "contains \"slaves=2,sentinels=3\"", "INFO sentinel");
    cr_assert(increments(sentinels[0], ":2"));
    EXPECT(writer, ":3", "INCR counter");
    EXPECT(writer, ":2", "WAIT 2 0");
    client_close(writer);

    process_stop(old->process, SIGKILL);
    WAIT_UNTIL(increments(sentinels[0], ":4"));
    bool is_second = primary_port_by(sentinels[0]) == replicas[1]->port;
    struct instance *promoted = replicas[is_second];
    WAIT_UNTIL(node_number(promoted, "connected_slaves") == 1);
    cr_assert_eq(node_number(promoted, "sync_full"), 0);
    struct buffer text = {0};
    cr_assert_not_null(strstr(file_read(promoted->options.config_path, &text), "replicaof \"\"\n"));
    buffer_free(&text);

    instance_restart(old);
    node_await(old, "master_link_status:up");
    node_catch_up(promoted, old);
    node_await(old, "db0:keys=1,");

    for (int i = 0; i < SENTINEL_COUNT; i++) {
        client_close(sentinels[i]);
        process_stop(processes[i], SIGKILL);
        close(holders[i]);
    }
    instance_stop(old);
    instance_stop(replicas[0]);
    instance_stop(replicas[1]);
}

Test(tools, twemproxy_spreads_a_benchmark_over_two_servers)
{
    struct instance *servers[] = {node_start(2, ""), node_start(2, "")};
    int port, statistics_port, holders[] = {port_reserve(&port), port_reserve(&statistics_port)};
    const char *path = write_text("pool.yml",
                                  "main:\n  listen: 127.0.0.1:%d\n  redis: true\n  hash: murmur\n"
                                  "  distribution: ketama\n  servers:\n"
                                  "    - 127.0.0.1:%d:1 first\n    - 127.0.0.1:%d:1 second\n",
                                  port, servers[0]->port, servers[1]->port);
    struct process *proxy =
        process_start((struct process_options){0},
                      "/usr/sbin/nutcracker -c '%s' -a 127.0.0.1 -s %d", path, statistics_port);
    struct client *client = connect_when_listening(port);
    struct process *benchmark =
        PROCESS_RUN("redis-benchmark -h 127.0.0.1 -p %d -t set,get -n 5000 -r 200 -c 5 -q", port);
    cr_assert_eq(benchmark->status, 0, "%s", process_output(benchmark));
    EXPECT(client, "matches \"???\"", "GET key:000000000007");
    NODE_EXPECT(servers[0], ":20..180", "DBSIZE");
    NODE_EXPECT(servers[1], ":20..180", "DBSIZE");

    client_close(client);
    process_stop(proxy, SIGKILL);
    for (size_t i = 0; i < 2; i++) {
        close(holders[i]);
        instance_stop(servers[i]);
    }
}

Test(tools, redis_cli_downloads_a_dump_that_redis_loads)
{
    struct instance *server = node_start(4, "");
    node_churn(server, 30);
    const char *folder = scratch_folder();
    struct process *download = PROCESS_RUN("redis-cli -h 127.0.0.1 -p %d --rdb '%s'", server->port,
                                           scratch_path(folder, "dump.rdb"));
    cr_assert_eq(download->status, 0, "%s", process_output(download));
    struct instance *redis = instance_start_redis("--dir '%s'", folder);
    node_await(redis, "loading:0");
    nodes_require_equal(redis, server);
    instance_stop(redis);
    instance_stop(server);
}
