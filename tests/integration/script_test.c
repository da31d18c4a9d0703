/* Scripts beside other clients, and across restarts. */
#include <signal.h>
#include <stdlib.h>

#include "support/instance.h"

#define BUSY "matches \"BUSY *\""
#define KILLED "matches \"ERR Script killed by user*\""
#define LIBRARY(name, body) \
    "\"#!lua name=" name "\\nredis.register_function('" name "', function() " body " end)\""

/* ---- Atomicity ---- */

enum { ACCOUNTS = 16, MOVERS = 3, ROUNDS = 100, MOVES_EACH_ROUND = 20 };

static void require_balanced(const struct response *balances)
{
    int64_t total = 0;
    cr_assert_eq(balances->count, ACCOUNTS);
    for (size_t i = 0; i < ACCOUNTS; i++)
        if (balances->elements[i].text.size > 0)
            total += strtoll(balances->elements[i].text.data, NULL, 10);
    cr_assert_eq(total, 0);
}

TEST_WITH_SERVER(script, a_transfer_between_undeclared_keys_is_never_seen_half_done, "")
{
    struct buffer read_all = {0};
    buffer_printf(&read_all, "MGET");
    for (int i = 0; i < ACCOUNTS; i++)
        buffer_printf(&read_all, " account:%d", i);
    struct client *movers[MOVERS];
    for (int i = 0; i < MOVERS; i++)
        movers[i] = instance_connect(server);

    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < MOVERS * MOVES_EACH_ROUND; i++)
            client_queue(movers[i % MOVERS],
                         "EVAL \"redis.call('decrby', 'account:' .. ARGV[1], ARGV[3]) "
                         "for i = 1, 1000 do end "
                         "redis.call('incrby', 'account:' .. ARGV[2], ARGV[3]) "
                         "return redis.call('incr', 'moves')\" 0 %d %d %d",
                         i % ACCOUNTS, (i + round) % ACCOUNTS, 1 + i);
        for (int i = 0; i < MOVERS; i++) {
            client_flush(movers[i]);
            require_balanced(client_call(client, "%s", buffer_text(&read_all)));
        }
        for (int i = 0; i < MOVERS * MOVES_EACH_ROUND; i++) {
            EXPECT_NEXT(movers[i % MOVERS], ":1..");
            if (i % MOVES_EACH_ROUND == 0)
                require_balanced(client_call(client, "%s", buffer_text(&read_all)));
        }
    }
    cr_assert_eq(client_call(client, "INCRBY moves 0")->integer,
                 (int64_t)ROUNDS * MOVERS * MOVES_EACH_ROUND);
    for (int i = 0; i < MOVERS; i++)
        client_close(movers[i]);
    buffer_free(&read_all);
}

/* ---- Busy scripts ---- */

static struct client *start_busy(struct instance *server, struct client *onlooker,
                                 const char *command)
{
    struct client *runner = instance_connect(server);
    client_send(runner, "%s", command);
    EXPECT_SOON(onlooker, BUSY, "PING");
    return runner;
}

/* Connections are dealt out in turn, so each worker gets to kill, also the one that runs it. */
static void kill_from_every_worker(const char *backend, int threads)
{
    static const char *const loops[] = {
        "EVAL \"while true do end\" 0",
        "EVAL \"while true do pcall(function() while true do redis.call('get', 'k') end end) end\" "
        "0",
        "EVAL \"local function f() while true do end end while true do xpcall(f, f) end\" 0",
        "EVAL \"while true do coroutine.resume(coroutine.create(function() repeat until false "
        "end)) end\" 0",
    };
    struct instance *server =
        instance_start("--threads %d --io-backend %s --lua-time-limit 5", threads, backend);
    struct client *runner = instance_connect(server);
    for (size_t i = 0; i < COUNT_OF(loops); i++) {
        struct client *killer = instance_connect(server);
        client_queue(runner, "%s", loops[i]);
        client_send(runner, "PING");
        EXPECT_SOON(killer, BUSY, "PING");
        EXPECT(killer, BUSY, "GET k");
        EXPECT(killer, BUSY, "FUNCTION KILL");
        EXPECT(killer, "+OK", "SCRIPT KILL");
        EXPECT_NEXT(runner, KILLED);
        EXPECT_NEXT(runner, "+PONG");
        EXPECT(killer, "nil", "GET k");
        client_close(killer);
    }
    client_close(runner);
    instance_stop(server);
}

