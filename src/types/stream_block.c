#include "stream_block.h"

enum { FLAG_DELETED = 1, FLAG_OWN_NAMES = 2, FLAG_BITS = 2 };

/* ---- Varints: seven bits a byte, the low ones first. `step` is -1 for one that is reversed. ----
 */

static size_t varint_size(uint64_t value)
{
    return (size_t)(70 - __builtin_clzll(value | 1)) / 7;
}

static unsigned char *varint_write(unsigned char *at, uint64_t value, int step)
{
    for (; value >= 0x80; value >>= 7, at += step)
        *at = (unsigned char)(value | 0x80);
    *at = (unsigned char)value;
    return at + step;
}

static ALWAYS_INLINE uint64_t varint_read(const char **at, int step)
{
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
        unsigned char byte = (unsigned char)**at;
        *at += step;
        value |= (uint64_t)(byte & 0x7f) << shift;
        if (LIKELY(byte < 0x80))
            return value;
    }
}

/* ---- Weights: the bytes that things take in a listpack, which stream-node-max-bytes counts ----
 */

static size_t integer_weight(int64_t value)
{
    if (value >= 0 && value < 128)
        return 2;
    uint64_t magnitude = (uint64_t)(value < 0 ? ~value : value);
    if (magnitude < 1U << 15)
        return magnitude < 1U << 12 ? 3 : 4;
    if (magnitude < 1U << 31)
        return magnitude < 1U << 23 ? 5 : 6;
    return 10;
}

static size_t string_weight(struct bytes text)
{
    int64_t value;
    if (number_parse_integer(text, &value))
        return integer_weight(value);
    size_t size = text.size + (text.size < 64 ? 1 : text.size < 4096 ? 2 : 5);
    return size + varint_size(size);
}

static size_t entry_weight(const struct stream_block *block, struct stream_id id,
                           const struct bytes *fields, size_t field_count, bool has_own_names)
{
    size_t part_count = 3 + (has_own_names ? 1 + 2 * field_count : field_count);
    size_t weight = integer_weight(0) + integer_weight((int64_t)(id.ms - block->base_id.ms)) +
                    integer_weight((int64_t)(id.sequence - block->base_id.sequence)) +
                    (has_own_names ? integer_weight((int64_t)field_count) : 0) +
                    integer_weight((int64_t)part_count);
    for (size_t i = !has_own_names; i < 2 * field_count; i += has_own_names ? 1 : 2)
        weight += string_weight(fields[i]);
    return weight;
}

/* ---- Adding ---- */

static bool has_same_names(const struct stream_block *block, const struct bytes *fields,
                           size_t field_count)
{
    if (field_count != block->name_count)
        return false;
    const char *at = buffer_bytes(&block->bytes).data;
    for (size_t i = 0; i < field_count; i++) {
        struct bytes name = packed_decode(at);
        if (!bytes_equal(name, fields[2 * i]))
            return false;
        at = name.data + name.size;
    }
    return true;
}

static unsigned char *add_bytes(struct stream_block *block, size_t size)
{
    char *at = buffer_reserve(&block->bytes, size);
    block->bytes.size += size;
    return (unsigned char *)at;
}

struct stream_block *stream_block_create(struct stream_id id, const struct bytes *fields,
                                         size_t field_count)
{
    enum { LISTPACK_FRAME_BYTES = 7 };
    struct stream_block *block = memory_alloc(sizeof *block);
    *block = (struct stream_block){
        .base_id = id,
        .name_count = (uint32_t)field_count,
        .weight = LISTPACK_FRAME_BYTES + integer_weight((int64_t)field_count) + integer_weight(0),
    };
    for (size_t i = 0; i < 2 * field_count; i += 2) {
        packed_encode(add_bytes(block, packed_encoded_size(&fields[i], 1)), fields[i]);
        block->weight += string_weight(fields[i]);
    }
    block->start = (uint32_t)block->bytes.size;
    stream_block_append(block, id, fields, field_count);
    return block;
}

bool stream_block_accepts(const struct stream_block *block, struct stream_id id,
                          const struct bytes *fields, size_t field_count,
                          struct stream_limits limits)
{
    /* XSETID can set a stream's last ID back past a deleted entry. */
    if (!stream_id_less(block->last_id, id))
        return false;
    if (limits.block_entries && block->live_count + block->deleted_count >= limits.block_entries)
        return false;
    size_t weight =
        block->weight + integer_weight(block->live_count) + integer_weight(block->deleted_count);
    for (size_t i = 0; i < 2 * field_count; i++)
        weight += fields[i].size;
    return weight < STREAM_ENTRY_MAX_BYTES && (!limits.block_bytes || weight < limits.block_bytes);
}

