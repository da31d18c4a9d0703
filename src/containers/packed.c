#include "skerry/containers/packed.h"

#include "skerry/base/memory.h"

size_t packed_encoded_size(const struct bytes *elements, size_t count)
{
    size_t total = 0;
    for (size_t i = 0; i < count; i++) {
        total += 1 + elements[i].size;
        for (size_t rest = elements[i].size >> 7; rest; rest >>= 7)
            total++;
    }
    return total;
}

unsigned char *packed_encode(unsigned char *at, struct bytes element)
{
    size_t length = element.size;
    for (; length >= 0x80; length >>= 7)
        *at++ = (unsigned char)(length | 0x80);
    *at++ = (unsigned char)length;
    if (element.size)
        memcpy(at, element.data, element.size);
    return at + element.size;
}

bool packed_has_room(const struct packed *packed, const struct bytes *elements, size_t count)
{
    return packed_count(packed) + count <= PACKED_MAX_COUNT &&
           packed_size(packed) + packed_encoded_size(elements, count) <= PACKED_MAX_BYTES;
}

bool packed_find(const struct packed *packed, struct bytes wanted, size_t stride, size_t *offset)
{
    for (size_t next = 0, end = packed_size(packed); next < end;) {
        size_t start = next;
        if (bytes_equal(packed_next(packed, &next), wanted)) {
            *offset = start;
            return true;
        }
        for (size_t skipped = 1; skipped < stride; skipped++)
            packed_next(packed, &next);
    }
    return false;
}

struct packed *packed_splice(struct packed *packed, size_t offset, size_t removed,
                             const struct bytes *elements, size_t count)
{
    size_t tail = offset;
    for (size_t i = 0; i < removed; i++)
        packed_next(packed, &tail);
    size_t old_size = packed_size(packed), tail_size = old_size - tail;
    size_t new_tail = offset + packed_encoded_size(elements, count),
           new_size = new_tail + tail_size;
    size_t new_count = packed_count(packed) - removed + count;
    INVARIANT(new_size <= PACKED_MAX_BYTES && new_count <= PACKED_MAX_COUNT);
    if (new_count == 0) {
        packed_free(packed);
        return NULL;
    }

    if (!packed || new_size > old_size)
        packed = memory_resize(packed, sizeof *packed + old_size, sizeof *packed + new_size);
    if (new_tail != tail)
        memmove(packed->data + new_tail, packed->data + tail, tail_size);
    if (new_size < old_size)
        packed = memory_resize(packed, sizeof *packed + old_size, sizeof *packed + new_size);

    unsigned char *at = packed->data + offset;
    for (size_t i = 0; i < count; i++)
        at = packed_encode(at, elements[i]);
    packed->size = new_size & PACKED_MAX_BYTES;
    packed->count = new_count & PACKED_MAX_COUNT;
    return packed;
}

struct packed *packed_copy(const struct packed *packed)
{
    if (!packed)
        return NULL;
    size_t size = sizeof *packed + packed->size;
    return memcpy(memory_alloc(size), packed, size);
}

size_t packed_allocated_bytes(const struct packed *packed)
{
    return packed ? memory_size_class(sizeof *packed + packed->size) : 0;
}

void packed_free(struct packed *packed)
{
    memory_free(packed, sizeof *packed + packed_size(packed));
}
