/* Files that others wrote or will read: Redis, and earlier releases of Skerry. */
#include <stdio.h>

#include "persistence/contents.h"

#define FLAGS "--appendonly yes --appendfsync no " SEQUENCE_SERVER_FLAGS
#define FIXTURES SKERRY_SOURCE_ROOT "/tests/fixtures/"
#define LIBRARY "\"#!lua name=lib\\nredis.register_function('one', function() return 1 end)\""

enum { QUICK_SEEDS = 6 };

static void rewrite(const struct site *site)
{
    EXPECT(site->client, "contains \"started\"", "BGREWRITEAOF");
    site_await_tasks(site);
    cr_assert(site_is_ok(site, "aof_last_bgrewrite_status"));
}

/* Leaves every type in both the base and the increment. */
static void write_history(const struct site *site, uint64_t seed)
{
    contents_churn(site, seed, 1);
    contents_add_every_type(site);
    EXPECT(site->client, "\"lib\"", "FUNCTION LOAD REPLACE " LIBRARY);
    rewrite(site);
    contents_churn(site, seed + 1, 2);
    EXPECT(site->client, "+OK", "SELECT 5");
    contents_add_every_type(site);
    EXPECT(site->client, "+OK", "SELECT 0");
}

static struct site start_copy(struct site *original, bool redis, const char *flags)
{
    struct site copy = contents_copy(site_folder(original));
    copy.options.redis = redis;
    site_start(&copy, "%s", flags);
    EXPECT(copy.client, ":1", "FCALL one 0");
    return copy;
}

static void expect_checker_passes(const char *checker, const char *path)
{
    struct process *process = PROCESS_RUN("%s \"%s\"", checker, path);
    REQUIRE(process->status == 0, "%s", process_output(process));
}

Test(exchange, redis_and_skerry_load_our_files)
{
    struct site site = {0};
    site_start(&site, FLAGS " --threads 4");
    for (uint64_t i = 0; i < number_from_environment("SKERRY_TEST_HISTORIES", QUICK_SEEDS); i++) {
        write_history(&site, 100 + 3 * i);
        EXPECT(site.client, "+OK", "SAVE");
        expect_checker_passes("redis-check-rdb", site_path(&site, "dump.rdb"));
        expect_checker_passes("redis-check-aof", site_path(&site, MANIFEST));

        struct site copy = start_copy(&site, false, FLAGS);
        contents_expect_same(&site, &copy);
        cr_assert_not(site_has_logged(&copy, "replayed command"), "%s",
                      process_output(copy.server->process));
        site_stop(&copy);
        for (int from_aof = 0; from_aof <= 1; from_aof++) {
            copy = start_copy(&site, true, from_aof ? FLAGS : "");
            contents_expect_same(&copy, &site);
            site_stop(&copy);
        }
    }
    site_stop(&site);
}

/* Redis's own replay is the reference, since its AOF leaves out some counters of streams. */
static void expect_same_replay(struct site *redis, void (*rearrange)(struct site *site))
{
    struct site reference = start_copy(redis, true, FLAGS);
    struct site site = contents_copy(site_folder(redis));
    if (rearrange)
        rearrange(&site);
    for (int start = 0; start < 2; start++) {
        site_start(&site, FLAGS " --threads %d", 3 + start);
        EXPECT(site.client, ":1", "FCALL one 0");
        contents_expect_same(&reference, &site);
        site_stop(&site);
    }
    site_stop(&reference);
}

static void join_into_single_file(struct site *site)
{
    struct buffer whole = {0}, increment = {0};
    file_read(site_find_file(site, AOF_FOLDER "/*.base.*"), &whole);
    file_read(site_find_file(site, AOF_FOLDER "/*.incr.*"), &increment);
    buffer_append(&whole, buffer_bytes(&increment));
    file_write(site_path(site, "appendonly.aof"), buffer_bytes(&whole));
    cr_assert_eq(rename(site_path(site, AOF_FOLDER), site_path(site, "elsewhere")), 0);
    buffer_free(&whole);
    buffer_free(&increment);
}

static void load_files_of_redis(const char *flags, uint64_t seed)
{
    struct site redis = {.options.redis = true};
    site_start(&redis, FLAGS " --hz 500 %s", flags);
    write_history(&redis, seed);
    expect_same_replay(&redis, NULL);
    expect_same_replay(&redis, join_into_single_file);

    EXPECT(redis.client, "+OK", "SAVE");
    struct site copy = start_copy(&redis, false, "");
    contents_expect_same(&redis, &copy);
    site_stop(&copy);
    site_stop(&redis);
}

Test(exchange, we_load_the_files_of_redis_with_an_rdb_base)
{
    load_files_of_redis("", 200);
}

Test(exchange, we_load_the_files_of_redis_with_a_plain_base_and_timestamps)
{
    load_files_of_redis("--aof-use-rdb-preamble no --aof-timestamp-enabled yes", 300);
}

/* ---- Fixtures ---- */

static struct site load_fixture(const char *folder, const char *flags)
{
    struct site site = contents_copy(folder);
    site_start(&site, "%s", flags);
    EXPECT(site.client, ":6", "DBSIZE");
    EXPECT(site.client, "\"text\"", "GET string");
    EXPECT(site.client, ":4000000000000", "PEXPIRETIME string");
    EXPECT(site.client, "[\"a\" \"b\" \"c\"]", "LRANGE list 0 -1");
    EXPECT(site.client, "unordered [\"1\" \"2\" \"x\"]", "SMEMBERS set");
    EXPECT(site.client, "[\"a\" \"1.5\" \"b\" \"inf\"]", "ZRANGE zset 0 -1 WITHSCORES");
    EXPECT(site.client, "unordered-pairs [\"f\" \"1\" \"g\" \"2\"]", "HGETALL hash");
    EXPECT(site.client, "[[\"1-1\" [\"f\" \"v\"]] [\"2-1\" [\"f\" \"w\"]]]", "XRANGE stream - +");
    EXPECT(site.client, "[:1 \"1-1\" \"1-1\" [[\"reader\" \"1\"]]]", "XPENDING stream group");
    EXPECT(site.client, ":1", "FCALL one 0");
    EXPECT(site.client, "+OK", "SELECT 3");
    EXPECT(site.client, ":1000", "STRLEN compressed");
    return site;
}

Test(exchange, the_fixture_of_version_10_loads)
{
    struct site site = load_fixture(FIXTURES "0.1.0-rdb-10", "");
    site_stop(&site);
}

Test(exchange, the_fixture_of_version_12_loads)
{
    struct site site = load_fixture(FIXTURES "0.1.0-rdb-12", "");
    EXPECT(site.client, "+OK", "SELECT 0");
    EXPECT(site.client, "[:4000000000000 :-1]", "HPEXPIRETIME hash FIELDS 2 f g");
    site_stop(&site);
}

Test(exchange, the_fixture_of_an_aof_loads)
{
    struct site site = load_fixture(FIXTURES "0.1.0-aof", "--appendonly yes");
    EXPECT(site.client, "[\"1\" \"2\"]", "MGET first second");
    site_stop(&site);
}
