#include "support/rdb.h"

#include <inttypes.h>
#include <stdlib.h>

#include "skerry/base/keyhash.h"
#include "skerry/base/words.h"
#include "skerry/store/limits.h"
#include "skerry/types/list.h"
#include "skerry/types/stream.h"

struct keyspace *keyspace_create(void)
{
    struct keyspace *keyspace = memory_alloc_zeroed(sizeof *keyspace);
    shard_init(&keyspace->shard, KEYSPACE_DATABASES);
    struct settings *settings = &keyspace->settings;
    settings->hash_max_listpack_entries = settings->set_max_listpack_entries = 128;
    settings->hash_max_listpack_value = settings->set_max_listpack_value = 64;
    settings->zset_max_listpack_entries = 128;
    settings->zset_max_listpack_value = 64;
    settings->set_max_intset_entries = 512;
    settings->list_max_listpack_size = -2;
    keyspace->decoder = (struct rdb_decoder){settings, .expired_before_ms = INT64_MIN};
    return keyspace;
}

void keyspace_destroy(struct keyspace *keyspace)
{
    shard_destroy(&keyspace->shard);
    rdb_decoder_free(&keyspace->decoder);
    buffer_free(&keyspace->notes);
    memory_free(keyspace, sizeof *keyspace);
}

struct key keyspace_open(struct keyspace *keyspace, unsigned database, struct bytes name)
{
    struct key key;
    database_open(&keyspace->shard.databases[database], name, keyhash(name), &key);
    return key;
}

/* ---- Loading and saving ---- */

/* Lets AddressSanitizer see a read past the end. */
static char *exact_copy(struct bytes bytes)
{
    return memcpy(malloc(bytes.size + !bytes.size), bytes.data, bytes.size);
}

static void load_record(void *context, const struct rdb_record *record, struct bytes name)
{
    struct keyspace *keyspace = context;
    if (*keyspace->error.reason)
        return;
    struct rdb_record moved = *record;
    char *body = exact_copy(record->body);
    moved.body.data = body;
    REQUIRE_BYTES(rdb_decode_name(&keyspace->decoder, &moved), name);
    struct key key = keyspace_open(keyspace, record->database % KEYSPACE_DATABASES, name);
    rdb_decode(&keyspace->decoder, &moved, &key, &keyspace->error);
    free(body);
}

static void note_auxiliary(void *context, struct bytes name, struct bytes value)
{
    struct keyspace *keyspace = context;
    buffer_printf(&keyspace->notes, "%.*s=%.*s\n", BYTES_PRINTF(name, 99), BYTES_PRINTF(value, 99));
}

static void note_function(void *context, struct bytes source)
{
    note_auxiliary(context, BYTES("function"), source);
}

bool keyspace_load(struct keyspace *keyspace, struct bytes file, size_t piece_bytes, bool verifies)
{
    struct rdb_splitter *splitter = rdb_splitter_create(
        (struct rdb_visitor){keyspace, load_record, note_auxiliary, note_function}, verifies);
    keyspace->error = (struct rdb_error){0};
    keyspace->used = keyspace->notes.size = 0;
    enum rdb_progress progress = RDB_NEEDS_MORE;
    for (size_t end = 0, used; progress == RDB_NEEDS_MORE; keyspace->used += used) {
        end += MIN(piece_bytes, file.size - end);
        size_t size = end - keyspace->used;
        char *input = exact_copy((struct bytes){file.data + keyspace->used, size});
        progress = rdb_split(splitter, (struct bytes){input, size}, end == file.size, &used,
                             &keyspace->error);
        free(input);
    }
    rdb_splitter_destroy(splitter);
    return progress == RDB_DONE && !*keyspace->error.reason;
}

struct bytes keyspace_save(struct keyspace *keyspace, struct rdb_style style, struct buffer *file)
{
    file->size = 0;
    rdb_write_magic(file, style);
    for (unsigned i = KEYSPACE_DATABASES; i-- > 0;) {
        struct table_iterator iterator = {0};
        for (const struct entry *entry;
             (entry = table_next(&keyspace->shard.databases[i].keys, &iterator));) {
            rdb_write_select(file, i);
            rdb_write_entry(file, entry, style);
        }
    }
    struct rdb_digest *digest = rdb_digest_create(true);
    rdb_digest_add(digest, buffer_bytes(file));
    rdb_digest_finish(digest, file);
    rdb_digest_destroy(digest);
    return buffer_bytes(file);
}

