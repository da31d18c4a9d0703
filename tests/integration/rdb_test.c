/* The RDB codec against Redis: payloads, files, and the public samples. */
#include <glob.h>
#include <stdlib.h>

#include "skerry/base/words.h"
#include "support/instance.h"
#include "support/rdb.h"
#include "support/scratch.h"

#define SAMPLES SKERRY_SOURCE_ROOT "/../shared/rdb-samples/"
#define REDIS_FLAGS "--enable-debug-command yes --sanitize-dump-payload yes"

/* Every type in every form. */
static void populate(struct client *client)
{
    static const int counts[] = {1, 50, 700};
    /* A listpack's element of 16383 bytes has a longer back link than it needs. */
    static const int widths[] = {1, 63, 64, 4095, 4096, 16377, 16378, 16379, 70000};
    for (size_t size = 0; size < COUNT_OF(counts); size++) {
        for (int i = 0, n = counts[size]; i < n; i++) {
            long long number = (i % 2 ? -1 : 1) * (1LL << i % 63) + i;
            client_call(client, "RPUSH list%d %lld word", n, number);
            client_call(client, "SADD integers%d %lld", n, number);
            client_call(client, "SADD set%d m%d", n, i);
            client_call(client, "ZADD zset%d %d.1 m%d inf top", n, i, i);
            client_call(client, "HSET hash%d f%d %lld", n, i, number);
            client_call(client, "XADD stream%d %d-%d f%d %lld", n, 1 + i / 2, i % 2, i / 9, number);
        }
    }
    for (size_t i = 0; i < COUNT_OF(widths); i++) {
        EXPECT(client, "+OK", "SET string%zu %0*d PXAT 4000000000000", i, widths[i], 7);
        EXPECT(client, ":1..", "RPUSH wide %0*d", widths[i], 7);
        EXPECT(client, "matches \"*-0\"", "XADD widths %zu f %0*d", i + 1, widths[i], 7);
    }
    EXPECT(client, ":2", "XDEL stream50 1-0 9-1");
    EXPECT(client, "+OK", "XGROUP CREATE stream50 readers 0");
    EXPECT(client, "[?]", "XREADGROUP GROUP readers ann COUNT 5 STREAMS stream50 >");
    EXPECT(client, "[?]", "XREADGROUP GROUP readers bob COUNT 3 STREAMS stream50 >");
    EXPECT(client, ":1", "XACK stream50 readers 2-0");
    EXPECT(client, "+OK", "XGROUP CREATE empty idle $ MKSTREAM");
}

static int by_text(const void *a, const void *b)
{
    return bytes_compare(((const struct response *)a)->text, ((const struct response *)b)->text);
}

static struct response sorted_keys(struct client *client)
{
    client_queue(client, "KEYS *");
    struct response keys = client_take(client);
    if (keys.count > 0)
        qsort(keys.elements, keys.count, sizeof *keys.elements, by_text);
    return keys;
}

/* Leaves out the shape of Redis's index, a time that version 10 does not have, and a stream's
 * length, which one sample overstates and Redis repeats. */
static void format_lasting(const struct response *response, struct buffer *out)
{
    if (response->type != RESPONSE_ARRAY) {
        response_format(response, out);
        return;
    }
    for (size_t i = 0; i < response->count; i++) {
        struct bytes text = response->elements[i].text;
        if (bytes_is(text, "radix-tree-nodes") || bytes_is(text, "active-time") ||
            bytes_is(text, "length"))
            i++;
        else
            format_lasting(&response->elements[i], out);
    }
}

/* Appends all that Redis holds. The consumer groups' times are there only if `is_thorough`. */
static void describe_redis(struct client *client, bool is_thorough, struct buffer *out)
{
    struct buffer name = {0};
    for (int database = KEYSPACE_DATABASES - 1; database >= 0; database--) {
        EXPECT(client, "+OK", "SELECT %d", database);
        struct response keys = sorted_keys(client);
        for (size_t i = 0; i < keys.count; i++) {
            name.size = 0;
            words_append_quoted(&name, keys.elements[i].text);
            const char *key = buffer_text(&name);
            buffer_printf(out, "\n%d %s ", database, key);
            const struct response *digest = client_call(client, "DEBUG DIGEST-VALUE %s", key);
            REQUIRE_RESPONSE(digest, "[?]");
            format_lasting(digest, out);
            format_lasting(client_call(client, "PEXPIRETIME %s", key), out);
            format_lasting(
                client_call(client,
                            is_thorough ? "XINFO STREAM %s FULL COUNT 0" : "XINFO GROUPS %s", key),
                out);
        }
        response_free(&keys);
    }
    buffer_free(&name);
}

/* ---- Payloads ---- */

