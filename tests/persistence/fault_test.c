/* A full, failing or slow disk: the table in docs/persistence.md. */
#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "persistence/disk.h"

/* A load that is quicker than this makes clients wait instead. */
enum { QUICK_LOAD_US = 100 * 1000 };

static const char *const policies[] = {"always", "everysec", "no"};

static struct site start(const char *flags)
{
    struct site site = {0};
    disk_attach(&site);
    site_start(&site, "%s", flags);
    EXPECT(site.client, "+OK", "SET early 1");
    return site;
}

static struct site start_with_policy(const char *policy)
{
    struct site site = start("--appendonly yes");
    EXPECT(site.client, "+OK", "CONFIG SET appendfsync %s", policy);
    return site;
}

static void expect_only_reads(const struct site *site)
{
    EXPECT(site->client, MISCONF, "SET refused 1");
    EXPECT(site->client, "contains \"MISCONF\"", "EVAL \"redis.call('SET', 'refused', 1)\" 0");
    EXPECT(site->client, "[\"1\" nil]", "MGET early refused");
}

static void expect_recovery(struct site *site)
{
    EXPECT_SOON(site->client, "+OK", "SET late 1");
    cr_assert(site_is_ok(site, "aof_last_write_status"));
    site_await_tasks(site);
    site_kill(site);
    site_start(site, "--appendonly yes");
    EXPECT(site->client, "[\"1\" nil \"1\"]", "MGET early refused late");
    cr_assert_eq(site_count_files(site, AOF_FOLDER "/cut-*"), 0);
}

static bool has_reply(const struct client *client)
{
    return poll(&(struct pollfd){client_socket(client), POLLIN}, 1, 0) > 0;
}

Test(fault, short_writes_are_completed)
{
    struct site site = start("--appendonly yes --rdbcompression no");
    struct fault *fault = disk_break(DISK_WRITE, "", FAULT_SHORT);
    site_fill(&site, 100, 5000);
    EXPECT(site.client, "+OK", "DEBUG LOADAOF");
    EXPECT(site.client, "contains \"started\"", "BGREWRITEAOF");
    site_await_tasks(&site);
    EXPECT(site.client, "+OK", "DEBUG RELOAD");
    cr_assert_gt(fault->hits, 0);
    expect_recovery(&site);
    EXPECT(site.client, ":102", "DBSIZE");
    site_stop(&site);
}

Test(fault, a_failed_append_refuses_writes_until_the_disk_recovers)
{
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct site site = start_with_policy(policies[i]);
        struct fault *fault = disk_break(DISK_WRITE, ".incr.", i % 2 ? EIO : ENOSPC);
        EXPECT(site.client, MISCONF, "INCR caught");
        expect_only_reads(&site);
        cr_assert_not(site_is_ok(&site, "aof_last_write_status"));
        disk_mend(fault);
        expect_recovery(&site);
        EXPECT(site.client, "\"1\"", "GET caught");
        site_stop(&site);
    }
}

Test(fault, no_form_of_write_is_acknowledged_when_its_append_fails)
{
    static const char *const writes[] = {
        "MSET a 1 b 2 c 3 d 4", "RENAME early late", "EVAL \"redis.call('SET', 'a', 1)\" 0",
        "BLPOP list 0",         "FLUSHALL",          "EXEC",
    };
    for (size_t i = 0; i < COUNT_OF(writes); i++) {
        struct site site = start("--appendonly yes");
        EXPECT(site.client, ":1", "RPUSH list x");
        if (strcmp(writes[i], "EXEC") == 0) {
            EXPECT(site.client, "+OK", "MULTI");
            EXPECT(site.client, "+QUEUED", "SET a 1");
            EXPECT(site.client, "+QUEUED", "GET b");
        }
        disk_break(DISK_WRITE, ".incr.", ENOSPC);
        EXPECT(site.client, MISCONF, "%s", writes[i]);
        EXPECT(site.client, "nil", "GET nothing");
        site_kill(&site);
    }
}

Test(fault, a_client_that_is_served_by_a_failed_append_gets_no_element)
{
    struct site site = start("--appendonly yes");
    struct client *waiter = instance_connect(site.server);
    client_send(waiter, "BLPOP list 0");
    WAIT_UNTIL(client_info_number(site.client, "blocked_clients") == 1);
    disk_break(DISK_WRITE, ".incr.", ENOSPC);
    EXPECT(site.client, MISCONF, "RPUSH list x");
    EXPECT_NEXT(waiter, MISCONF);
    client_close(waiter);
    site_kill(&site);
}

