#include "stream_block.h"

struct body {
    size_t length;
    struct stream_counters counters;
    struct stream_id first_id;        /* of the first entry; 0-0 if there is none */
    struct stream_block *head, *tail; /* the ends of `blocks`; NULL if there are none */
    struct stream_index blocks;       /* by base ID */
    struct stream_roster groups;
};

static const struct body *body_of(const struct stream *stream)
{
    static const struct body empty;
    const struct body *body = form_body(stream->form);
    return body ? body : &empty;
}

static struct body *edit_body(struct stream *stream)
{
    if (UNLIKELY(!form_body(stream->form)))
        stream->form = form_make(0, memory_alloc_zeroed(sizeof(struct body)));
    return form_body(stream->form);
}

size_t stream_length(const struct stream *stream)
{
    return body_of(stream)->length;
}

struct stream_counters stream_counters(const struct stream *stream)
{
    return body_of(stream)->counters;
}

void stream_set_counters(struct stream *stream, struct stream_counters counters)
{
    edit_body(stream)->counters = counters;
}

/* The ID of the block's first live entry as seen in a direction. 0-0 if there is no block. */
static struct stream_id edge_id(const struct stream_block *block, enum stream_direction direction)
{
    struct stream_entry entry = {STREAM_ID_MIN};
    if (block) {
        size_t offset = direction == STREAM_FORWARD ? block->start : block->bytes.size;
        stream_block_step(block, direction, &offset, &entry);
    }
    return entry.id;
}

struct stream_id stream_first_entry_id(const struct stream *stream)
{
    return body_of(stream)->first_id;
}

struct stream_id stream_last_entry_id(const struct stream *stream)
{
    return edge_id(body_of(stream)->tail, STREAM_BACKWARD);
}

const struct stream_index *stream_blocks(const struct stream *stream)
{
    return &body_of(stream)->blocks;
}

/* The only block that can hold a live entry with this ID, or NULL. */
static struct stream_block *block_for(const struct body *body, struct stream_id id)
{
    if (body->tail && !stream_id_less(id, body->tail->base_id))
        return body->tail;
    return stream_index_at_or_before(&body->blocks, id);
}

/* ---- Changing entries ---- */

static void add_block(struct body *body, struct stream_block *block)
{
    stream_index_insert(&body->blocks, block->base_id, block);
    body->tail = block;
    if (!body->head) {
        body->head = block;
        body->first_id = edge_id(block, STREAM_FORWARD);
    }
}

static void remove_block(struct body *body, struct stream_block *block)
{
    stream_index_remove(&body->blocks, block->base_id);
    if (block == body->tail)
        body->tail = stream_index_last(&body->blocks);
    if (block == body->head) {
        body->head = stream_index_first(&body->blocks);
        body->first_id = edge_id(body->head, STREAM_FORWARD);
    }
    body->length -= block->live_count;
    stream_block_free(block);
}

void stream_append(struct stream *stream, struct stream_id id, const struct bytes *fields,
                   size_t field_count, struct stream_limits limits)
{
    struct body *body = edit_body(stream);
    if (body->tail && stream_block_accepts(body->tail, id, fields, field_count, limits)) {
        stream_block_append(body->tail, id, fields, field_count);
    } else {
        if (body->tail)
            stream_block_fit(body->tail);
        add_block(body, stream_block_create(id, fields, field_count));
    }
    body->length++;
    body->counters.last_id = id;
    body->counters.entries_added++;
}

static bool remove_entry(struct body *body, struct stream_block *block, struct stream_id id)
{
    if (!stream_block_delete(block, id))
        return false;
    body->length--;
    if (block->live_count == 0)
        remove_block(body, block);
    else if (stream_id_equal(id, body->first_id))
        body->first_id = edge_id(block, STREAM_FORWARD);
    return true;
}

bool stream_delete(struct stream *stream, struct stream_id id)
{
    struct body *body = edit_body(stream);
    struct stream_block *block = block_for(body, id);
    if (!block || !remove_entry(body, block, id))
        return false;
    if (stream_id_less(body->counters.max_deleted_id, id))
        body->counters.max_deleted_id = id;
    return true;
}

size_t stream_trim(struct stream *stream, const struct stream_trim *trim)
{
    struct body *body = edit_body(stream);
    size_t old_length = body->length;
    for (struct stream_block *head; (head = body->head);) {
        size_t rest = body->length - head->live_count;
        if (old_length - rest > trim->most_removed)
            break;
        if (rest >= trim->max_length || stream_id_less(head->last_id, trim->min_id))
            remove_block(body, head);
        else if (!trim->whole_blocks_only &&
                 (body->length > trim->max_length || stream_id_less(body->first_id, trim->min_id)))
            remove_entry(body, head, body->first_id);
        else
            break;
    }
    return old_length - body->length;
}

/* ---- Reading entries ---- */

struct stream_iterator stream_iterate(const struct stream *stream, struct stream_range range,
                                      enum stream_direction direction)
{
    const struct body *body = body_of(stream);
    struct stream_iterator iterator = {&body->blocks, .range = range, .direction = direction};
    struct stream_id edge = direction == STREAM_FORWARD ? range.low : range.high;
    iterator.block = block_for(body, edge);
    if (!iterator.block && direction == STREAM_FORWARD)
        iterator.block = body->head;
    if (!iterator.block)
        return iterator;
    if (direction == STREAM_FORWARD || stream_id_increment(&edge))
        iterator.offset = stream_block_seek(iterator.block, edge);
    else
        iterator.offset = iterator.block->bytes.size;
    return iterator;
}

