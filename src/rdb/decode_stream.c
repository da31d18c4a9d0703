/* Each node of a stream (see encode_stream.c) becomes one block, whatever the settings are, so that
 * trimming by whole blocks removes the same entries as it would have before the save. */
#include "decode.h"
#include "skerry/types/stream.h"

static const char damaged_node[] = "a stream's node is damaged";

static struct stream_id read_id(struct cursor *in)
{
    uint64_t ms = cursor_length(in);
    return (struct stream_id){ms, cursor_length(in)};
}

static struct stream_id read_raw_id(struct cursor *in)
{
    uint64_t ms = cursor_big_endian(in, 8);
    return (struct stream_id){ms, cursor_big_endian(in, 8)};
}

/* ---- Entries ---- */

/* Texts from a listpack. Those that it holds as integers need room for their text,
 * and the room may move, so they are pointed to it only by fields_finish. */
struct fields {
    VECTOR(struct bytes) texts;
    struct buffer digits;
};

struct node {
    struct decoding *decoding;
    struct elements elements;
    struct stream_id base_id;
    struct fields shared_names;
    struct fields fields; /* of one entry: names and values by turns */
    uint64_t live_count, deleted_count;
    bool block_has_shared_names;
};

static void fields_clear(struct fields *fields)
{
    fields->texts.count = fields->digits.size = 0;
}

static void fields_read(struct fields *fields, struct elements *elements)
{
    struct element element = elements_next(elements);
    if (!element.text.data) {
        struct bytes text = INTEGER_BYTES(element.integer);
        buffer_append(&fields->digits, text);
        element.text.size = text.size;
    }
    *VECTOR_PUSH(&fields->texts) = element.text;
}

/* Returns the size of all the texts. */
static size_t fields_finish(struct fields *fields)
{
    size_t total_size = 0;
    const char *digits = fields->digits.data;
    for (size_t i = 0; i < fields->texts.count; i++) {
        struct bytes *text = &fields->texts.items[i];
        if (!text->data) {
            text->data = digits;
            digits += text->size;
        }
        total_size += text->size;
    }
    return total_size;
}

static void fields_free(struct fields *fields)
{
    VECTOR_FREE(&fields->texts);
    buffer_free(&fields->digits);
}

static uint64_t read_number(struct node *node)
{
    return (uint64_t)elements_integer(&node->elements);
}

static void append_entry(struct node *node, struct stream_id id, bool shares_names)
{
    struct cursor *in = &node->decoding->in;
    struct stream *stream = &node->decoding->value.stream;
    cursor_require(in, stream_id_less(stream_counters(stream).last_id, id),
                   "a stream's entries are out of order");
    cursor_require(in, node->fields.texts.count > 0, "a stream's entry has no fields");
    if (!cursor_require(in, fields_finish(&node->fields) <= STREAM_ENTRY_MAX_BYTES,
                        "a stream's entry is too large"))
        return;

    /* A block shares the names of its first entry. If those are not the node's, a second block
     * keeps the node's names from being copied into every entry. */
    bool starts_block = node->live_count == 0 || (shares_names && !node->block_has_shared_names);
    if (starts_block)
        node->block_has_shared_names = shares_names;
    stream_append(stream, id, node->fields.texts.items, node->fields.texts.count / 2,
                  (struct stream_limits){.block_entries = starts_block});
    node->live_count++;
}

static void read_entry(struct node *node)
{
    struct cursor *in = &node->decoding->in;
    uint64_t count_before = node->elements.count;
    uint64_t flags = read_number(node);
    struct stream_id id = node->base_id;
    id.ms += read_number(node);
    id.sequence += read_number(node);

    bool shares_names = flags & RDB_ENTRY_SAME_NAMES;
    uint64_t field_count = shares_names ? node->shared_names.texts.count : read_number(node);
    fields_clear(&node->fields);
    for (uint64_t i = 0; i < field_count && !in->problem; i++) {
        if (shares_names)
            *VECTOR_PUSH(&node->fields.texts) = node->shared_names.texts.items[i];
        else
            fields_read(&node->fields, &node->elements);
        fields_read(&node->fields, &node->elements);
    }
    uint64_t element_count = node->elements.count - count_before;
    cursor_require(in, read_number(node) == element_count, damaged_node);
    if (flags & RDB_ENTRY_DELETED)
        node->deleted_count++;
    else
        append_entry(node, id, shares_names);
}

