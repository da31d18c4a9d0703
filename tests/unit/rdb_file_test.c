#include <math.h>
#include <stdlib.h>

#include "skerry/store/limits.h"
#include "skerry/store/usage.h"
#include "skerry/types/list.h"
#include "skerry/types/stream.h"
#include "support/rdb.h"

#define NO_CRC "\xff\0\0\0\0\0\0\0\0"

static struct keyspace *original, *loaded;
static struct buffer file, text, expected;

static void start(void)
{
    original = keyspace_create();
    loaded = keyspace_create();
}

static void finish(void)
{
    keyspace_destroy(original);
    keyspace_destroy(loaded);
    buffer_free(&file);
    buffer_free(&text);
    buffer_free(&expected);
}

TestSuite(rdb_file, .init = start, .fini = finish);

/* ---- Round trips ---- */

/* Distinct texts: integers of every width and, if `is_mixed`, also words and long runs. */
static struct bytes element(size_t index, bool is_mixed)
{
    text.size = 0;
    if (!is_mixed || index % 3 == 1)
        buffer_printf(&text, "%lld",
                      (index % 2 ? -1LL : 1LL) * ((1LL << index % 52) * 2047 + (long long)index));
    else
        buffer_printf(&text, "%0*zu", index > 100 && index % 50 == 0 ? 20000 : 9, index);
    return buffer_bytes(&text);
}

static void fill_stream(struct stream *stream, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct bytes fields[] = {BYTES("f"), element(i, true), BYTES("12"), BYTES("")};
        stream_append(stream, (struct stream_id){1 + i / 3 * 100000, i % 3}, fields,
                      1 + (i % 7 > 1), (struct stream_limits){4096, 100});
    }
    stream_delete(stream, (struct stream_id){1, 0});
    struct stream_group *group = stream_group_add(stream_edit_groups(stream), BYTES("readers"),
                                                  (struct stream_id){1, 2}, STREAM_UNKNOWN);
    stream_consumer_add(group, BYTES("idle"), 1000)->active_ms = 1000;
    struct stream_consumer *consumer = stream_consumer_add(group, BYTES("busy"), 2000);
    consumer->active_ms = 2000;
    for (uint64_t i = 0; i < count / 2; i++)
        stream_pending_assign(stream_pending_add(group, (struct stream_id){1, i}, 1500), consumer);
}

static void fill(union value *value, enum value_type type, size_t count, bool is_mixed,
                 bool has_field_deadlines)
{
    const struct settings *settings = &original->settings;
    struct set_limits set_limits = set_limits_for(settings);
    struct hash_limits hash_limits = hash_limits_for(settings);
    static const double scores[] = {0, -1.5, INFINITY, -INFINITY, 5e-324, 1e17, 0.1};
    for (size_t i = 0; i < count && type != TYPE_STREAM; i++) {
        struct bytes word = element(i, is_mixed);
        int64_t deadline_ms = has_field_deadlines && i % 2 ? (int64_t)1 << i % 48 : NO_DEADLINE;
        if (type == TYPE_LIST)
            list_push(&value->list, LIST_BACK, word, list_limits_for(-2));
        else if (type == TYPE_SET)
            set_add(&value->set, word, &set_limits);
        else if (type == TYPE_ZSET)
            zset_add(&value->zset, (struct zset_entry){word, scores[i % COUNT_OF(scores)]},
                     zset_limits_for(settings));
        else
            hash_set(&value->hash, &(struct hash_field){word, word, deadline_ms}, &hash_limits);
    }
    if (type == TYPE_STREAM)
        fill_stream(&value->stream, count);
}