static void enter_next_block(struct stream_iterator *iterator)
{
    struct stream_id base_id = iterator->block->base_id;
    if (iterator->direction == STREAM_FORWARD) {
        iterator->block = stream_index_after(iterator->blocks, base_id);
        iterator->offset = iterator->block ? iterator->block->start : 0;
    } else {
        iterator->block = stream_index_before(iterator->blocks, base_id);
        iterator->offset = iterator->block ? iterator->block->bytes.size : 0;
    }
}

bool stream_next(struct stream_iterator *iterator, struct stream_entry *entry)
{
    for (; iterator->block; enter_next_block(iterator))
        if (stream_block_step(iterator->block, iterator->direction, &iterator->offset, entry))
            return !stream_id_less(entry->id, iterator->range.low) &&
                   !stream_id_less(iterator->range.high, entry->id);
    return false;
}

bool stream_find(const struct stream *stream, struct stream_id id, struct stream_entry *entry)
{
    struct stream_iterator iterator =
        stream_iterate(stream, (struct stream_range){id, id}, STREAM_FORWARD);
    return stream_next(&iterator, entry);
}

/* ---- Groups ---- */

const struct stream_roster *stream_groups(const struct stream *stream)
{
    return &body_of(stream)->groups;
}

struct stream_roster *stream_edit_groups(struct stream *stream)
{
    return &edit_body(stream)->groups;
}

/* Whether a deleted entry may lie between existing ones, at `id` or after it. */
static bool has_gap_from(const struct body *body, struct stream_id id)
{
    struct stream_id deleted = body->counters.max_deleted_id;
    return body->length > 0 && !stream_id_less(deleted, body->first_id) &&
           !stream_id_less(deleted, id);
}

int64_t stream_entries_added_through(const struct stream *stream, struct stream_id id)
{
    const struct body *body = body_of(stream);
    uint64_t added = body->counters.entries_added;
    if (added == 0)
        return 0;
    if (stream_id_less(body->counters.last_id, id))
        return STREAM_UNKNOWN;
    if (body->length == 0 || stream_id_equal(id, body->counters.last_id))
        return (int64_t)added;
    if (has_gap_from(body, STREAM_ID_MIN) || stream_id_less(body->first_id, id))
        return STREAM_UNKNOWN;
    return (int64_t)(added - body->length + stream_id_equal(id, body->first_id));
}

void stream_advance_group(const struct stream *stream, struct stream_group *group,
                          struct stream_id id)
{
    if (group->entries_read != STREAM_UNKNOWN && !has_gap_from(body_of(stream), id))
        group->entries_read += group->entries_read < INT64_MAX;
    else
        group->entries_read = stream_entries_added_through(stream, id);
    group->last_delivered_id = id;
}

bool stream_group_lag(const struct stream *stream, const struct stream_group *group, int64_t *lag)
{
    const struct body *body = body_of(stream);
    uint64_t added = body->counters.entries_added;
    int64_t read = group->entries_read;
    if (added == 0 || read == STREAM_UNKNOWN || has_gap_from(body, group->last_delivered_id))
        read = stream_entries_added_through(stream, group->last_delivered_id);
    *lag = (int64_t)(added - (uint64_t)read);
    return read != STREAM_UNKNOWN;
}

/* ---- The class ---- */

static union value copy(const union value *value)
{
    const struct body *original = body_of(&value->stream);
    union value result = {0};
    struct body *body = edit_body(&result.stream);
    for (const struct stream_block *block = original->head; block;
         block = stream_index_after(&original->blocks, block->base_id))
        add_block(body, stream_block_copy(block));
    body->length = original->length;
    body->counters = original->counters;
    body->groups = stream_groups_copy(&original->groups);
    return result;
}

static bool free_some(union value *value, size_t *budget)
{
    struct body *body = form_body(value->stream.form);
    if (!body)
        return true;
    for (; body->blocks.count > 0 && *budget > 0; --*budget)
        stream_block_free(stream_index_remove_last(&body->blocks));
    if (body->blocks.count > 0 || !stream_groups_free_some(&body->groups, budget))
        return false;
    memory_free(body, sizeof *body);
    return true;
}

static const char *encoding(const union value *value)
{
    (void)value;
    return "stream";
}

static size_t allocated_bytes(const union value *value, size_t samples)
{
    const struct body *body = form_body(value->stream.form);
    if (!body)
        return 0;
    size_t bytes = 0, sampled = 0;
    for (const struct stream_block *block = body->head; block && sampled < samples;
         block = stream_index_after(&body->blocks, block->base_id), sampled++)
        bytes += memory_size_class(sizeof *block) + memory_size_class(block->bytes.capacity);
    return memory_size_class(sizeof *body) + stream_index_allocated_bytes(&body->blocks) +
           memory_extrapolate(bytes, sampled, body->blocks.count) +
           stream_groups_allocated_bytes(&body->groups);
}

const struct value_class stream_class = {
    .name = "stream",
    .copy = copy,
    .free_some = free_some,
    .encoding = encoding,
    .allocated_bytes = allocated_bytes,
};
