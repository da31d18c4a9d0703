/* A short sequence of byte strings in one allocation: the compact form of small collections.
 *
 *     | size, count | length | bytes | length | bytes | ...
 *           4         varint
 *
 * An element is named by its offset, from 0 to packed_size(). NULL is an empty sequence. Functions
 * that change a sequence may move it, and their new elements must not be views into it. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"
#include "skerry/base/compiler.h"

enum { PACKED_MAX_BYTES = (1 << 19) - 1, PACKED_MAX_COUNT = (1 << 13) - 1 };

struct packed {
    uint32_t size : 19;
    uint32_t count : 13;
    unsigned char data[];
};

static inline size_t packed_size(const struct packed *packed)
{
    return packed ? packed->size : 0;
}

static inline size_t packed_count(const struct packed *packed)
{
    return packed ? packed->count : 0;
}

/* The encoding of elements by itself, for table items that are laid out the same way. Encoding
 * returns the address after the element; its decoded view ends there too. */
size_t packed_encoded_size(const struct bytes *elements, size_t count);
unsigned char *packed_encode(unsigned char *at, struct bytes element);

static inline struct bytes packed_decode(const void *element)
{
    const unsigned char *at = element;
    size_t size = *at & 0x7f;
    for (unsigned shift = 7; UNLIKELY(*at++ & 0x80); shift += 7)
        size |= (size_t)(*at & 0x7f) << shift;
    return (struct bytes){(const char *)at, size};
}

/* Returns the element at `*offset` and steps past it. */
static inline struct bytes packed_next(const struct packed *packed, size_t *offset)
{
    struct bytes element = packed_decode(packed->data + *offset);
    *offset = (size_t)(element.data - (const char *)packed->data) + element.size;
    return element;
}

/* Whether these could be added within the limits above. Past them, use a large form. */
bool packed_has_room(const struct packed *packed, const struct bytes *elements, size_t count);

/* Searches elements 0, `stride`, 2 * `stride` and so on, and sets `offset` if one matches. */
bool packed_find(const struct packed *packed, struct bytes wanted, size_t stride, size_t *offset);

/* At `offset`, removes `removed` elements and adds `count`, which must have room. Returns the
 * sequence: NULL if it is now empty. */
struct packed *packed_splice(struct packed *packed, size_t offset, size_t removed,
                             const struct bytes *elements, size_t count);

struct packed *packed_copy(const struct packed *packed);
size_t packed_allocated_bytes(const struct packed *packed);
void packed_free(struct packed *packed);
