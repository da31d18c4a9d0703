/* A string seen as bits. Bit 0 is the highest bit of the first byte, and a string reads as if zeros
 * followed it without end. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

/* The bits from `first` up to, and without, `end`. */
struct bit_range {
    uint64_t first, end;
};

/* The size of the shortest string that has `bit_count` bits. */
static inline size_t bitmap_size_for(uint64_t bit_count)
{
    return (bit_count + 7) / 8;
}

static inline bool bitmap_get(struct bytes string, uint64_t position)
{
    return position / 8 < string.size &&
           ((unsigned char)string.data[position / 8] & (0x80U >> position % 8));
}

/* The bit must lie within the string. */
static inline void bitmap_flip(char *string, uint64_t position)
{
    ((unsigned char *)string)[position / 8] ^= (unsigned char)(0x80U >> position % 8);
}

/* For both, the range must lie within the string. The search returns `range.end` if it fails. */
uint64_t bitmap_count(struct bytes string, struct bit_range range);
uint64_t bitmap_find(struct bytes string, struct bit_range range, bool wanted);

/* A field is `width` bits, from 1 to 64, that start at `offset` with the most significant. Writing
 * takes the low bits of `value`, and needs a string that holds the whole field. */
uint64_t bitmap_read_field(struct bytes string, uint64_t offset, unsigned width);
void bitmap_write_field(char *string, uint64_t offset, unsigned width, uint64_t value);

enum bitmap_logic { BITMAP_AND, BITMAP_OR, BITMAP_XOR, BITMAP_NOT };

/* Fills `result`, which overlaps no source, with `size` bytes. There is at least one source, and
 * for BITMAP_NOT exactly one. */
void bitmap_combine(enum bitmap_logic logic, const struct bytes *sources, size_t source_count,
                    char *result, size_t size);
