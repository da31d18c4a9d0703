/* Sends the same random commands to Skerry and to Redis. tests/README.md tells how to run more. */
#include <inttypes.h>
#include <stdlib.h>

#include "differential/compare.h"
#include "differential/coverage.h"

enum {
    SEQUENCE_LENGTH = 500,
    QUICK_COMMANDS = 100 * 1000,
    FAILURES_MAX = 5,
    SHRINK_TRIALS_MAX = 1000,
    SHOWN_COMMANDS = 50,
    SHOWN_BYTES = 500,
};

/* Both servers start each sequence with these, since Redis's defaults depend on its version. */
#define LIMITS                                                                                \
    "hash-max-listpack-entries 128 hash-max-listpack-value 64 zset-max-listpack-entries 128 " \
    "zset-max-listpack-value 64 set-max-intset-entries 512 list-max-listpack-size -2 "        \
    "stream-node-max-entries 100 hll-sparse-max-bytes 3000"
#define NEWER_LIMITS "set-max-listpack-entries 128 set-max-listpack-value 64"

/* SORT ALPHA follows Redis's locale. */
static void use_plain_locale(void)
{
    setenv("LC_ALL", "C", true);
}

static struct comparison start_servers(int threads)
{
    struct instance_options options = {.redis = true, .process.before_exec = use_plain_locale};
    /* Redis ends a blocking command's wait only at a tick of its timer. */
    return comparison_begin(instance_start_with(options, SEQUENCE_SERVER_FLAGS " --hz 500"),
                            instance_start(SEQUENCE_SERVER_FLAGS " --threads %d", threads));
}

static void stop_servers(struct comparison *comparison)
{
    buffer_free(&comparison->report);
    instance_stop(comparison->reference);
    instance_stop(comparison->subject);
}

static void reset(struct instance *server, int redis_version)
{
    struct client *client = instance_connect(server);
    EXPECT(client, "+OK", "FLUSHALL");
    EXPECT(client, "+OK", "CONFIG SET notify-keyspace-events '' " LIMITS " %s",
           redis_version >= TARGET_REDIS_VERSION ? NEWER_LIMITS : "");
    client_close(client);
}

/* A server that died is started again, so that a crash can be shrunk like any mismatch. */
static void revive(struct instance *server, struct buffer *report)
{
    struct client *client = client_connect_tcp("127.0.0.1", server->port);
    bool is_alive = client && client_call(client, "PING")->type != RESPONSE_CLOSED;
    client_close(client);
    if (is_alive)
        return;
    WAIT_UNTIL(process_has_ended(server->process));
    buffer_printf(report, "The server ended with %d:\n%s", server->process->status,
                  process_output(server->process));
    instance_restart(server);
}

static bool servers_agree(struct comparison *comparison, const struct sequence *sequence)
{
    reset(comparison->reference, comparison->allowance.redis_version);
    reset(comparison->subject, comparison->allowance.redis_version);
    comparison->began_ms = clock_wall_ms();
    bool agree = compare_replies(comparison, sequence);
    comparison->observe = NULL; /* it is not to count the reads, nor a shrinking's trials */
    if (agree && (comparison->has_parted || compare_contents(comparison)))
        return true;
    revive(comparison->reference, &comparison->report);
    revive(comparison->subject, &comparison->report);
    return false;
}

/* Tries the sequence without `count` commands from `start` on, and if it still fails, leaves it so
 * and puts the mismatch in `report`. */
static bool try_without(struct comparison *comparison, struct sequence *sequence, size_t start,
                        size_t count, struct buffer *report)
{
    struct sequence shorter = {0};
    for (size_t i = 0; i < sequence->commands.count; i++)
        if (i < start || i >= start + count)
            sequence_add(&shorter, sequence->commands.items[i]);
    if (servers_agree(comparison, &shorter)) {
        sequence_free(&shorter);
        return false;
    }
    sequence_free(sequence);
    *sequence = shorter;
    report->size = 0;
    buffer_append(report, buffer_bytes(&comparison->report));
    return true;
}

/* Removes ever shorter runs of commands, until no single one can go. */
static void shrink(struct comparison *comparison, struct sequence *sequence, struct buffer *report)
{
    int trials = 0;
    for (size_t run = sequence->commands.count / 2; run > 0;) {
        bool has_shrunk = false;
        for (size_t end = sequence->commands.count; end >= run && trials++ < SHRINK_TRIALS_MAX;
             end -= run)
            has_shrunk |= try_without(comparison, sequence, end - run, run, report);
        if (run > 1 || !has_shrunk)
            run /= 2;
    }
}

static void report_failure(struct comparison *comparison, struct sequence *sequence, uint64_t seed)
{
    struct buffer mismatch = {0}, message = {0};
    buffer_append(&mismatch, buffer_bytes(&comparison->report));
    if (!strstr(buffer_text(&mismatch), "(no reply)")) /* each trial would wait as long */
        shrink(comparison, sequence, &mismatch);
    buffer_printf(&message, "SKERRY_TEST_SEED=%" PRIu64 " differs from Redis:\n%s", seed,
                  buffer_text(&mismatch));
    buffer_printf(&message, "It takes these %zu commands:\n", sequence->commands.count);
    for (size_t i = 0; i < MIN(sequence->commands.count, SHOWN_COMMANDS); i++)
        buffer_printf(&message, "    %.*s\n",
                      BYTES_PRINTF(bytes_of(sequence->commands.items[i]), SHOWN_BYTES));
    check_report(__FILE__, __LINE__, buffer_text(&message));
    buffer_free(&mismatch);
    buffer_free(&message);
}

