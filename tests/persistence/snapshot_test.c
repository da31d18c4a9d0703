/* A snapshot is one point in time, whatever happens while the shards walk. */
#include "persistence/contents.h"
#include "persistence/disk.h"
#include "skerry/base/random.h"
#include "support/race.h"

#define FLAGS "--threads 4 --rdbcompression no " SEQUENCE_SERVER_FLAGS

#define CHANGE_EVERY_TYPE                                                                     \
    "APPEND string x; LPOP list; SADD set m; ZINCRBY zset 1 a; HDEL hash f; XDEL stream 2-1;" \
    "XACK stream group 1-1; SETBIT bigstring 3 1; LSET biglist 300 x; SPOP bigset 9;"         \
    "ZPOPMIN bigzset; HEXPIRE bighash 99 FIELDS 1 member\\x20number\\x201;"                   \
    "XTRIM bigstream MAXLEN 5; SET new 1"

enum { ACCOUNTS = 4000, BALANCE = 100, SNAPSHOTS = 5 };

static struct site load_snapshot_of(struct site *site)
{
    struct site copy = contents_copy(site_folder(site));
    site_start(&copy, "--threads 3");
    return copy;
}

/* The walk rests while the disk hangs, within the fillers of database 0. */
static void expect_no_trace_of(void (*change)(const struct site *site))
{
    struct site site = {0};
    disk_attach(&site);
    site_start(&site, FLAGS);
    contents_churn(&site, 1, 1);
    for (int database = 2; database >= 0; database--) {
        EXPECT(site.client, "+OK", "SELECT %d", database);
        contents_add_every_type(&site);
        EXPECT(site.client, "+OK", "SET home %d", database);
    }
    site_fill(&site, 600, 10000);
    EXPECT(site.client, "+OK", "SAVE");
    struct site before = load_snapshot_of(&site);
    contents_expect_same(&site, &before);

    struct fault *fault = disk_break(DISK_WRITE, "temp-dump.rdb", FAULT_HANG);
    EXPECT(site.client, "+Background saving started", "BGSAVE");
    change(&site);
    disk_mend(fault);
    site_await_tasks(&site);
    cr_assert(site_is_ok(&site, "rdb_last_bgsave_status"));
    struct site saved = load_snapshot_of(&site);
    contents_expect_same(&before, &saved);
    site_stop(&before);
    site_stop(&saved);

    /* The marks that one walk leaves must not hide a key from the next. */
    EXPECT(site.client, "+OK", "SAVE");
    saved = load_snapshot_of(&site);
    contents_expect_same(&site, &saved);
    site_stop(&saved);
    site_stop(&site);
}

static void change_every_type(const struct site *site)
{
    contents_run(site, CHANGE_EVERY_TYPE
                 "; SELECT 1;" CHANGE_EVERY_TYPE
                 "; SELECT 2; RENAME list set; MOVE bigset 3; COPY hash zset REPLACE;"
                 "UNLINK bighash; PERSIST string; SORT biglist ALPHA STORE stream");
}

Test(snapshot, ignores_changes_to_every_type)
{
    expect_no_trace_of(change_every_type);
}

static void swap_and_flush(const struct site *site)
{
    contents_run(site, "SWAPDB 0 1;" CHANGE_EVERY_TYPE "; SWAPDB 2 9; SELECT 9; FLUSHDB;"
                       "SET string other; SWAPDB 9 0; FLUSHALL ASYNC; SET home none");
    contents_add_every_type(site);
    contents_run(site, "FLUSHDB SYNC; SET last 1");
}

Test(snapshot, ignores_swapdb_and_flushes)
{
    expect_no_trace_of(swap_and_flush);
}

static void expire(const struct site *site)
{
    int64_t expired = client_info_number(site->client, "expired_keys");
    contents_run(site, "SELECT 2; PEXPIRE string 1; PEXPIRE biglist 1; PEXPIRE stream 1;"
                       "HPEXPIRE hash 1 FIELDS 2 f g");
    WAIT_UNTIL(client_info_number(site->client, "expired_keys") >= expired + 3);
    EXPECT_SOON(site->client, "[]", "HKEYS hash");
}

Test(snapshot, ignores_expiry)
{
    expect_no_trace_of(expire);
}

static void churn(const struct site *site)
{
    contents_churn(site, 2, 4);
}

Test(snapshot, ignores_random_commands)
{
    expect_no_trace_of(churn);
}

Test(snapshot, holds_writes_but_not_reads_while_the_disk_is_far_behind)
{
    struct site site = {0};
    disk_attach(&site);
    site_start(&site, FLAGS);
    site_fill(&site, 200, 100000);
    struct fault *fault = disk_break(DISK_WRITE, "temp-dump.rdb", FAULT_HANG);
    EXPECT(site.client, "+Background saving started", "BGSAVE");
    site_fill(&site, 200, 1);

    struct client *writer = instance_connect(site.server);
    client_send(writer, "SET held 1");
    for (int i = 0; i < 50; i++)
        EXPECT(site.client, "nil", "GET held");
    disk_mend(fault);
    EXPECT_NEXT(writer, "+OK");
    client_close(writer);
    site_stop(&site);
}

/* ---- Transfers between accounts ---- */

static void transfer(struct client *client, int round)
{
    client_queue(client, "MULTI");
    client_queue(client, "DECRBY account:%d %d", (int)random_below(ACCOUNTS), round % 9 + 1);
    client_queue(client, "INCRBY account:%d %d", (int)random_below(ACCOUNTS), round % 9 + 1);
    EXPECT(client, "+OK", "EXEC");
    EXPECT_NEXT(client, "+QUEUED");
    EXPECT_NEXT(client, "+QUEUED");
    EXPECT_NEXT(client, "[? ?]");
}

static void transfer_by_script(struct client *client, int round)
{
    (void)round;
    EXPECT(client, "nil",
           "EVAL \"redis.call('DECR', KEYS[1]) redis.call('INCR', KEYS[2])\" 2 account:%d "
           "account:%d",
           (int)random_below(ACCOUNTS), (int)random_below(ACCOUNTS));
}

static void save(struct client *client, int round)
{
    (void)round;
    EXPECT(client, "+OK", "SAVE");
}

Test(snapshot, has_the_right_total_during_transfers)
{
    struct site site = {0};
    site_start(&site, FLAGS);
    EXPECT(site.client, "nil",
           "EVAL \"for i = 0, %d do redis.call('SET', 'account:' .. i, %d) end\" 0", ACCOUNTS - 1,
           BALANCE);
    for (int i = 0; i < SNAPSHOTS; i++) {
        race(site.server, 3, (action *const[]){transfer, transfer, transfer_by_script, save, NULL});
        EXPECT(site.client, "+OK", "DEBUG RELOAD NOSAVE");
        const struct response *total =
            client_call(site.client, "EVAL \"local total = 0 for _, key in ipairs(redis.call("
                                     "'KEYS', '*')) do total = total + redis.call('GET', key) end "
                                     "return total\" 0");
        cr_assert_eq(total->integer, (int64_t)ACCOUNTS * BALANCE);
    }
    site_stop(&site);
}
