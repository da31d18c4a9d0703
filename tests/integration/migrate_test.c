#include <netinet/in.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/instance.h"
#include "support/scratch.h"

#define MIGRATE "MIGRATE 127.0.0.1 %d "

static struct instance *source_server, *target_server;
static struct client *source, *target;

static void start(bool is_target_redis)
{
    source_server = instance_start("--threads 4");
    target_server = is_target_redis ? instance_start_redis("--databases 4")
                                    : instance_start("--databases 4 --threads 2");
    source = instance_connect(source_server);
    target = instance_connect(target_server);
}

static void stop(void)
{
    client_close(source);
    client_close(target);
    instance_stop(source_server);
    instance_stop(target_server);
}

static void move_and_copy(bool is_target_redis)
{
    start(is_target_redis);
    int port = target_server->port;
    EXPECT(source, "+OK", "SET a 1 EX 1000");
    EXPECT(source, "+OK", MIGRATE "a 2 30000 COPY", port);
    EXPECT(source, "\"1\"", "SET a 2 GET");
    EXPECT(target, "+OK", "SELECT 2");
    EXPECT(target, ":900..1000", "TTL a");

    EXPECT(source, ":2", "RPUSH b x y");
    EXPECT(source, ":8000001", "SETRANGE c 8000000 z");
    EXPECT(source, "+OK", "CONFIG SET rdbcompression no");
    EXPECT(source,
           "-ERR Target instance replied with error: BUSYKEY Target key name already exists.",
           MIGRATE "'' 2 30000 KEYS b a nope c", port);
    EXPECT(source, "[\"a\"]", "KEYS *");
    EXPECT(target, "[\"x\" \"y\"]", "LRANGE b 0 -1");
    EXPECT(target, ":8000001", "STRLEN c");

    EXPECT(source, "+OK", MIGRATE "'' 2 30000 REPLACE KEYS a a", port);
    EXPECT(source, ":0", "DBSIZE");
    EXPECT(target, "\"2\"", "GET a");
    EXPECT(target, ":-1", "TTL a");
    cr_assert_eq(client_info_number(source, "migrate_cached_sockets"), 1);
    cr_assert_eq(client_info_number(target, "connected_clients"), 2);

    EXPECT(target, "+OK", MIGRATE "b 0 30000", source_server->port);
    EXPECT(source, "[\"x\" \"y\"]", "LRANGE b 0 -1");
    stop();
}

Test(migrate, to_and_from_redis)
{
    move_and_copy(true);
}

Test(migrate, to_and_from_skerry)
{
    move_and_copy(false);
}

Test(migrate, a_refused_database_gets_no_key)
{
    start(true);
    EXPECT(source, "+OK", "SET k v");
    EXPECT(source, "-ERR Target instance replied with error: ERR DB index is out of range",
           MIGRATE "k 4 30000", target_server->port);
    EXPECT(source, ":1", "DBSIZE");
    EXPECT(target, ":0", "DBSIZE");
    stop();
}

Test(migrate, a_password_serves_only_the_command_that_gives_it)
{
    start(true);
    int port = target_server->port;
    EXPECT(target, "+OK", "CONFIG SET requirepass secret");
    EXPECT(target, "+OK", "ACL SETUSER mover on >other ~* +restore");
    EXPECT(source, "+OK", "MSET a 1 b 2 c 3");
    EXPECT(source, "+OK", MIGRATE "a 0 30000 AUTH secret", port);
    EXPECT(source, "contains \"NOAUTH\"", MIGRATE "b 0 30000", port);
    EXPECT(source, "contains \"WRONGPASS\"", MIGRATE "b 0 30000 AUTH wrong", port);
    EXPECT(source, "+OK", MIGRATE "c 0 30000 AUTH2 mover other", port);
    EXPECT(source, "[\"b\"]", "KEYS *");
    EXPECT(target, "unordered [\"a\" \"c\"]", "KEYS *");
    stop();
}

