/* RDB files and the payloads of RESTORE. Whatever is accepted must be walked, copied, written and
 * read again without change. Checksums are repaired, or nothing would get past them. */
#include "support/rdb.h"

#include "harness.h"
#include "host.h"
#include "unit/rdb_samples.h"

enum parser { PAYLOAD, VALKEY_PAYLOAD, SPLIT_FILE, LOADED_FILE };

/* Above the host's bits, which the loader uses. */
enum { PARSER_SHIFT = 4, COMPRESSES = 1 << 6, KEEPS_TRAILER = 1 << 7 };

#define MODE(parser) ((unsigned)(parser) << PARSER_SHIFT)
#define FIXTURES SKERRY_SOURCE_ROOT "/tests/fixtures/"

static struct keyspace *create_keyspace(bool has_small_forms)
{
    struct keyspace *keyspace = keyspace_create();
    if (has_small_forms)
        host_choose_small_forms(&keyspace->settings);
    return keyspace;
}

static void check_same(struct keyspace *actual, struct keyspace *expected)
{
    struct buffer got = {0}, wanted = {0};
    keyspace_describe(actual, &got);
    keyspace_describe(expected, &wanted);
    REQUIRE_BYTES(buffer_bytes(&got), buffer_bytes(&wanted));
    buffer_free(&got);
    buffer_free(&wanted);
}

/* The second keyspace holds its values in the other forms. */
static void check_saved(struct keyspace *keyspace, unsigned mode)
{
    struct buffer file = {0};
    struct keyspace *again = create_keyspace(!(mode & HOST_SMALL_FORMS));
    keyspace_save(keyspace, (struct rdb_style){true, mode & COMPRESSES}, &file);
    REQUIRE(keyspace_load(again, buffer_bytes(&file), SIZE_MAX, true), "What was saved fails: %s",
            again->error.reason);
    check_same(again, keyspace);
    keyspace_destroy(again);
    buffer_free(&file);
}

/* ---- Payloads ---- */

static void check_dumped_copy(struct keyspace *keyspace, unsigned mode)
{
    struct keyspace *again = keyspace_create();
    struct key original = keyspace_open(keyspace, 0, BYTES("k"));
    struct key copy = keyspace_open(again, 0, BYTES("k"));
    key_copy(&copy, &original);
    check_saved(again, mode);
    struct buffer payload = {0};
    struct rdb_record record;
    rdb_payload_dump(&payload, copy.entry, mode & COMPRESSES);
    REQUIRE(rdb_payload_open(buffer_bytes(&payload), &record), "A payload has a wrong seal");
    REQUIRE(keyspace_restore(again, record.body, false) == RDB_STORED, "What was dumped fails: %s",
            again->error.reason);
    /* A stream's payload has no room for when a consumer was last active. */
    if (original.entry->type != TYPE_STREAM)
        check_same(again, keyspace);
    buffer_free(&payload);
    keyspace_destroy(again);
}

static void count_library_bytes(void *total, struct bytes source)
{
    for (size_t i = 0; i < source.size; i++)
        *(size_t *)total += source.data[i] != 0;
}

static void read_payload(unsigned mode, struct bytes body, bool is_valkey)
{
    struct rdb_record record;
    if (rdb_payload_open(body, &record))
        body = record.body;
    size_t library_bytes = 0;
    rdb_payload_functions(&(struct rdb_record){body}, count_library_bytes, &library_bytes,
                          &(struct rdb_error){0});

    struct keyspace *keyspace = create_keyspace(mode & HOST_SMALL_FORMS);
    enum rdb_outcome outcome = keyspace_restore(keyspace, body, is_valkey);
    struct key key = keyspace_open(keyspace, 0, BYTES("k"));
    REQUIRE(key_exists(&key) == (outcome == RDB_STORED), "The outcome %d is not so", outcome);
    REQUIRE(outcome != RDB_INVALID || *keyspace->error.reason, "A refusal has no reason");
    if (outcome == RDB_STORED)
        check_dumped_copy(keyspace, mode);
    keyspace_destroy(keyspace);
}

