#include "rdb_samples.h"
#include "support/rdb.h"

static struct keyspace *keyspace;
static struct buffer text, expected;

static void start(void)
{
    keyspace = keyspace_create();
}

static void finish(void)
{
    keyspace_destroy(keyspace);
    buffer_free(&text);
    buffer_free(&expected);
}

TestSuite(rdb_value, .init = start, .fini = finish);

static void require_contents(const char *contents)
{
    expected.size = 0;
    buffer_printf(&expected, "0 k %s\n", contents);
    REQUIRE_BYTES(bytes_of(keyspace_describe(keyspace, &text)), buffer_bytes(&expected));
}

/* Puts a file with the sample as key "k" in place of what `text` held. */
static struct bytes file_of(const struct rdb_sample *sample)
{
    text.size = 0;
    buffer_printf(&text, "%s%c\1k", sample->is_valkey ? "VALKEY080" : "REDIS0012",
                  *sample->body.data);
    buffer_append(&text, (struct bytes){sample->body.data + 1, sample->body.size - 1});
    buffer_append(&text, BYTES("\xff" WORD("\0")));
    return buffer_bytes(&text);
}

Test(rdb_value, every_encoding_decodes)
{
    for (const struct rdb_sample *sample = sound; sample < sound + COUNT_OF(sound); sample++) {
        REQUIRE(keyspace_restore(keyspace, sample->body, sample->is_valkey) == RDB_STORED, "%s: %s",
                sample->outcome, keyspace->error.reason);
        require_contents(sample->outcome);

        database_flush(&keyspace->shard.databases[0], false);
        REQUIRE(keyspace_load(keyspace, file_of(sample), 1, true), "%s: %s", sample->outcome,
                keyspace->error.reason);
        require_contents(sample->outcome);
    }
}

Test(rdb_value, a_value_cut_short_is_refused)
{
    for (const struct rdb_sample *sample = sound; sample < sound + COUNT_OF(sound); sample++)
        for (size_t size = 0; size < sample->body.size; size++)
            REQUIRE(keyspace_restore(keyspace, (struct bytes){sample->body.data, size},
                                     sample->is_valkey) == RDB_INVALID,
                    "%s passes with %zu bytes", sample->outcome, size);
    cr_assert_str_empty(keyspace_describe(keyspace, &text));
}

Test(rdb_value, damage_is_refused_or_harmless)
{
    for (const struct rdb_sample *sample = sound; sample < sound + COUNT_OF(sound); sample++)
        cr_assert_gt(keyspace_try_damage(file_of(sample), 20 * sample->body.size), 0);
}

Test(rdb_value, a_refusal_says_why_and_leaves_the_key_alone)
{
    keyspace_restore(keyspace, BYTES("\0\3old"), false);
    for (const struct rdb_sample *sample = unsound; sample < unsound + COUNT_OF(unsound);
         sample++) {
        REQUIRE(keyspace_restore(keyspace, sample->body, sample->is_valkey) == RDB_INVALID,
                "Not refused: %s", sample->outcome);
        REQUIRE_BYTES(bytes_of(keyspace->error.reason), bytes_of(sample->outcome));
        cr_assert_eq(keyspace->error.is_unsupported, strstr(sample->outcome, "type") != NULL);
        require_contents("string old");
    }
}

Test(rdb_value, an_empty_collection_makes_no_key)
{
    for (size_t i = 0; i < COUNT_OF(empty); i++)
        cr_assert_eq(keyspace_restore(keyspace, empty[i], false), RDB_EMPTY, "Sample %zu", i);
    cr_assert_str_empty(keyspace_describe(keyspace, &text));
}

Test(rdb_value, expired_fields_are_left_out)
{
    struct bytes body = BYTES("\26\2\11\1a\1x\12\1b\1y");
    keyspace->decoder.expired_before_ms = 11;
    cr_assert_eq(keyspace_restore(keyspace, body, false), RDB_EXPIRED);
    keyspace->decoder.expired_before_ms = 10;
    cr_assert_eq(keyspace_restore(keyspace, body, false), RDB_STORED);
    require_contents("hash b=y@10");
    cr_assert_eq(keyspace->shard.databases[0].keys_with_field_deadlines, 1);
}

static const char *encoding_of(struct bytes body)
{
    cr_assert_eq(keyspace_restore(keyspace, body, false), RDB_STORED);
    struct key key = keyspace_open(keyspace, 0, BYTES("k"));
    return key_encoding(&key);
}

Test(rdb_value, the_settings_choose_the_form)
{
    struct bytes list = BYTES("\1\2\1a\1b"), integers = BYTES("\2\2\xc0\1\xc0\2");
    struct bytes set = BYTES("\2\2\1a\1b"), zset = BYTES("\3\2\1a\xfe\1b\xff");
    struct bytes hash = BYTES("\4\2\1a\1x\1b\1y");
    cr_assert_str_eq(encoding_of(list), "listpack");
    cr_assert_str_eq(encoding_of(integers), "intset");
    cr_assert_str_eq(encoding_of(set), "listpack");
    cr_assert_str_eq(encoding_of(zset), "listpack");
    cr_assert_str_eq(encoding_of(hash), "listpack");

    struct settings *settings = &keyspace->settings;
    settings->list_max_listpack_size = settings->set_max_intset_entries = 1;
    settings->set_max_listpack_entries = settings->zset_max_listpack_entries = 1;
    settings->hash_max_listpack_entries = 1;
    cr_assert_str_eq(encoding_of(list), "quicklist");
    cr_assert_str_eq(encoding_of(integers), "hashtable");
    cr_assert_str_eq(encoding_of(set), "hashtable");
    cr_assert_str_eq(encoding_of(zset), "skiplist");
    cr_assert_str_eq(encoding_of(hash), "hashtable");
}