Test(fault, only_a_rewrite_cures_a_failed_sync)
{
    for (size_t i = 0; i < COUNT_OF(policies); i++) {
        struct site site = start_with_policy(policies[i]);
        EXPECT(site.client, "[:1 :0]", "WAITAOF 1 0 0");
        struct fault *rewrite = disk_break(DISK_RENAME, "manifest", EIO);
        struct fault *sync = disk_break(DISK_SYNC_FILE, ".1.incr.", EIO);
        EXPECT(site.client, i == 0 ? MISCONF : ":1", "INCR caught");
        EXPECT(site.client, i == 0 ? "?" : "[:0 :0]", "WAITAOF 1 0 1");
        WAIT_UNTIL(sync->hits > 0);
        disk_mend(sync);

        WAIT_UNTIL(!site_is_ok(&site, "aof_last_bgrewrite_status"));
        expect_only_reads(&site);
        disk_mend(rewrite);
        if (i > 0) /* which is quicker than the retry */
            client_call(site.client, "BGREWRITEAOF");
        expect_recovery(&site);
        cr_assert_not(site_has_file(&site, FIRST_INCREMENT));
        EXPECT(site.client, "\"1\"", "GET caught");
        site_stop(&site);
    }
}

Test(fault, stopping_replaces_an_aof_whose_sync_has_failed)
{
    struct site site = start_with_policy("no");
    struct fault *rewrite = disk_break(DISK_RENAME, "manifest", EIO);
    disk_break(DISK_SYNC_FILE, ".1.incr.", EIO);
    EXPECT(site.client, "[:0 :0]", "WAITAOF 1 0 1");
    WAIT_UNTIL(!site_is_ok(&site, "aof_last_bgrewrite_status"));
    EXPECT(site.client, "matches \"ERR *\"", "SHUTDOWN");
    disk_mend(rewrite);
    site_stop(&site);
    cr_assert_not(site_has_file(&site, FIRST_INCREMENT));
}

Test(fault, a_failed_rewrite_leaves_the_old_files_in_use)
{
    struct site site = start("--appendonly yes");
    struct fault *fault = disk_break(DISK_WRITE, ".base.", ENOSPC);
    EXPECT(site.client, "contains \"started\"", "BGREWRITEAOF");
    site_await_tasks(&site);
    cr_assert_not(site_is_ok(&site, "aof_last_bgrewrite_status"));
    cr_assert_eq(site_count_files(&site, AOF_FOLDER "/*"), 3);
    EXPECT(site.client, "+OK", "SET late 1");
    disk_mend(fault);
    expect_recovery(&site);
    site_stop(&site);
}

Test(fault, a_restart_syncs_the_manifest_that_it_relies_on)
{
    struct site site = start("--appendonly yes");
    site_kill(&site);
    struct fault *sync = disk_break(DISK_SYNC_FOLDER, AOF_FOLDER, 0);
    site_start(&site, "--appendonly yes");
    cr_assert_gt(sync->hits, 0);
    site_stop(&site);
}

Test(fault, a_save_that_fails_at_any_step_leaves_a_good_snapshot)
{
    for (int step = 1;; step++) {
        struct site site = start("--save '3600 1'");
        EXPECT(site.client, "+OK", "SAVE");
        struct fault *fault = disk_break_step(step);
        bool is_saved = response_matches(client_call(site.client, "SAVE"), "+OK");
        cr_assert_eq(is_saved, fault->hits == 0);
        cr_assert_eq(site_count_files(&site, "*"), 1);
        site_kill(&site);
        site_start(&site, "--threads 1");
        EXPECT(site.client, "\"1\"", "GET early");
        site_kill(&site);
        if (is_saved) {
            cr_assert_geq(step, 6);
            return;
        }
    }
}

Test(fault, a_failed_save_refuses_writes_until_one_succeeds)
{
    struct site site = start("--save '3600 1'");
    struct fault *fault = disk_break(DISK_WRITE, "dump.rdb", ENOSPC);
    EXPECT(site.client, "matches \"ERR *\"", "SAVE");
    cr_assert_not(site_is_ok(&site, "rdb_last_bgsave_status"));
    expect_only_reads(&site);
    EXPECT(site.client, "+OK", "CONFIG SET stop-writes-on-bgsave-error no");
    EXPECT(site.client, "+OK", "SET allowed 1");
    EXPECT(site.client, "+OK", "CONFIG SET stop-writes-on-bgsave-error yes");
    expect_only_reads(&site);
    disk_mend(fault);
    EXPECT_SOON(site.client, "+OK", "SET late 1");
    cr_assert(site_has_file(&site, "dump.rdb"));
    site_stop(&site);
}