/* ---- Files ---- */

static void split_file(unsigned mode, struct bytes file)
{
    struct keyspace *whole = create_keyspace(mode & HOST_SMALL_FORMS), *pieces = keyspace_create();
    bool is_sound = keyspace_load(whole, file, SIZE_MAX, true);
    size_t piece_bytes = 1 + (mode & HOST_EXTRA_SHARDS) + file.size / 64;
    REQUIRE(keyspace_load(pieces, file, piece_bytes, true) == is_sound,
            "Whole: \"%s\"; in pieces: \"%s\"", whole->error.reason, pieces->error.reason);
    if (is_sound) {
        check_same(pieces, whole);
        check_saved(whole, mode);
    } else {
        REQUIRE(*whole->error.reason && whole->error.offset <= file.size,
                "A refusal has no reason or a wrong offset");
    }
    keyspace_destroy(whole);
    keyspace_destroy(pieces);
}

/* The loader needs somewhere to put function libraries. */
static void load_file(unsigned mode, struct bytes file)
{
    host_start(mode | HOST_SCRIPTS);
    host_begin_loading();
    struct rdb_load load = {host.engine, &host.config.settings};
    struct input_source input = input_source_of(file, true);
    struct buffer error = {0};
    REQUIRE(loader_read_rdb(&load, &input.source, &error) == (error.size == 0),
            "A refusal has no reason");
    host_check_values();
    source_free(&input.source);
    buffer_free(&error);
    host_stop();
}

static void run(unsigned mode, struct bytes input)
{
    enum parser parser = (enum parser)(mode >> PARSER_SHIFT & 3);
    if (parser == PAYLOAD || parser == VALKEY_PAYLOAD) {
        read_payload(mode, input, parser == VALKEY_PAYLOAD);
        return;
    }
    struct buffer file = {0};
    buffer_append(&file, input);
    if (!(mode & KEEPS_TRAILER)) {
        struct rdb_digest *digest = rdb_digest_create(true);
        rdb_digest_add(digest, input);
        rdb_digest_finish(digest, &file);
        rdb_digest_destroy(digest);
    }
    (parser == SPLIT_FILE ? split_file : load_file)(mode, buffer_bytes(&file));
    buffer_free(&file);
}

static void add_sample_seeds(const struct rdb_sample *sample)
{
    seed_add(MODE(sample->is_valkey ? VALKEY_PAYLOAD : PAYLOAD), sample->body);
    struct buffer file = {0};
    buffer_printf(&file, "%s%c\1k", sample->is_valkey ? "VALKEY080" : "REDIS0012",
                  sample->body.data[0]);
    buffer_append(&file, (struct bytes){sample->body.data + 1, sample->body.size - 1});
    seed_add(MODE(SPLIT_FILE) | HOST_SMALL_FORMS | COMPRESSES, buffer_bytes(&file));
    buffer_free(&file);
}

static void add_seeds(void)
{
    for (size_t i = 0; i < COUNT_OF(sound); i++)
        add_sample_seeds(&sound[i]);
    for (size_t i = 0; i < COUNT_OF(unsound); i++)
        add_sample_seeds(&unsound[i]);
    for (unsigned mode = MODE(SPLIT_FILE); mode <= MODE(LOADED_FILE); mode += MODE(1)) {
        seed_add_file(mode | KEEPS_TRAILER, FIXTURES "0.1.0-rdb-10/dump.rdb");
        seed_add_file(mode | KEEPS_TRAILER | 1, FIXTURES "0.1.0-rdb-12/dump.rdb");
        seed_add(
            mode,
            BYTES("REDIS0012\xfa\16repl-stream-db\xc0\1\xfe\1\xfb\1\1"
                  "\xfc" WORD(
                      "\11") "\xf8\5\0\1a\1x\xfd\1\2\3\x7f\xf9\7\0\1b\1y"
                             "\xf5\67#!lua name=l\nredis.register_function('f',function()end)"));
    }
}

const struct target rdb_target = {"rdb", run, add_seeds, host_prepare};