/* Every type in every form, up to `most` elements. */
static void populate(size_t most, bool has_field_deadlines)
{
    static const size_t counts[] = {1, 6, 60, 600};
    int64_t number = 0;
    for (size_t i = 0; i < 2 * COUNT_OF(counts) && counts[i / 2] <= most; i++) {
        for (enum value_type type = 0; type < TYPE_COUNT; type++, number++) {
            struct bytes name = INTEGER_BYTES(number);
            struct key key = keyspace_open(original, (unsigned)i % 3, name);
            if (type == TYPE_STRING)
                key_set_string(&key, element(counts[i / 2], i % 2), NO_DEADLINE);
            else
                fill(key_ensure(&key, type), type, counts[i / 2], i % 2, has_field_deadlines);
            if (number % 5 == 0)
                key_set_deadline(&key, 4000000000000 + number);
        }
    }
}

static void require_equal_keyspaces(void)
{
    REQUIRE_BYTES(bytes_of(keyspace_describe(loaded, &text)),
                  bytes_of(keyspace_describe(original, &expected)));
    for (unsigned i = 0; i < KEYSPACE_DATABASES; i++) {
        struct table_iterator iterator = {0};
        for (struct entry *entry;
             (entry = table_next(&original->shard.databases[i].keys, &iterator));) {
            struct key before = keyspace_open(original, i, entry_key(entry));
            struct key after = keyspace_open(loaded, i, entry_key(entry));
            cr_assert_str_eq(key_encoding(&after), key_encoding(&before));
        }
        database_flush(&loaded->shard.databases[i], false);
    }
}

static void round_trip(bool has_field_deadlines, const char *magic)
{
    static const size_t piece_sizes[] = {SIZE_MAX, 4096, 997};
    populate(SIZE_MAX, has_field_deadlines);
    for (size_t i = 0; i < COUNT_OF(piece_sizes); i++) {
        keyspace_save(original, (struct rdb_style){has_field_deadlines, i > 0}, &file);
        cr_assert(memcmp(file.data, magic, RDB_MAGIC_BYTES) == 0);
        REQUIRE(keyspace_load(loaded, buffer_bytes(&file), piece_sizes[i], true), "%s",
                loaded->error.reason);
        cr_assert_eq(loaded->used, file.size);
        require_equal_keyspaces();
    }
}

Test(rdb_file, every_form_survives_version_10)
{
    round_trip(false, "REDIS0010");
}

Test(rdb_file, every_form_survives_version_12)
{
    round_trip(true, "REDIS0012");
}

Test(rdb_file, a_hash_whose_deadlines_are_gone_fits_version_10)
{
    struct key key = keyspace_open(original, 0, BYTES("k"));
    struct hash *hash = &key_ensure(&key, TYPE_HASH)->hash;
    struct hash_limits limits = {0};
    hash_set(hash, &(struct hash_field){BYTES("f"), BYTES("v"), 1000}, &limits);
    hash_set(hash, &(struct hash_field){BYTES("f"), BYTES("v"), NO_DEADLINE}, &limits);
    rdb_payload_dump(&file, key.entry, true);
    REQUIRE_BYTES(((struct bytes){file.data, file.size - 8}), BYTES("\4\1\1f\1v\12\0"));
}

/* ---- Compression ---- */

static size_t dumped_size(struct bytes string, bool compresses)
{
    struct key key = keyspace_open(original, 0, BYTES("k"));
    key_set_string(&key, string, NO_DEADLINE);
    file.size = 0;
    rdb_payload_dump(&file, key.entry, compresses);
    struct rdb_record record;
    cr_assert(rdb_payload_open(buffer_bytes(&file), &record));
    cr_assert_eq(keyspace_restore(loaded, record.body, false), RDB_STORED);
    key = keyspace_open(loaded, 0, BYTES("k"));
    REQUIRE_BYTES(key_string(&key), string);
    return record.body.size;
}

Test(rdb_file, only_what_repeats_is_compressed)
{
    unsigned short seed[3] = {0};
    for (size_t size = 21; size < 100000; size += 1 + size / 4) {
        text.size = expected.size = 0;
        while (text.size < size)
            buffer_printf(&text, "[%zu]", text.size / 2000);
        while (expected.size < size)
            buffer_append_byte(&expected, (char)nrand48(seed));
        cr_assert_lt(dumped_size(buffer_bytes(&text), true), size);
        cr_assert_gt(dumped_size(buffer_bytes(&text), false), size);
        cr_assert_eq(dumped_size(buffer_bytes(&expected), true),
                     dumped_size(buffer_bytes(&expected), false));
    }
}