TEST_EACH_BACKEND(script, an_endless_loop_is_killed_at_one_thread)
{
    kill_from_every_worker(backend, 1);
}

TEST_EACH_BACKEND(script, an_endless_loop_is_killed_at_four_threads)
{
    kill_from_every_worker(backend, 4);
}

/* DEBUG SLEEP holds the shards while the script and then many batches queue up behind it. */
TEST_EACH_BACKEND(script, a_kill_passes_a_worker_full_of_stuck_batches)
{
    enum { READERS = 48 };
    struct instance *server = instance_start(
        "--threads 2 --io-backend %s --lua-time-limit 5 --enable-debug-command yes", backend);
    struct client *runner = instance_connect(server), *readers[READERS];
    for (int i = 0; i < READERS; i++) {
        readers[i] = instance_connect(server);
        EXPECT(readers[i], "+PONG", "PING");
    }
    client_queue(runner, "MULTI");
    client_queue(runner, "DEBUG SLEEP 0.3");
    client_queue(runner, "EVAL \"while true do end\" 0");
    client_send(runner, "EXEC");
    for (int i = 0; i < READERS; i++) {
        client_send(readers[i], "GET k");
        struct wait pause = wait_begin();
        wait_some_more(&pause);
    }
    for (int worker = 0; worker < 2; worker++) {
        struct client *killer = instance_connect(server);
        EXPECT_SOON(killer, BUSY, "PING");
        if (worker == 1)
            EXPECT(killer, "+OK", "SCRIPT KILL");
        client_close(killer);
    }
    for (int i = 0; i < READERS; i++) {
        const struct response *response = client_read(readers[i]);
        cr_assert(response_matches(response, "nil") || response_matches(response, BUSY));
        client_close(readers[i]);
    }
    client_close(runner);
    instance_stop(server);
}

TEST_WITH_SERVER(script, what_needs_a_shard_waits_for_a_busy_function, "--lua-time-limit 5")
{
    struct client *watcher = instance_connect(server), *leaver = instance_connect(server);
    EXPECT(watcher, "+OK", "WATCH k");
    EXPECT(leaver, "?", "SUBSCRIBE channel");
    EXPECT(client, "\"spin\"", "FUNCTION LOAD " LIBRARY("spin", "while true do end"));
    struct client *runner = start_busy(server, client, "FCALL spin 0 x");

    client_close(leaver);
    client_send(watcher, "UNWATCH");
    EXPECT(client,
           "[\"running_script\" [\"name\" \"spin\" \"command\" [\"FCALL\" \"spin\" \"0\" \"x\"] "
           "\"duration_ms\" :5..] ...]",
           "FUNCTION STATS");
    EXPECT(client, BUSY, "SCRIPT KILL");
    EXPECT(client, "+OK", "FUNCTION KILL");
    EXPECT_NEXT(runner, KILLED);
    EXPECT_NEXT(watcher, "+OK");
    EXPECT_SOON(client, ":0", "PUBLISH channel x");
    client_close(runner);
    client_close(watcher);
}