Test(migrate, a_connection_that_the_target_closed_is_replaced)
{
    start(true);
    EXPECT(source, "+OK", "MSET a 1 b 2");
    EXPECT(source, "+OK", MIGRATE "a 0 30000", target_server->port);
    EXPECT(target, ":1", "CLIENT KILL TYPE normal");
    EXPECT(source, "+OK", MIGRATE "b 0 30000", target_server->port);
    EXPECT(target, ":2", "DBSIZE");
    stop();
}

Test(migrate, redis_replays_the_journal_of_restore_and_migrate)
{
    /* The set {a, 7} in version 11, which Redis 7.0 cannot read. */
    static const char payload[] = "\\x14\\x0c\\x0c\\x00\\x00\\x00\\x02\\x00\\x81\\x61\\x02\\x07"
                                  "\\x01\\xff\\x0b\\x00\\xa4\\x8e\\x36\\x6a\\x6e\\x46\\xa2\\xf6";
    struct instance_options options = {.process.folder = scratch_folder()};
    source_server = instance_start_with(options, "--threads 4 --appendonly yes");
    target_server = instance_start("--threads 1");
    source = instance_connect(source_server);
    target = instance_connect(target_server);
    EXPECT(source, "+OK", "MSET moved 1 copied 2 expired 3");
    EXPECT(source, "+OK", MIGRATE "moved 0 30000", target_server->port);
    EXPECT(source, "+OK", MIGRATE "copied 0 30000 COPY", target_server->port);
    EXPECT(source, "+OK", "RESTORE expired 1 \"%s\" REPLACE ABSTTL", payload);
    EXPECT(source, "+OK", "RESTORE set 1000000 \"%s\"", payload);
    int64_t deadline_ms = client_call(source, "PEXPIRETIME set")->integer;
    stop();

    options.redis = true;
    struct instance *server = instance_start_with(options, "--appendonly yes");
    struct client *redis = instance_connect(server);
    EXPECT_SOON(redis, "unordered [\"copied\" \"set\"]", "KEYS *");
    EXPECT(redis, "unordered [\"a\" \"7\"]", "SMEMBERS set");
    cr_assert_eq(client_call(redis, "PEXPIRETIME set")->integer, deadline_ms);
    client_close(redis);
    instance_stop(server);
}

/* Has the keys a and b migrated to a listener that says `answer` and then ends its side. */
static void migrate_to_listener(struct client *client, int listener, int port, const char *answer)
{
    EXPECT(client, "+OK", "MSET a 1 b 2");
    client_send(client, MIGRATE "'' 0 30000 KEYS a b", port);
    int connection = accept(listener, NULL, NULL);
    cr_assert_eq(write(connection, answer, strlen(answer)), (ssize_t)strlen(answer));
    shutdown(connection, SHUT_WR);
    EXPECT_NEXT(client, "-IOERR error or timeout reading to target instance");
    close(connection);
}

Test(migrate, only_acknowledged_keys_are_removed)
{
    struct instance *server = instance_start("--threads 4");
    struct client *client = instance_connect(server);
    int port, listener = port_reserve(&port);
    EXPECT(client, "+OK", "SET a 1");
    EXPECT(client, "-IOERR error or timeout connecting to target instance", MIGRATE "a 0 30000",
           port);
    EXPECT(client, "-IOERR error or timeout connecting to target instance", MIGRATE "a 0 30000",
           port + 65536);

    cr_assert_eq(listen(listener, 1), 0);
    migrate_to_listener(client, listener, port, "+OK\r\n+O");
    EXPECT(client, "[\"b\"]", "KEYS *");
    migrate_to_listener(client, listener, port, "HTTP/1.1 400 Bad Request\r\n+OK\r\n");
    EXPECT(client, ":2", "DBSIZE");

    EXPECT(client, "-IOERR error or timeout reading to target instance", MIGRATE "a 0 50", port);
    EXPECT(client, ":2", "DBSIZE");
    cr_assert_eq(client_info_number(client, "migrate_cached_sockets"), 0);
    close(listener);
    client_close(client);
    instance_stop(server);
}