static void read_node(struct node *node)
{
    struct cursor *in = &node->decoding->in;
    struct buffer *scratch = decode_scratch(node->decoding, SCRATCH_SEQUENCE);
    struct cursor key = cursor_over(cursor_string(in, scratch));
    cursor_require(in, cursor_left(&key) == RDB_STREAM_ID_BYTES, damaged_node);
    node->base_id = read_raw_id(&key);
    node->live_count = node->deleted_count = 0;

    elements_open(&node->elements, ELEMENTS_LISTPACK, in, scratch);
    uint64_t live_count = read_number(node);
    uint64_t deleted_count = read_number(node);
    fields_clear(&node->shared_names);
    for (uint64_t left = read_number(node); left > 0 && !in->problem; left--)
        fields_read(&node->shared_names, &node->elements);
    fields_finish(&node->shared_names);
    cursor_require(in, read_number(node) == 0, damaged_node);

    while (elements_have_more(&node->elements))
        read_entry(node);
    cursor_require(in, node->live_count == live_count && node->deleted_count == deleted_count,
                   damaged_node);
}

static void read_nodes(struct decoding *decoding)
{
    struct node node = {decoding};
    for (uint64_t left = cursor_length(&decoding->in); left > 0 && !decoding->in.problem; left--)
        read_node(&node);
    fields_free(&node.shared_names);
    fields_free(&node.fields);
}

static void read_counters(struct decoding *decoding)
{
    struct cursor *in = &decoding->in;
    struct stream *stream = &decoding->value.stream;
    /* Real files claim too much: Redis once left deleted entries in the length. */
    uint64_t claimed_length = cursor_length(in);
    cursor_require(in, claimed_length >= stream_length(stream),
                   "a stream has more entries than its length");
    struct stream_counters counters = {.entries_added = claimed_length};
    counters.last_id = read_id(in);
    if (decoding->type != RDB_STREAM_1) {
        read_id(in); /* the first entry's, which the entries have already told */
        counters.max_deleted_id = read_id(in);
        counters.entries_added = cursor_length(in);
    }
    cursor_require(in,
                   !stream_id_less(counters.last_id, stream_counters(stream).last_id) &&
                       counters.entries_added >= stream_length(stream),
                   "a stream's counters are behind its entries");
    stream_set_counters(stream, counters);
}

/* ---- Groups ---- */

static int64_t read_time_ms(struct cursor *in, int64_t least_ms)
{
    int64_t time_ms = cursor_signed(in, 8);
    cursor_require(in, time_ms >= least_ms, "a consumer group has a negative time");
    return time_ms;
}

static void read_pending(struct cursor *in, struct stream_group *group)
{
    struct stream_id id = read_raw_id(in);
    int64_t delivered_ms = read_time_ms(in, 0);
    uint64_t delivery_count = cursor_length(in);
    if (cursor_require(in, !stream_index_find(&group->pending, id),
                       "a consumer group has a pending entry twice"))
        stream_pending_add(group, id, delivered_ms)->delivery_count = delivery_count;
}

/* Returns how many pending entries the consumer has. */
static size_t read_consumer(struct decoding *decoding, struct stream_group *group)
{
    struct cursor *in = &decoding->in;
    struct bytes name = cursor_string(in, decode_scratch(decoding, SCRATCH_FIRST));
    struct stream_consumer *consumer = stream_consumer_add(group, name, read_time_ms(in, 0));
    if (!consumer) {
        cursor_fail(in, "a consumer group has a consumer twice");
        return 0;
    }
    consumer->active_ms =
        decoding->type == RDB_STREAM_3 ? read_time_ms(in, STREAM_UNKNOWN) : consumer->seen_ms;
    for (uint64_t left = cursor_length(in); left > 0 && !in->problem; left--) {
        struct stream_pending *pending = stream_index_find(&group->pending, read_raw_id(in));
        if (pending && !pending->consumer)
            stream_pending_assign(pending, consumer);
        else
            cursor_fail(in, "a consumer has an entry that is not pending for it");
    }
    return consumer->pending.count;
}

static void read_group(struct decoding *decoding)
{
    struct cursor *in = &decoding->in;
    struct stream *stream = &decoding->value.stream;
    struct bytes name = cursor_string(in, decode_scratch(decoding, SCRATCH_FIRST));
    struct stream_id last_id = read_id(in);
    int64_t entries_read = decoding->type == RDB_STREAM_1
                               ? stream_entries_added_through(stream, last_id)
                               : (int64_t)cursor_length(in);
    struct stream_group *group = stream_group_add(stream_edit_groups(stream), name, last_id,
                                                  MAX(entries_read, STREAM_UNKNOWN));
    if (!group) {
        cursor_fail(in, "a stream has a consumer group twice");
        return;
    }
    for (uint64_t left = cursor_length(in); left > 0 && !in->problem; left--)
        read_pending(in, group);
    size_t assigned_count = 0;
    for (uint64_t left = cursor_length(in); left > 0 && !in->problem; left--)
        assigned_count += read_consumer(decoding, group);
    cursor_require(in, assigned_count == group->pending.count, "a pending entry has no consumer");
}

void decode_stream(struct decoding *decoding)
{
    read_nodes(decoding);
    read_counters(decoding);
    for (uint64_t left = cursor_length(&decoding->in); left > 0 && !decoding->in.problem; left--)
        read_group(decoding);
}