Test(rdb_file, the_best_compression_is_not_taken_for_damage)
{
    enum { SIZE = 4 << 20 };
    memset(buffer_reserve(&text, SIZE), 0, SIZE);
    cr_assert_lt(dumped_size((struct bytes){text.data, SIZE}, true), SIZE / 87);
}

/* ---- The frame ---- */

Test(rdb_file, the_trailer_has_both_checksums)
{
    keyspace_save(original, (struct rdb_style){0}, &file);
    REQUIRE_BYTES(buffer_bytes(&file), BYTES("REDIS0010\xfa\6sha256\x40\x40"
                                             "20e4e6f4b988498e910af72fa3a46f67"
                                             "bd25fff62fbe3404e19c3414d257c2db"
                                             "\xff\xf5\xa6\x03\xfb\xbc\x18\xe1\x77"));

    struct rdb_digest *digest = rdb_digest_create(false);
    rdb_digest_add(digest, BYTES("REDIS0010"));
    rdb_digest_finish(digest, &text);
    rdb_digest_destroy(digest);
    REQUIRE_BYTES(buffer_bytes(&text), BYTES(NO_CRC));
}

Test(rdb_file, other_items_are_reported_and_what_follows_is_left)
{
    rdb_write_magic(&file, (struct rdb_style){0});
    rdb_write_auxiliary(&file, BYTES("ctime"), BYTES("1700000000"));
    rdb_write_function(&file, BYTES("#!lua name=a"), (struct rdb_style){0});
    rdb_write_size_hint(&file, 3, 70000, 2);
    buffer_append(&file, BYTES("\xf4\1\2\3" NO_CRC));
    size_t size = file.size;
    buffer_append(&file, BYTES("*1\r\n$4\r\nPING\r\n"));
    for (size_t piece_bytes = 1; piece_bytes <= file.size; piece_bytes++) {
        cr_assert(keyspace_load(loaded, buffer_bytes(&file), piece_bytes, true));
        cr_assert_eq(loaded->used, size);
        cr_assert_str_eq(buffer_text(&loaded->notes), "ctime=1700000000\nfunction=#!lua name=a\n");
    }
}

Test(rdb_file, deadlines_and_idle_times_apply_to_one_key)
{
    loaded->decoder.now_ms = loaded->decoder.expired_before_ms = 2000;
    cr_assert(keyspace_load(loaded,
                            BYTES("REDIS0004\xfd\1\0\0\0\0\4gone\0\xfd\2\0\0\0\xf8\11\0\1a\0"
                                  "\xf9\5\0\1b\0\xff"),
                            1, true));
    cr_assert_str_eq(keyspace_describe(loaded, &text), "0 a@2000 string \"\"\n0 b string \"\"\n");
    struct key a = keyspace_open(loaded, 0, BYTES("a")), b = keyspace_open(loaded, 0, BYTES("b"));
    const struct usage_clock clock = {.time = 2};
    cr_assert_eq(usage_idle_seconds(a.entry, &clock), 9);
    cr_assert_eq(usage_idle_seconds(b.entry, &clock), 0);
}

Test(rdb_file, a_later_version_loads_if_it_is_understood)
{
    cr_assert(keyspace_load(loaded, BYTES("REDIS0077\0\1a\1b" NO_CRC), 5, true));
    cr_assert(keyspace_load(loaded, BYTES("VALKEY081\0\1c\1d" NO_CRC), 5, true));
    cr_assert_str_eq(keyspace_describe(loaded, &text), "0 a string b\n0 c string d\n");
}

static void require_refusal(struct bytes contents, uint64_t offset, const char *reason)
{
    for (size_t piece_bytes = 1; piece_bytes < 100; piece_bytes += 7) {
        REQUIRE(!keyspace_load(loaded, contents, piece_bytes, true), "Not refused: %s", reason);
        REQUIRE(strstr(loaded->error.reason, reason), "Refused with: %s", loaded->error.reason);
        cr_assert_eq(loaded->error.offset, offset, "%s", reason);
    }
}

