/* What commands leave in the journal, on an engine of one shard whose clock the test sets. */
#include "skerry/commands/families.h"
#include "skerry/engine/call.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/journal.h"
#include "skerry/engine/session.h"
#include "support/check.h"

static struct settings settings = {
    .threads = 1,
    .databases = 1,
    .max_bulk_bytes = 1024,
    .hash_max_listpack_entries = 16,
    .hash_max_listpack_value = 16,
    .set_max_intset_entries = 16,
};
static struct command_table *table;
static struct engine *engine;
static struct session session;
static int64_t now_ms = 1000;
static struct buffer effects; /* words with spaces between them, and commands with "; " */

static void record(struct journal_reader *reader, struct bytes units, uint64_t end_offset)
{
    (void)reader, (void)end_offset;
    argument_list args = {0};
    for (; units.size > 0; args.count = 0) {
        size_t size = request_read_own(units, &args).size;
        units = (struct bytes){units.data + size, units.size - size};
        if (bytes_is(args.items[0], "select"))
            continue;
        buffer_append(&effects, effects.size ? BYTES("; ") : BYTES(""));
        for (size_t i = 0; i < args.count; i++)
            buffer_printf(&effects, "%s%.*s", i ? " " : "", BYTES_PRINTF(args.items[i], 80));
    }
    VECTOR_FREE(&args);
}

static void ignore_cut(struct journal_reader *reader, uint64_t offset)
{
    (void)reader, (void)offset;
}

static void attach(struct call *call)
{
    static struct journal_reader reader = {.append = record, .cut = ignore_cut};
    journal_attach(call, &reader);
    reply_ok(call->reply);
}

static int64_t read_clock(void *context)
{
    (void)context;
    return now_ms;
}

static void settle(void)
{
    do
        worker_run(session.worker);
    while (worker_next_notice(session.worker));
}

static const char *effects_of(const char *command)
{
    effects.size = 0;
    session_feed(&session, bytes_of(command));
    session_feed(&session, BYTES("\n"));
    settle();
    return buffer_text(&effects);
}

#define EXPECT_EFFECTS(command, expected) \
    REQUIRE_BYTES(bytes_of(effects_of(command)), BYTES(expected))

static void set_up(void)
{
    static const struct command commands[] = {{"attach", attach, 1, ALL_SHARDS}, {0}};
    static const struct command_family family = {"test", 0, commands};
    table = command_table_create();
    commands_register(table);
    command_table_add(table, &family, NULL);
    engine = engine_create(&settings, table, (struct engine_host){.now_ms = read_clock});
    session_open(&session, engine_worker(engine, 0));
    EXPECT_EFFECTS("ATTACH", "");
}

static void tear_down(void)
{
    session_abandon(&session);
    settle();
    session_close(&session);
    engine_destroy(engine);
    command_table_destroy(table);
    buffer_free(&effects);
}

TestSuite(effects, .init = set_up, .fini = tear_down);

Test(effects, of_spop_name_what_it_took)
{
    EXPECT_EFFECTS("SADD s 1", "SADD s 1");
    EXPECT_EFFECTS("SPOP s 0", "");
    EXPECT_EFFECTS("SPOP s", "SREM s 1");
    EXPECT_EFFECTS("SADD s 1 2", "SADD s 1 2");
    const char *popped = effects_of("SPOP s 1");
    bool took_first = strcmp(popped, "SREM s 1") == 0;
    cr_assert(took_first || strcmp(popped, "SREM s 2") == 0, "%s", popped);
    EXPECT_EFFECTS(took_first ? "SREM s 1" : "SREM s 2", "");
    EXPECT_EFFECTS("SPOP s 5", "DEL s");
}

Test(effects, of_field_deadlines_are_absolute_and_name_only_what_changed)
{
    EXPECT_EFFECTS("HSET h a 1 b 2 c 3", "HSET h a 1 b 2 c 3");
    EXPECT_EFFECTS("HEXPIRE h 5 FIELDS 2 nope a", "HPEXPIREAT h 6000 FIELDS 1 a");
    EXPECT_EFFECTS("HPEXPIRE h 7 NX FIELDS 3 a b c", "HPEXPIREAT h 1007 FIELDS 2 b c");
    EXPECT_EFFECTS("HPEXPIRE h 7 GT FIELDS 1 a", "");
    EXPECT_EFFECTS("HGETEX h PERSIST FIELDS 2 c c", "HPERSIST h FIELDS 1 c");
    EXPECT_EFFECTS("HEXPIREAT h 1 FIELDS 2 c nope", "HDEL h c");
    now_ms = 1007;
    EXPECT_EFFECTS("HLEN h", "");
    now_ms = 1008;
    EXPECT_EFFECTS("HLEN h", "HDEL h b");
}

Test(effects, of_writing_a_field_carry_its_deadline)
{
    EXPECT_EFFECTS("HINCRBYFLOAT h a 0.5", "HSET h a 0.5");
    EXPECT_EFFECTS("HSETEX h FXX PX 5 FIELDS 1 a 1",
                   "MULTI; HSET h a 1; HPEXPIREAT h 1005 FIELDS 1 a; EXEC");
    EXPECT_EFFECTS("HINCRBYFLOAT h a 0.5",
                   "MULTI; HSET h a 1.5; HPEXPIREAT h 1005 FIELDS 1 a; EXEC");
    EXPECT_EFFECTS("HSETEX h KEEPTTL FIELDS 2 a 2 b 3",
                   "MULTI; HSET h a 2; HPEXPIREAT h 1005 FIELDS 1 a; HSET h b 3; EXEC");
    EXPECT_EFFECTS("HSETEX h EX 0 FIELDS 1 a 4", "MULTI; HSET h a 4; HDEL h a; EXEC");
}

Test(effects, of_newer_hash_commands_are_older_ones)
{
    EXPECT_EFFECTS("HSET h a 1 b 2", "HSET h a 1 b 2");
    EXPECT_EFFECTS("HGETDEL h FIELDS 2 a nope", "HDEL h a");
    EXPECT_EFFECTS("HEXPIRE h 5", "PEXPIREAT h 6000");
    EXPECT_EFFECTS("HDELALL h", "DEL h");
    EXPECT_EFFECTS("HDELALL h", "");
}