static void shut_down_over_a_writer(const char *backend, int threads)
{
    struct instance *server = instance_start(
        "--threads %d --io-backend %s --lua-time-limit 5 --appendonly yes", threads, backend);
    struct client *client = instance_connect(server);
    EXPECT(client, "+OK", "SET k before");
    struct client *runner =
        start_busy(server, client, "EVAL \"redis.call('set', 'k', 'half') while true do end\" 0");
    EXPECT(client, "matches \"UNKILLABLE *\"", "SCRIPT KILL");
    EXPECT(client, BUSY, "SHUTDOWN");
    kill(server->process->id, SIGTERM);
    WAIT_UNTIL(strstr(process_output(server->process), "Received SIGTERM"));
    EXPECT(client, "closed", "SHUTDOWN NOSAVE");
    client_close(client);
    client_close(runner);

    process_wait(server->process);
    instance_restart(server);
    client = instance_connect(server);
    EXPECT(client, "\"before\"", "GET k");
    client_close(client);
    instance_stop(server);
}

TEST_EACH_BACKEND(script, shutdown_nosave_ends_a_writer_and_keeps_none_of_it)
{
    shut_down_over_a_writer(backend, 1);
    shut_down_over_a_writer(backend, 4);
}

/* ---- Limits ---- */

TEST_WITH_SERVER(script, a_reply_that_contains_itself_ends_in_an_error, "")
{
    const struct response *response =
        client_call(client, "EVAL \"local t = {} t[1] = t return t\" 0");
    int depth = 0;
    for (; response->count == 1; depth++)
        response = &response->elements[0];
    cr_assert_eq(depth, 1000);
    REQUIRE_RESPONSE(response, "-ERR reached lua stack limit");
}

TEST_WITH_SERVER(script, only_scripts_that_eval_brought_are_evicted, "")
{
    EXPECT(client, ":1", "EVAL \"return 1\" 0");
    EXPECT(client, "?", "SCRIPT LOAD \"return 1\"");
    for (int i = 2; i < 600; i++) {
        cr_assert_eq(client_call(client, "EVAL \"return %d\" 0", i)->integer, i);
        EXPECT(client, ":2", "EVALSHA 7f923f79fe76194c868d7e1d0820de36700eb649 0");
    }
    EXPECT(client, ":1", "EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0");
    cr_assert_eq(client_info_number(client, "number_of_cached_scripts"), 501);
    cr_assert_eq(client_info_number(client, "evicted_scripts"), 98);
}

TEST_WITH_SERVER(script, a_large_script_gives_its_memory_back, "")
{
    EXPECT(client, ":200000",
           "EVAL \"local t = {} for i = 1, 2e5 do t[i] = 'x' .. i end return #t\" 0");
    cr_assert_lt(client_info_number(client, "used_memory_lua"), 1 << 20);
}

/* ---- What is kept ---- */

static struct client *crash_and_restart(struct instance *server, struct client *client)
{
    client_close(client);
    kill(server->process->id, SIGKILL);
    process_wait(server->process);
    instance_restart(server);
    return instance_connect(server);
}

Test(script, libraries_are_in_snapshots)
{
    struct instance *server = instance_start("--threads 4");
    struct client *client = instance_connect(server);
    EXPECT(client, "\"one\"", "FUNCTION LOAD " LIBRARY("one", "return 1"));
    EXPECT(client, "+OK", "SAVE");
    client = crash_and_restart(server, client);
    EXPECT(client, ":1", "FCALL one 0");
    client_close(client);
    instance_stop(server);
}

Test(script, libraries_and_effects_are_in_the_aof)
{
    struct instance *server = instance_start("--threads 4 --appendonly yes");
    struct client *client = instance_connect(server);
    EXPECT(client, "\"one\"", "FUNCTION LOAD " LIBRARY("one", "return 1"));
    EXPECT(client, "\"gone\"", "FUNCTION LOAD " LIBRARY("gone", "return 0"));
    EXPECT(client, "?", "BGREWRITEAOF");
    WAIT_UNTIL(client_info_number(client, "aof_rewrite_in_progress") +
                   client_info_number(client, "aof_rewrite_scheduled") ==
               0);
    EXPECT(client, "\"two\"", "FUNCTION LOAD " LIBRARY("two", "return 2"));
    EXPECT(client, "+OK", "FUNCTION DELETE gone");
    int64_t drawn = client_call(client, "EVAL \"redis.set_repl(redis.REPL_NONE) "
                                        "redis.call('set', 'scratch', 1, 'ex', 100) "
                                        "redis.set_repl(redis.REPL_ALL) redis.call('select', 1) "
                                        "return redis.call('incrby', 'k', math.random(1e9))\" 0")
                        ->integer;

    client = crash_and_restart(server, client);
    EXPECT(client, ":1", "FCALL one 0");
    EXPECT(client, ":2", "FCALL two 0");
    EXPECT(client, "-ERR Function not found", "FCALL gone 0");
    EXPECT(client, ":0", "DBSIZE");
    EXPECT(client, "+OK", "SELECT 1");
    cr_assert_eq(client_call(client, "INCRBY k 0")->integer, drawn);
    client_close(client);
    instance_stop(server);
}