Test(rdb_file, a_refusal_gives_the_place_and_the_reason)
{
    require_refusal(BYTES(""), 0, "ends too soon");
    require_refusal(BYTES("*1\r\n$4\r\nPING\r\n"), 0, "not an RDB file");
    require_refusal(BYTES("REDIS00x1\xff"), 0, "not an RDB file");
    require_refusal(BYTES("REDIS0013\0\1a\1b\x40\1k"), 14, "unknown type 64");
    require_refusal(BYTES("REDIS0010\7\1k\x81\x45\xe2\x52\x38\xdf\x91\x2c\3"), 9, "'ReJSON-RL'");
    require_refusal(BYTES("REDIS0010\xf7\x81\x45\xe2\x52\x38\xdf\x91\x2c\3"), 9, "'ReJSON-RL'");
    require_refusal(BYTES("REDIS0010\xf6\1f"), 9, "release candidates");
    require_refusal(BYTES("REDIS0010\xfe\x81\1\0\0\0\0\0\0\0"), 19, "database");
    require_refusal(BYTES("REDIS0010\0\1a\1b\1\1k\2\1a\x90"), 21, "unknown encoding");
    require_refusal(BYTES("REDIS0010\0\1a\1b\2\1k\2\1a\1a" NO_CRC), 22, "a member twice");
    require_refusal(BYTES("REDIS0010\0\1a\1b\0\1k\x80\x7f\0\0\0" NO_CRC), 14, "ends too soon");
    require_refusal(BYTES("REDIS0010\xff\1\0\0\0\0\0\0\0"), 9, "CRC-64");

    keyspace_save(original, (struct rdb_style){0}, &file);
    file.data[RDB_MAGIC_BYTES - 1]++;
    require_refusal(buffer_bytes(&file), RDB_MAGIC_BYTES, "SHA-256");
    cr_assert(keyspace_load(loaded, buffer_bytes(&file), SIZE_MAX, false));
}

Test(rdb_file, any_cut_or_flipped_bit_is_noticed)
{
    populate(1, true);
    keyspace_save(original, (struct rdb_style){true, true}, &file);
    for (size_t at = 0; at < file.size; at++) {
        cr_assert_not(keyspace_load(loaded, (struct bytes){file.data, at}, 100, true));
        file.data[at] = (char)(file.data[at] ^ 1 << at % 8);
        cr_assert_not(keyspace_load(loaded, buffer_bytes(&file), 100, true), "Byte %zu", at);
        file.data[at] = (char)(file.data[at] ^ 1 << at % 8);
    }
}

Test(rdb_file, damage_is_refused_or_harmless)
{
    populate(6, true);
    keyspace_save(original, (struct rdb_style){true, true}, &file);
    cr_assert_gt(keyspace_try_damage(buffer_bytes(&file), 2000), 0);
}

/* ---- Payloads of functions ---- */

static void add_source(void *context, struct bytes source)
{
    buffer_printf(context, "%.*s;", BYTES_PRINTF(source, 99));
}

Test(rdb_file, a_payload_holds_functions)
{
    struct rdb_record record;
    struct rdb_error error;
    rdb_write_function(&file, BYTES("one"), (struct rdb_style){0});
    rdb_write_function(&file, BYTES("two"), (struct rdb_style){0});
    rdb_payload_seal(&file, 0, (struct rdb_style){0});
    cr_assert(rdb_payload_open(buffer_bytes(&file), &record));
    cr_assert(rdb_payload_functions(&record, add_source, &text, &error));
    cr_assert_str_eq(buffer_text(&text), "one;two;");

    file.data[5] = 0;
    cr_assert_not(rdb_payload_functions(&record, add_source, &text, &error));
    cr_assert_str_eq(error.reason, "given type is not a function");
    cr_assert_not(rdb_payload_open(buffer_bytes(&file), &record));
}