static void run(int threads, uint64_t first_seed)
{
    uint64_t wanted = number_from_environment("SKERRY_TEST_COMMANDS", QUICK_COMMANDS);
    uint64_t seed = number_from_environment("SKERRY_TEST_SEED", first_seed);
    struct comparison comparison = start_servers(threads);
    struct coverage coverage = coverage_begin(comparison.reference);
    int failures = 0, sequences = 0, parted = 0;
    for (; coverage.command_count < wanted && failures < FAILURES_MAX; seed++, sequences++) {
        struct sequence sequence =
            sequence_generate(seed, SEQUENCE_LENGTH, comparison.allowance.redis_version);
        comparison.observe = coverage_count;
        comparison.context = &coverage;
        if (!servers_agree(&comparison, &sequence)) {
            report_failure(&comparison, &sequence, seed);
            failures++;
        } else {
            parted += comparison.has_parted;
        }
        sequence_free(&sequence);
    }
    cr_log_info("%zu commands in %d sequences, %d of them cut short by a known difference; Redis "
                "refused %zu commands",
                coverage.command_count, sequences, parted, coverage.error_count);
    if (failures == 0 && wanted >= QUICK_COMMANDS)
        coverage_require_all(&coverage);
    coverage_free(&coverage);
    stop_servers(&comparison);
}

Test(differential, threads_1)
{
    run(1, 1000000);
}

Test(differential, threads_4)
{
    run(4, 4000000);
}

/* Each example must pass with its row, and fail without it. So against Redis 7.4, this confirms
 * that the rows for 7.0 describe what Redis itself changed. */
Test(differential, each_known_difference_is_real)
{
    struct comparison comparison = start_servers(2);
    for (const struct difference *row = differences; row->what; row++) {
        comparison.allowance.ignored = NULL;
        bool is_allowed = differences_allow(comparison.allowance, row);
        if (!is_allowed && row->against == AGAINST_7_4)
            continue;
        struct sequence example = {0};
        sequence_add(&example, row->example);
        cr_expect(servers_agree(&comparison, &example), "%s\n%s", row->what,
                  buffer_text(&comparison.report));
        comparison.allowance.ignored = row;
        cr_expect(!is_allowed || !servers_agree(&comparison, &example),
                  "Its example does not show this: %s", row->what);
        sequence_free(&example);
    }
    stop_servers(&comparison);
}

static void send_all(struct instance *server, const char *text)
{
    struct sequence sequence = {0};
    sequence_add(&sequence, text);
    struct client *client = instance_connect(server);
    for (size_t i = 0; i < sequence.commands.count; i++)
        cr_assert_neq(client_call(client, "%s", sequence.commands.items[i])->type, RESPONSE_ERROR);
    client_close(client);
    sequence_free(&sequence);
}

Test(differential, any_change_to_the_contents_is_noticed)
{
    static const char data[] =
        "SET \"a\\x20\\x3b\" 1 PXAT 4102444800000; SET brief 1 EX 1000; RPUSH list a b; "
        "SADD set a b; HSET hash a 1 b 2; ZADD zset 0.1 a; XADD stream 1-1 a 1; "
        "XGROUP CREATE stream group 0; XREADGROUP GROUP group reader STREAMS stream >";
    static const char *const changes[] = {
        "SELECT 15; SET extra 1",
        "DEL list",
        "DEL list; SADD list a b",
        "SET \"a\\x20\\x3b\" 2 KEEPTTL",
        "PEXPIREAT \"a\\x20\\x3b\" 4102444800001",
        "EXPIRE brief 2000",
        "PERSIST brief",
        "LMOVE list list LEFT RIGHT",
        "SREM set a; SADD set c",
        "HSET hash a 2 b 1",
        "ZADD zset 0.10000000000000002 a",
        "XSETID stream 1-2",
        "XGROUP SETID stream group 0",
        "XGROUP CREATECONSUMER stream group other",
        "XACK stream group 1-1",
        "XCLAIM stream group reader 0 1-1",
        "XCLAIM stream group reader 0 1-1 JUSTID IDLE 1000000",
    };
    struct comparison comparison = start_servers(2);
    for (size_t i = 0; i < COUNT_OF(changes); i++) {
        struct sequence sequence = {0};
        sequence_add(&sequence, data);
        REQUIRE(servers_agree(&comparison, &sequence), "%s", buffer_text(&comparison.report));
        send_all(comparison.subject, changes[i]);
        cr_expect_not(compare_contents(&comparison), "Not noticed: %s", changes[i]);
        sequence_free(&sequence);
    }
    stop_servers(&comparison);
}

Test(differential, a_copy_must_have_the_very_same_deadlines)
{
    struct comparison comparison = start_servers(2);
    send_all(comparison.reference, "SET key 1 PXAT 4000000000000");
    send_all(comparison.subject, "SET key 1 PXAT 4000000000001");
    cr_assert(compare_contents(&comparison));
    comparison.has_same_deadlines = true;
    cr_assert_not(compare_contents(&comparison));
    stop_servers(&comparison);
}

Test(differential, a_failing_sequence_is_shrunk_to_its_cause)
{
    struct comparison comparison = start_servers(2);
    struct sequence sequence = {0};
    for (int i = 0; i < 30; i++) /* only Skerry has HDELALL */
        sequence_add(&sequence, i == 11 ? "HDELALL hash" : "RPUSH list a; INCR counter");
    struct buffer report = {0};
    cr_assert_not(servers_agree(&comparison, &sequence));
    shrink(&comparison, &sequence, &report);
    cr_assert_eq(sequence.commands.count, 1);
    cr_assert(strstr(buffer_text(&report), "> HDELALL hash\nexpected -ERR unknown command"));
    buffer_free(&report);
    sequence_free(&sequence);
    stop_servers(&comparison);
}
