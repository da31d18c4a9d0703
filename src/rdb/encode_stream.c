/* Each block of a stream becomes one node: the ID that the others count from, and a listpack.
 *
 *     node    | live | deleted | name count | name | name | ... | 0 | entry | entry | ...
 *     entry   | flags | ms step | sequence step | value | value | ...          | element count |
 *        or   | flags | ms step | sequence step | count | name | value | ...   | element count |
 */
#include "encode.h"
#include "listpack.h"
#include "skerry/types/stream.h"

static void put_id(struct buffer *out, struct stream_id id)
{
    put_length(out, id.ms);
    put_length(out, id.sequence);
}

static void put_raw_id(struct buffer *out, struct stream_id id)
{
    put_big_endian(out, id.ms, 8);
    put_big_endian(out, id.sequence, 8);
}

/* ---- Entries ---- */

static bool have_same_names(struct stream_entry a, struct stream_entry b)
{
    if (a.field_count != b.field_count)
        return false;
    if (a.names && a.names == b.names)
        return true;
    for (size_t i = 0; i < a.field_count; i++)
        if (!bytes_equal(stream_next_field(&a).name, stream_next_field(&b).name))
            return false;
    return true;
}

static void begin_node(struct listpack *node, struct stream_entry first, size_t entry_count)
{
    listpack_begin(node);
    listpack_add_integer(node, (int64_t)entry_count);
    listpack_add_integer(node, 0);
    listpack_add_integer(node, (int64_t)first.field_count);
    for (size_t i = 0; i < first.field_count; i++)
        listpack_add_text(node, stream_next_field(&first).name);
    listpack_add_integer(node, 0);
}

static void add_entry(struct listpack *node, const struct stream_entry *first,
                      struct stream_entry entry)
{
    size_t count_before = node->count;
    bool shares_names = have_same_names(*first, entry);
    listpack_add_integer(node, shares_names ? RDB_ENTRY_SAME_NAMES : 0);
    listpack_add_integer(node, (int64_t)(entry.id.ms - first->id.ms));
    listpack_add_integer(node, (int64_t)(entry.id.sequence - first->id.sequence));
    if (!shares_names)
        listpack_add_integer(node, (int64_t)entry.field_count);
    for (size_t i = 0; i < entry.field_count; i++) {
        struct stream_field field = stream_next_field(&entry);
        if (!shares_names)
            listpack_add_text(node, field.name);
        listpack_add_text(node, field.value);
    }
    listpack_add_integer(node, (int64_t)(node->count - count_before));
}

/* How many more entries the iterator will give from the block that it is in. */
static size_t count_rest_of_block(struct stream_iterator iterator)
{
    const struct stream_block *block = iterator.block;
    size_t count = 0;
    for (struct stream_entry entry; stream_next(&iterator, &entry) && iterator.block == block;)
        count++;
    return count;
}

static void encode_nodes(struct buffer *out, const struct stream *stream, bool compresses)
{
    put_length(out, stream_blocks(stream)->count);
    struct listpack node = {0};
    struct stream_iterator iterator = stream_iterate(stream, STREAM_WHOLE, STREAM_FORWARD);
    for (struct stream_entry first, entry; stream_next(&iterator, &first);) {
        size_t rest = count_rest_of_block(iterator);
        begin_node(&node, first, 1 + rest);
        add_entry(&node, &first, first);
        for (; rest > 0 && stream_next(&iterator, &entry); rest--)
            add_entry(&node, &first, entry);
        put_length(out, RDB_STREAM_ID_BYTES);
        put_raw_id(out, first.id);
        put_string(out, listpack_finish(&node), compresses);
    }
    buffer_free(&node.bytes);
}

/* ---- Groups ---- */

/* A group's list has the details, and a consumer's only the IDs. */
static void encode_pending(struct buffer *out, const struct stream_index *index, bool has_details)
{
    put_length(out, index->count);
    for (const struct stream_pending *pending = stream_index_first(index); pending;
         pending = stream_index_after(index, pending->id)) {
        put_raw_id(out, pending->id);
        if (has_details) {
            put_little_endian(out, (uint64_t)pending->delivered_ms, 8);
            put_length(out, pending->delivery_count);
        }
    }
}

static void encode_group(struct buffer *out, const struct stream_group *group, enum rdb_type type)
{
    put_verbatim(out, group->name);
    put_id(out, group->last_delivered_id);
    put_length(out, (uint64_t)group->entries_read);
    encode_pending(out, &group->pending, true);
    put_length(out, group->consumers.members.count);
    for (size_t i = 0; i < group->consumers.members.count; i++) {
        const struct stream_consumer *consumer = group->consumers.members.items[i];
        put_verbatim(out, consumer->name);
        put_little_endian(out, (uint64_t)consumer->seen_ms, 8);
        if (type == RDB_STREAM_3)
            put_little_endian(out, (uint64_t)consumer->active_ms, 8);
        encode_pending(out, &consumer->pending, false);
    }
}

void encode_stream(struct buffer *out, const struct stream *stream, enum rdb_type type,
                   bool compresses)
{
    encode_nodes(out, stream, compresses);
    struct stream_counters counters = stream_counters(stream);
    put_length(out, stream_length(stream));
    put_id(out, counters.last_id);
    put_id(out, stream_first_entry_id(stream));
    put_id(out, counters.max_deleted_id);
    put_length(out, counters.entries_added);

    const struct stream_roster *groups = stream_groups(stream);
    put_length(out, groups->members.count);
    for (size_t i = 0; i < groups->members.count; i++)
        encode_group(out, groups->members.items[i], type);
}