void stream_block_append(struct stream_block *block, struct stream_id id,
                         const struct bytes *fields, size_t field_count)
{
    bool has_own_names = !has_same_names(block, fields, field_count);
    size_t first = !has_own_names, stride = has_own_names ? 1 : 2;
    uint64_t ms = id.ms - block->base_id.ms;
    size_t size =
        varint_size(ms) + varint_size(id.sequence) + (has_own_names ? varint_size(field_count) : 0);
    for (size_t i = first; i < 2 * field_count; i += stride)
        size += packed_encoded_size(&fields[i], 1);

    uint64_t header = size << FLAG_BITS | (has_own_names ? FLAG_OWN_NAMES : 0);
    unsigned char *at = add_bytes(block, varint_size(header) + size + varint_size(size));
    at = varint_write(at, header, 1);
    at = varint_write(at, ms, 1);
    at = varint_write(at, id.sequence, 1);
    if (has_own_names)
        at = varint_write(at, field_count, 1);
    for (size_t i = first; i < 2 * field_count; i += stride)
        at = packed_encode(at, fields[i]);
    varint_write(at + varint_size(size) - 1, size, -1);

    block->last_id = id;
    block->live_count++;
    block->weight += entry_weight(block, id, fields, field_count, has_own_names);
}

void stream_block_fit(struct stream_block *block)
{
    struct buffer *bytes = &block->bytes;
    bytes->data = memory_resize(bytes->data, bytes->capacity, bytes->size);
    bytes->capacity = bytes->size;
}

struct stream_block *stream_block_copy(const struct stream_block *block)
{
    struct stream_block *copy = memory_alloc(sizeof *copy);
    size_t size = block->bytes.size;
    *copy = *block;
    copy->bytes = (struct buffer){memcpy(memory_alloc(size), block->bytes.data, size), size, size};
    return copy;
}

void stream_block_free(struct stream_block *block)
{
    buffer_free(&block->bytes);
    memory_free(block, sizeof *block);
}

/* ---- Reading ---- */

struct record {
    struct stream_id id;
    unsigned flags;
    const char *fields;
    size_t end;
};

static ALWAYS_INLINE struct record read_record(const struct stream_block *block, size_t offset)
{
    const char *at = block->bytes.data + offset;
    uint64_t header = varint_read(&at, 1), size = header >> FLAG_BITS;
    struct record record = {
        .flags = header & ((1U << FLAG_BITS) - 1),
        .end = (size_t)(at - block->bytes.data) + size + varint_size(size),
    };
    record.id.ms = block->base_id.ms + varint_read(&at, 1);
    record.id.sequence = varint_read(&at, 1);
    record.fields = at;
    return record;
}

static size_t offset_before(const struct stream_block *block, size_t end)
{
    const char *at = block->bytes.data + end - 1;
    uint64_t size = varint_read(&at, -1);
    return (size_t)(at + 1 - block->bytes.data) - size - varint_size(size << FLAG_BITS);
}

/* A guess, for an ID within the block. Readers that keep up ask for the last entries. */
static bool is_nearer_to_end(const struct stream_block *block, struct stream_id id)
{
    struct stream_id first = block->base_id, last = block->last_id;
    if (first.ms == last.ms)
        return id.sequence - first.sequence > last.sequence - id.sequence;
    return id.ms - first.ms > last.ms - id.ms;
}

size_t stream_block_seek(const struct stream_block *block, struct stream_id id)
{
    if (stream_id_less(block->last_id, id))
        return block->bytes.size;
    if (!stream_id_less(block->base_id, id))
        return block->start;
    if (is_nearer_to_end(block, id)) {
        size_t offset = block->bytes.size;
        while (offset > block->start) {
            size_t previous = offset_before(block, offset);
            if (stream_id_less(read_record(block, previous).id, id))
                break;
            offset = previous;
        }
        return offset;
    }
    for (size_t offset = block->start;;) {
        struct record record = read_record(block, offset);
        if (!stream_id_less(record.id, id))
            return offset;
        offset = record.end;
    }
}

bool stream_block_step(const struct stream_block *block, enum stream_direction direction,
                       size_t *offset, struct stream_entry *entry)
{
    bool is_forward = direction == STREAM_FORWARD;
    struct record record;
    do {
        if (*offset == (is_forward ? block->bytes.size : block->start))
            return false;
        size_t start = is_forward ? *offset : offset_before(block, *offset);
        record = read_record(block, start);
        *offset = is_forward ? record.end : start;
    } while (record.flags & FLAG_DELETED);

    *entry = (struct stream_entry){record.id, block->name_count, block->bytes.data, record.fields};
    if (record.flags & FLAG_OWN_NAMES) {
        entry->field_count = varint_read(&entry->values, 1);
        entry->names = NULL;
    }
    return true;
}

bool stream_block_delete(struct stream_block *block, struct stream_id id)
{
    size_t offset = stream_block_seek(block, id);
    if (offset == block->bytes.size)
        return false;
    struct record record = read_record(block, offset);
    if (!stream_id_equal(record.id, id) || record.flags & FLAG_DELETED)
        return false;
    block->bytes.data[offset] |= FLAG_DELETED;
    block->live_count--;
    block->deleted_count++;
    while (block->live_count > 0 && block->bytes.data[block->start] & FLAG_DELETED)
        block->start = (uint32_t)read_record(block, block->start).end;
    return true;
}