enum rdb_outcome keyspace_restore(struct keyspace *keyspace, struct bytes body, bool is_valkey)
{
    char *copy = exact_copy(body);
    struct rdb_record record = {{copy, body.size}, 0, NO_DEADLINE, .is_valkey = is_valkey};
    struct key key = keyspace_open(keyspace, 0, BYTES("k"));
    keyspace->error = (struct rdb_error){0};
    enum rdb_outcome outcome =
        rdb_payload_decode(&keyspace->decoder, &record, &key, &keyspace->error);
    free(copy);
    return outcome;
}

/* ---- Describing ---- */

typedef VECTOR(struct buffer) text_list;

static struct buffer *add_text(text_list *texts)
{
    return memset(VECTOR_PUSH(texts), 0, sizeof(struct buffer));
}

static int by_text(const void *a, const void *b)
{
    return bytes_compare(buffer_bytes(a), buffer_bytes(b));
}

/* Frees the texts. */
static void append_sorted(struct buffer *out, text_list *texts)
{
    if (texts->count > 0)
        qsort(texts->items, texts->count, sizeof *texts->items, by_text);
    for (size_t i = 0; i < texts->count; i++) {
        buffer_append(out, buffer_bytes(&texts->items[i]));
        buffer_free(&texts->items[i]);
    }
    VECTOR_FREE(texts);
}

static void append_word(struct buffer *out, char separator, struct bytes word)
{
    buffer_append_byte(out, separator);
    bool is_plain = word.size > 0;
    for (size_t i = 0; i < word.size; i++)
        is_plain &= word.data[i] > '"' && word.data[i] <= '~';
    if (is_plain)
        buffer_append(out, word);
    else
        words_append_quoted(out, word);
}

static void append_deadline(struct buffer *out, int64_t deadline_ms)
{
    if (deadline_ms != NO_DEADLINE)
        buffer_printf(out, "@%" PRId64, deadline_ms);
}

static void describe_group(struct buffer *out, const struct stream_group *group)
{
    append_word(out, '\t', group->name);
    append_word(out, ' ', STREAM_ID_BYTES(group->last_delivered_id));
    buffer_printf(out, " read %" PRId64, group->entries_read);
    for (size_t i = 0; i < group->consumers.members.count; i++) {
        const struct stream_consumer *consumer = group->consumers.members.items[i];
        append_word(out, ' ', consumer->name);
        buffer_printf(out, "(seen %" PRId64 " active %" PRId64 ")", consumer->seen_ms,
                      consumer->active_ms);
    }
    for (const struct stream_pending *pending = stream_index_first(&group->pending); pending;
         pending = stream_index_after(&group->pending, pending->id)) {
        append_word(out, ' ', STREAM_ID_BYTES(pending->id));
        append_word(out, '(', pending->consumer->name);
        buffer_printf(out, " at %" PRId64 " x%" PRIu64 ")", pending->delivered_ms,
                      pending->delivery_count);
    }
}

static void describe_stream(struct buffer *out, const struct stream *stream)
{
    struct stream_iterator iterator = stream_iterate(stream, STREAM_WHOLE, STREAM_FORWARD);
    for (struct stream_entry entry; stream_next(&iterator, &entry);) {
        append_word(out, ' ', STREAM_ID_BYTES(entry.id));
        for (size_t i = 0; i < entry.field_count; i++) {
            struct stream_field field = stream_next_field(&entry);
            append_word(out, ',', field.name);
            append_word(out, '=', field.value);
        }
    }
    struct stream_counters counters = stream_counters(stream);
    buffer_printf(out, " added %" PRIu64 " last", counters.entries_added);
    append_word(out, ' ', STREAM_ID_BYTES(counters.last_id));
    buffer_printf(out, " deleted");
    append_word(out, ' ', STREAM_ID_BYTES(counters.max_deleted_id));
    for (size_t i = 0; i < stream_groups(stream)->members.count; i++)
        describe_group(out, stream_groups(stream)->members.items[i]);
}