static void copy_all(struct client *from, struct client *to)
{
    EXPECT(to, "+OK", "FLUSHALL");
    struct response keys = sorted_keys(from);
    for (size_t i = 0; i < keys.count; i++) {
        struct bytes name = keys.elements[i].text;
        int64_t deadline_ms = client_call(from, "PEXPIRETIME %s", name.data)->integer;
        struct bytes restore[] = {BYTES("RESTORE"), name,
                                  deadline_ms < 0 ? BYTES("0") : BYTES("4000000000000"),
                                  client_call(from, "DUMP %s", name.data)->text, BYTES("ABSTTL")};
        client_queue_arguments(to, restore, COUNT_OF(restore));
        EXPECT_NEXT(to, "+OK");
    }
    response_free(&keys);
}

Test(rdb, payloads_cross_both_ways)
{
    struct instance *servers[] = {instance_start("--threads 2"), instance_start_redis(REDIS_FLAGS)};
    struct client *skerry = instance_connect(servers[0]), *redis = instance_connect(servers[1]);
    struct buffer expected = {0}, actual = {0};
    populate(redis);
    describe_redis(redis, true, &expected);
    copy_all(redis, skerry);
    copy_all(skerry, redis);
    EXPECT(redis, ":48", "XLEN stream50");
    describe_redis(redis, true, &actual);
    REQUIRE_BYTES(buffer_bytes(&actual), buffer_bytes(&expected));

    expected.size = actual.size = 0;
    describe_redis(redis, false, &expected);
    EXPECT(skerry, "+OK", "FLUSHALL");
    populate(skerry);
    copy_all(skerry, redis);
    describe_redis(redis, false, &actual);
    REQUIRE_BYTES(buffer_bytes(&actual), buffer_bytes(&expected));

    buffer_free(&expected);
    buffer_free(&actual);
    client_close(skerry);
    client_close(redis);
    instance_stop(servers[0]);
    instance_stop(servers[1]);
}

/* ---- Files ---- */

struct oracle {
    struct instance *server;
    struct client *client;
    const char *dump_path;
};

static struct oracle oracle_start(void)
{
    struct instance *server = instance_start_redis(REDIS_FLAGS);
    return (struct oracle){server, instance_connect(server),
                           scratch_path(server->options.process.folder, "dump.rdb")};
}

static void oracle_stop(struct oracle *oracle)
{
    client_close(oracle->client);
    instance_stop(oracle->server);
}

static void oracle_load(struct oracle *oracle, struct bytes file, struct buffer *contents)
{
    file_write(oracle->dump_path, file);
    EXPECT(oracle->client, "+OK", "DEBUG RELOAD NOSAVE");
    describe_redis(oracle->client, true, contents);
}

/* Redis must find the same in the file as in what Skerry makes of it. */
static void require_faithful_rewrite(struct oracle *oracle, struct bytes file, const char *name)
{
    struct keyspace *keyspace = keyspace_create();
    struct buffer rewritten = {0}, expected = {0}, actual = {0};
    REQUIRE(keyspace_load(keyspace, file, 1000, true), "%s: %s", name, keyspace->error.reason);
    keyspace_save(keyspace, (struct rdb_style){.compresses = true}, &rewritten);
    buffer_printf(&expected, "%s", name);
    buffer_printf(&actual, "%s", name);
    oracle_load(oracle, file, &expected);
    oracle_load(oracle, buffer_bytes(&rewritten), &actual);
    REQUIRE_BYTES(buffer_bytes(&actual), buffer_bytes(&expected));
    keyspace_destroy(keyspace);
    buffer_free(&rewritten);
    buffer_free(&expected);
    buffer_free(&actual);
}

Test(rdb, files_cross_both_ways)
{
    struct oracle oracle = oracle_start();
    populate(oracle.client);
    EXPECT(oracle.client, ":1", "MOVE hash50 9");
    EXPECT(oracle.client, "+OK", "SAVE");
    struct buffer file = {0};
    file_read(oracle.dump_path, &file);
    require_faithful_rewrite(&oracle, buffer_bytes(&file), "dump.rdb");

    struct process *check = PROCESS_RUN("redis-check-rdb %s", oracle.dump_path);
    REQUIRE(check->status == 0 && strstr(process_output(check), "AUX FIELD sha256") &&
                strstr(process_output(check), "Checksum OK"),
            "%s", process_output(check));
    buffer_free(&file);
    oracle_stop(&oracle);
}

