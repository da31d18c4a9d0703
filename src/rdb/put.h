/* Writes RDB's numbers and strings. */
#pragma once

#include <endian.h>
#include <stdint.h>

#include "format.h"
#include "skerry/base/buffer.h"

static inline void put_byte(struct buffer *out, uint64_t byte)
{
    buffer_append_byte(out, (char)byte);
}

/* Both write the low `size` bytes of `value`, from 1 to 8. */

static inline void put_little_endian(struct buffer *out, uint64_t value, size_t size)
{
    uint64_t ordered = htole64(value);
    buffer_append(out, (struct bytes){(const char *)&ordered, size});
}

static inline void put_big_endian(struct buffer *out, uint64_t value, size_t size)
{
    uint64_t ordered = htobe64(value);
    buffer_append(out, (struct bytes){(const char *)&ordered + sizeof ordered - size, size});
}

static inline void put_length(struct buffer *out, uint64_t length)
{
    if (length < RDB_LENGTH_14) {
        put_byte(out, length);
    } else if (length < 1 << 14) {
        put_big_endian(out, RDB_LENGTH_14 << 8 | length, 2);
    } else if (length <= UINT32_MAX) {
        put_byte(out, RDB_LENGTH_32);
        put_big_endian(out, length, 4);
    } else {
        put_byte(out, RDB_LENGTH_64);
        put_big_endian(out, length, 8);
    }
}

static inline void put_verbatim(struct buffer *out, struct bytes string)
{
    put_length(out, string.size);
    buffer_append(out, string);
}

/* As an integer, compressed or verbatim: whichever is allowed and shortest. */
void put_string(struct buffer *out, struct bytes string, bool may_compress);