static void describe_value(struct buffer *out, const struct entry *entry)
{
    const union value *value = entry->words;
    text_list parts = {0};
    if (entry->type == TYPE_STRING) {
        append_word(out, ' ', entry_string(entry));
    } else if (entry->type == TYPE_LIST) {
        struct list_iterator iterator = list_iterate(&value->list, LIST_FRONT, 0);
        for (struct list_element element; list_next(&iterator, &element);)
            append_word(out, ' ', element.bytes);
    } else if (entry->type == TYPE_SET) {
        struct set_iterator iterator = {.set = &value->set};
        for (struct bytes member; set_next(&iterator, &member);)
            append_word(add_text(&parts), ' ', member);
    } else if (entry->type == TYPE_ZSET) {
        struct zset_iterator iterator;
        zset_iterate(&value->zset, &iterator);
        for (struct zset_entry member; zset_next(&iterator, &member);) {
            append_word(out, ' ', member.member);
            append_word(out, '=', DOUBLE_BYTES(member.score));
        }
    } else if (entry->type == TYPE_HASH) {
        struct hash_iterator iterator = {.hash = &value->hash};
        for (struct hash_field field; hash_next(&iterator, &field);) {
            struct buffer *part = add_text(&parts);
            append_word(part, ' ', field.name);
            append_word(part, '=', field.value);
            append_deadline(part, field.deadline_ms);
        }
    } else {
        describe_stream(out, &value->stream);
    }
    append_sorted(out, &parts);
}

const char *keyspace_describe(struct keyspace *keyspace, struct buffer *out)
{
    text_list lines = {0};
    for (unsigned i = 0; i < KEYSPACE_DATABASES; i++) {
        struct table_iterator iterator = {0};
        for (const struct entry *entry;
             (entry = table_next(&keyspace->shard.databases[i].keys, &iterator));) {
            struct buffer *line = add_text(&lines);
            buffer_printf(line, "%u", i);
            append_word(line, ' ', entry_key(entry));
            append_deadline(line, entry_deadline_ms(entry));
            buffer_printf(line, " %s", value_classes[entry->type]->name);
            describe_value(line, entry);
            buffer_append_byte(line, '\n');
        }
    }
    out->size = 0;
    append_sorted(out, &lines);
    return buffer_text(out);
}

/* ---- Damage ---- */

static void damage(struct buffer *file, unsigned short seed[3])
{
    /* The bytes that mean most to the encodings. */
    static const unsigned char edges[] = {0,    1,    2,    0x3f, 0x40, 0x7f, 0x80, 0x81,
                                          0xc0, 0xc3, 0xe0, 0xf0, 0xf4, 0xfd, 0xfe, 0xff};
    size_t at = RDB_MAGIC_BYTES + (size_t)nrand48(seed) % (file->size - RDB_MAGIC_BYTES);
    unsigned char *byte = (unsigned char *)file->data + at;
    size_t choice = (size_t)nrand48(seed);
    switch (nrand48(seed) % 5) {
    case 0:
        *byte = edges[choice % COUNT_OF(edges)];
        break;
    case 1:
        *byte ^= (unsigned char)(1 << choice % 8);
        break;
    case 2:
        *byte = (unsigned char)(*byte + choice % 2 * 2 - 1);
        break;
    case 3:
        *byte = (unsigned char)(choice % 26); /* a type */
        break;
    default:
        memmove(byte, file->data + choice % at, MIN(1 + choice % 23, file->size - at));
    }
}

static void require_round_trip(struct keyspace *keyspace)
{
    struct buffer file = {0}, before = {0}, after = {0};
    struct keyspace *again = keyspace_create();
    keyspace_save(keyspace, (struct rdb_style){true, true}, &file);
    REQUIRE(keyspace_load(again, buffer_bytes(&file), SIZE_MAX, false), "%s", again->error.reason);
    keyspace_describe(keyspace, &before);
    keyspace_describe(again, &after);
    REQUIRE_BYTES(buffer_bytes(&after), buffer_bytes(&before));
    keyspace_destroy(again);
    buffer_free(&file);
    buffer_free(&before);
    buffer_free(&after);
}

size_t keyspace_try_damage(struct bytes file, size_t round_count)
{
    REQUIRE(file.size > RDB_MAGIC_BYTES, "There is nothing to damage");
    unsigned short seed[3] = {1, 2, 3};
    size_t refused_count = 0, used_before = memory_used();
    for (size_t round = 0; round < round_count; round++) {
        struct buffer damaged = {0};
        buffer_append(&damaged, file);
        for (size_t i = 0; i <= round % 3; i++)
            damage(&damaged, seed);
        struct keyspace *keyspace = keyspace_create();
        if (keyspace_load(keyspace, buffer_bytes(&damaged), 1 + file.size / 3, false)) {
            require_round_trip(keyspace);
        } else {
            REQUIRE(*keyspace->error.reason && keyspace->error.offset <= file.size,
                    "Round %zu has no reason or a wrong offset", round);
            refused_count++;
        }
        keyspace_destroy(keyspace);
        buffer_free(&damaged);
    }
    REQUIRE(memory_used() == used_before, "Damaged files leave memory behind");
    return refused_count;
}