Test(script, a_replica_takes_the_primarys_libraries_and_refuses_writes)
{
    struct instance *primary = instance_start("--threads 4");
    struct instance *replica = instance_start("--threads 2");
    struct client *writer = instance_connect(primary), *reader = instance_connect(replica);
    EXPECT(writer, "\"one\"", "FUNCTION LOAD " LIBRARY("one", "return redis.call('incr', 'k')"));
    EXPECT(reader, "\"own\"", "FUNCTION LOAD " LIBRARY("own", "return 0"));
    EXPECT(reader, "+OK", "REPLICAOF 127.0.0.1 %d", primary->port);
    EXPECT_SOON(reader, "[[? \"one\" ...]]", "FUNCTION LIST");

    EXPECT(writer, ":1", "FCALL one 0");
    EXPECT_SOON(reader, "\"1\"", "EVAL \"return redis.call('get', 'k')\" 0");
    EXPECT(reader, "matches \"READONLY *\"", "FCALL one 0");
    EXPECT(reader, "matches \"READONLY *\"", "EVAL \"redis.call('incr', 'k')\" 0");
    EXPECT(writer, "+OK", "FUNCTION FLUSH");
    EXPECT_SOON(reader, "[]", "FUNCTION LIST");
    client_close(writer);
    client_close(reader);
    instance_stop(replica);
    instance_stop(primary);
}

static const struct response *restore(struct client *client, struct bytes dump, const char *policy)
{
    const struct bytes args[] = {BYTES("FUNCTION"), BYTES("RESTORE"), dump, bytes_of(policy)};
    client_queue_arguments(client, args, COUNT_OF(args));
    return client_read(client);
}

Test(script, dumps_pass_to_and_from_redis)
{
    struct instance *redis = instance_start_redis("--save ''");
    struct instance *skerry = instance_start("--threads 4");
    struct client *theirs = instance_connect(redis), *ours = instance_connect(skerry);
    EXPECT(ours, "\"one\"", "FUNCTION LOAD " LIBRARY("one", "return 1"));
    EXPECT(theirs, "\"two\"", "FUNCTION LOAD " LIBRARY("two", "return 2"));
    struct bytes dump = client_call(ours, "FUNCTION DUMP")->text;
    REQUIRE_RESPONSE(restore(theirs, dump, "APPEND"), "+OK");
    EXPECT(theirs, ":1", "FCALL one 0");

    dump = client_call(theirs, "FUNCTION DUMP")->text;
    EXPECT(ours, "\"three\"", "FUNCTION LOAD " LIBRARY("three", "return 3"));
    REQUIRE_RESPONSE(restore(ours, dump, "APPEND"), "-ERR Library one already exists");
    EXPECT(ours, "-ERR Function not found", "FCALL two 0");
    REQUIRE_RESPONSE(restore(ours, dump, "REPLACE"), "+OK");
    EXPECT(ours, ":2", "FCALL two 0");
    EXPECT(ours, ":3", "FCALL three 0");
    REQUIRE_RESPONSE(restore(ours, dump, "FLUSH"), "+OK");
    EXPECT(ours, "-ERR Function not found", "FCALL three 0");
    client_close(theirs);
    client_close(ours);
    instance_stop(skerry);
    instance_stop(redis);
}