Test(fault, the_server_keeps_running_if_its_last_save_fails)
{
    struct site site = start("--save '3600 1' --stop-writes-on-bgsave-error no");
    struct fault *fault = disk_break(DISK_SYNC_FILE, "dump.rdb", EIO);
    kill(site.server->process->id, SIGTERM);
    WAIT_UNTIL(site_has_logged(&site, "Not stopping"));
    EXPECT(site.client, "matches \"ERR *\"", "SHUTDOWN");
    EXPECT(site.client, "+OK", "SET late 1");
    disk_mend(fault);
    site_stop(&site);
    site_start(&site, "--threads 1");
    EXPECT(site.client, ":2", "EXISTS early late");
    site_stop(&site);
}

Test(fault, replies_wait_for_a_slow_sync)
{
    struct site site = start_with_policy("always");
    struct client *reader = instance_connect(site.server);
    struct fault *fault = disk_break(DISK_SYNC_FILE, ".incr.", FAULT_HANG);
    client_send(site.client, "SET early 2");
    WAIT_UNTIL(fault->hits > 0);
    client_send(reader, "GET early");
    struct client *third = instance_connect(site.server);
    EXPECT(third, "\"served\"", "ECHO served");
    cr_assert_not(has_reply(site.client) || has_reply(reader));
    disk_mend(fault);
    EXPECT_NEXT(site.client, "+OK");
    EXPECT_NEXT(reader, "\"2\"");
    client_close(reader);
    client_close(third);
    site_stop(&site);
}

Test(fault, an_aof_that_is_being_closed_secures_nothing)
{
    struct site site = start_with_policy("no");
    struct fault *fault = disk_break(DISK_SYNC_FILE, ".incr.", FAULT_HANG);
    EXPECT(site.client, "[:0 :0]", "WAITAOF 1 0 1");
    disk_mend(fault);
    EXPECT(site.client, "[:1 :0]", "WAITAOF 1 0 0");

    fault = disk_break(DISK_SYNC_FILE, ".incr.", FAULT_HANG);
    EXPECT(site.client, "+OK", "CONFIG SET appendonly no");
    WAIT_UNTIL(fault->hits > 0);
    EXPECT(site.client, "+OK", "CONFIG SET appendonly yes");
    EXPECT(site.client, "+OK", "SET late 1");
    EXPECT(site.client, "[:0 :0]", "WAITAOF 1 0 1");
    cr_assert_eq(client_info_number(site.client, "aof_rewrite_in_progress"), 1);
    disk_mend(fault);
    EXPECT(site.client, "[:1 :0]", "WAITAOF 1 0 0");
    site_kill(&site);
    site_start(&site, "--appendonly yes");
    EXPECT(site.client, ":2", "EXISTS early late");
    site_stop(&site);
}

Test(fault, info_is_answered_during_a_load)
{
    struct site site = start("--appendonly yes");
    site_stop(&site);
    struct fault *delay = disk_break(DISK_READ, ".base.", FAULT_HANG);
    struct fault *fault = disk_break(DISK_READ, ".incr.", FAULT_HANG);
    int port, holder = port_reserve(&port);
    struct process *server = process_start(
        site.options.process, "\"%s\" --bind 127.0.0.1 --port %d --threads 2 --appendonly yes",
        instance_program(false), port);
    WAIT_UNTIL(delay->hits > 0);
    int64_t began_us = clock_steady_us();
    WAIT_UNTIL(clock_steady_us() > began_us + QUICK_LOAD_US);
    disk_mend(delay);
    WAIT_UNTIL(fault->hits > 0);
    struct client *client = client_connect_tcp("127.0.0.1", port);
    cr_assert(client);
    EXPECT(client, "matches \"LOADING *\"", "GET early");
    EXPECT(client, "matches \"LOADING *\"", "SET early 2");
    cr_assert_eq(client_info_number(client, "loading"), 1);
    cr_assert_gt(client_info_number(client, "loading_total_bytes"), 0);

    /* Stopping now must not save the little that is loaded. */
    kill(server->id, SIGTERM);
    disk_mend(fault);
    cr_assert_eq(process_wait(server)->status, 0);
    client_close(client);
    close(holder);
    cr_assert_not(site_has_file(&site, "dump.rdb"));
    site_start(&site, "--appendonly yes");
    EXPECT(site.client, "\"1\"", "GET early");
    site_stop(&site);
}