Test(rdb, field_deadlines_cross_both_ways)
{
    struct oracle oracle = oracle_start();
    struct client *redis = oracle.client;
    if (client_call(redis, "HPTTL k FIELDS 1 f")->type == RESPONSE_ERROR) {
        oracle_stop(&oracle);
        cr_skip_test("This Redis is older than 7.4");
    }
    populate(redis);
    for (int count = 50; count <= 700; count += 650)
        for (int i = 1; i <= 2; i++)
            EXPECT(redis, "[:1]", "HPEXPIREAT hash%d %d000000000000 FIELDS 1 f%d", count, 3 + i, i);
    EXPECT(redis, "+OK", "SAVE");

    struct keyspace *keyspace = keyspace_create();
    struct buffer file = {0}, expected = {0}, actual = {0};
    describe_redis(redis, true, &expected);
    file_read(oracle.dump_path, &file);
    cr_assert(keyspace_load(keyspace, buffer_bytes(&file), 1000, true));
    oracle_load(&oracle, keyspace_save(keyspace, (struct rdb_style){true, true}, &file), &actual);
    REQUIRE_BYTES(buffer_bytes(&actual), buffer_bytes(&expected));
    for (int count = 50; count <= 700; count += 650)
        EXPECT(redis, "[:-1 :4000000000000 :5000000000000]",
               "HPEXPIRETIME hash%d FIELDS 3 f0 f1 f2", count);

    keyspace_destroy(keyspace);
    buffer_free(&file);
    buffer_free(&expected);
    buffer_free(&actual);
    oracle_stop(&oracle);
}

/* ---- The samples ---- */

/* Those that Redis 7.0 cannot load, or whose keys have expired. */
static const struct known_sample {
    const char *name;
    const char *contents;
} known_samples[] = {
    {"expiration.rdb", "0 expired@1751792339236 string 1\n0 noexpire string 1\n"},
    {"function.rdb", ""},
    {"hash_with_hfe.rdb", "0 hash-hfe hash F1=V1@2755482424661 F2=V2@2755483429282 "
                          "F3=V3@2755484433842 F4=V4 F5=V5 F6=V6 F7=V7 F8=V8\n"},
    {"keys_with_expiry.rdb",
     "0 expires_ms_precision@1671963072573 string \"2022-12-25 10:11:12.573 UTC\"\n"},
    {"set_listpack.rdb", "0 s set a b c d\n"},
    {"stream_listoacks_3.rdb",
     "0 mystream stream 1704557973866-0,name=Sara,surname=OConnor added 1 last 1704557973866-0 "
     "deleted 0-0\tconsumer-group-name 1704557973866-0 read 1 consumer-name(seen 1704557998397 "
     "active 1704557998397) 1704557973866-0(consumer-name at 1704557998397 x1)\n"},
    {"valkey_hash2_with_hfe.rdb",
     "0 hash2-hfe hash F1=V1@2715785640000 F2=V2@2400425640000 F3=V3\n"},
    {0},
};

static glob_t find_samples(void)
{
    glob_t found;
    if (glob(SAMPLES "*.rdb", 0, NULL, &found) != 0)
        cr_skip_test("There are no samples in " SAMPLES);
    return found;
}

static void require_known_contents(struct bytes file, const struct known_sample *known)
{
    struct keyspace *keyspace = keyspace_create();
    struct buffer text = {0};
    REQUIRE(keyspace_load(keyspace, file, 1, true), "%s: %s", known->name, keyspace->error.reason);
    cr_expect_str_eq(keyspace_describe(keyspace, &text), known->contents, "%s has %s", known->name,
                     buffer_text(&text));
    if (strcmp(known->name, "function.rdb") == 0)
        cr_assert(strstr(buffer_text(&keyspace->notes), "function=#!lua name=mylib\n"));
    buffer_free(&text);
    keyspace_destroy(keyspace);
}

Test(rdb, every_sample_has_the_right_contents)
{
    glob_t samples = find_samples();
    struct oracle oracle = oracle_start();
    struct buffer file = {0};
    for (char **path = samples.gl_pathv; *path; path++) {
        const char *name = strrchr(*path, '/') + 1;
        const struct known_sample *known = known_samples;
        while (known->name && strcmp(known->name, name) != 0)
            known++;
        file_read(*path, &file);
        if (known->name)
            require_known_contents(buffer_bytes(&file), known);
        else
            require_faithful_rewrite(&oracle, buffer_bytes(&file), name);
    }
    buffer_free(&file);
    oracle_stop(&oracle);
    globfree(&samples);
}

Test(rdb, damage_to_a_sample_is_refused_or_harmless)
{
    glob_t samples = find_samples();
    struct buffer file = {0};
    size_t refused_count = 0;
    for (char **path = samples.gl_pathv; *path; path++) {
        file_read(*path, &file);
        refused_count += keyspace_try_damage(buffer_bytes(&file), 500000 / (file.size + 1000));
    }
    cr_assert_gt(refused_count, 0);
    buffer_free(&file);
    globfree(&samples);
}
