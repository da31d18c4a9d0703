/* The sparse form of a HyperLogLog's registers: runs of one rank, in order of index.
 *
 *     00nnnnnn             n + 1 zeros, up to 64
 *     01nnnnnn nnnnnnnn    n + 1 zeros, up to 16,384
 *     1rrrrrnn             n + 1 registers, up to 4, of rank r + 1, up to 32
 *
 * The same registers can be written in many ways. Which one comes out depends on the order of the
 * changes, and sparse_raise picks the one that Redis does. */
#pragma once

#include "skerry/types/hyperloglog.h"

enum { SKETCH_HEADER_SIZE = 16 };

struct sparse_run {
    unsigned rank;
    unsigned length;
    unsigned size; /* of its code; 0 at the end of the sketch, or if the code is cut short */
};

static inline struct sparse_run sparse_read(struct bytes sketch, size_t offset)
{
    if (offset >= sketch.size)
        return (struct sparse_run){0};
    const unsigned char *code = (const unsigned char *)sketch.data + offset;
    if (code[0] & 0x80)
        return (struct sparse_run){(code[0] >> 2 & 0x1fU) + 1, (code[0] & 3U) + 1, 1};
    if (!(code[0] & 0x40))
        return (struct sparse_run){0, code[0] + 1U, 1};
    if (offset + 1 == sketch.size)
        return (struct sparse_run){0};
    return (struct sparse_run){0, ((code[0] & 0x3fU) << 8 | code[1]) + 1, 2};
}

/* Where a run starts, in the sketch and among the registers. */
struct sparse_place {
    size_t offset;
    unsigned index;
};

#define SPARSE_START ((struct sparse_place){SKETCH_HEADER_SIZE, 0})

enum sparse_outcome { SPARSE_UNCHANGED, SPARSE_CHANGED, SPARSE_FULL, SPARSE_CORRUPT };

/* Raises a register, or leaves the sketch as it is. The search starts at `place`: SPARSE_START, or
 * what an earlier call for a lower index left there. */
enum sparse_outcome sparse_raise(struct buffer *sketch, struct sparse_place *place,
                                 struct observation observation, size_t max_bytes);
