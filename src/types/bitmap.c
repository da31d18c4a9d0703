/* The long loops work on 16 bytes at a time through the compiler's vector types. Those become SSE2
 * or NEON, which every x86-64 or arm64 CPU has, so there is one path and no run-time choice. */
#include "skerry/types/bitmap.h"

#include "skerry/base/compiler.h"

typedef uint64_t lanes __attribute__((vector_size(16)));

enum {
    LANES_SIZE = sizeof(lanes),
    COUNT_BLOCK_SIZE = 16 * LANES_SIZE,
    FIND_BLOCK_SIZE = 4 * LANES_SIZE,
    /* Small enough to stay in the first-level cache while each source is applied to it. */
    COMBINE_TILE_SIZE = 8 * 1024,
};

static inline lanes load(const char *data)
{
    lanes value;
    memcpy(&value, data, sizeof value);
    return value;
}

/* Fewer bytes than fill the lanes, with zeros after them. */
static inline lanes load_part(const char *data, size_t size)
{
    lanes value = {0};
    memcpy(&value, data, size);
    return value;
}

/* ---- Counting ---- */

static inline uint64_t count_lanes(lanes bits)
{
    bits -= bits >> 1 & 0x5555555555555555;
    bits = (bits & 0x3333333333333333) + (bits >> 2 & 0x3333333333333333);
    bits = (bits + (bits >> 4)) & 0x0f0f0f0f0f0f0f0f;
    return (bits[0] + bits[1]) * 0x0101010101010101 >> 56;
}

/* 128 full adders side by side: adds `a` and `b` to `digit` and returns the carries. */
static inline lanes add_carrying(lanes *digit, lanes a, lanes b)
{
    lanes odd = a ^ b;
    lanes carries = (a & b) | (odd & *digit);
    *digit ^= odd;
    return carries;
}

/* Adds four vectors to the two lowest digits and returns the carries, each worth four. */
static ALWAYS_INLINE lanes add_four(lanes digits[2], const char *data)
{
    lanes first = add_carrying(&digits[0], load(data), load(data + LANES_SIZE));
    data += 2 * (size_t)LANES_SIZE;
    lanes second = add_carrying(&digits[0], load(data), load(data + LANES_SIZE));
    return add_carrying(&digits[1], first, second);
}

static ALWAYS_INLINE lanes add_eight(lanes digits[3], const char *data)
{
    lanes first = add_four(digits, data);
    return add_carrying(&digits[2], first, add_four(digits, data + 4 * (size_t)LANES_SIZE));
}

/* Harley and Seal's method: each of the 128 bit positions has a binary counter, spread over
 * `digits`, and only what overflows those is counted, once in sixteen vectors. */
static uint64_t count_blocks(const char *data, size_t block_count)
{
    lanes digits[4] = {0};
    uint64_t total = 0;
    for (; block_count > 0; block_count--, data += COUNT_BLOCK_SIZE) {
        lanes first = add_eight(digits, data);
        lanes second = add_eight(digits, data + COUNT_BLOCK_SIZE / 2);
        total += count_lanes(add_carrying(&digits[3], first, second));
    }
    return 16 * total + 8 * count_lanes(digits[3]) + 4 * count_lanes(digits[2]) +
           2 * count_lanes(digits[1]) + count_lanes(digits[0]);
}

static uint64_t count_bytes(const char *data, size_t size)
{
    size_t done = size - size % COUNT_BLOCK_SIZE;
    uint64_t total = done ? count_blocks(data, size / COUNT_BLOCK_SIZE) : 0;
    for (; size - done >= LANES_SIZE; done += LANES_SIZE)
        total += count_lanes(load(data + done));
    return total + count_lanes(load_part(data + done, size - done));
}

/* The set bits before `position` in its byte. */
static uint64_t count_leading(struct bytes string, uint64_t position)
{
    if (position % 8 == 0)
        return 0;
    return count_lanes(
        (lanes){(uint64_t)(unsigned char)string.data[position / 8] >> (8 - position % 8)});
}

uint64_t bitmap_count(struct bytes string, struct bit_range range)
{
    return count_bytes(string.data + range.first / 8, range.end / 8 - range.first / 8) +
           count_leading(string, range.end) - count_leading(string, range.first);
}

/* ---- Searching ---- */

/* The index of the first byte from `at` on that is not `filler`, or `end`. */
static size_t skip_bytes(const char *data, size_t at, size_t end, unsigned char filler)
{
    uint64_t fillers = filler * UINT64_C(0x0101010101010101);
    for (; end - at >= FIND_BLOCK_SIZE; at += FIND_BLOCK_SIZE) {
        lanes differences = {0};
#pragma GCC unroll 4
        for (size_t i = 0; i < FIND_BLOCK_SIZE; i += LANES_SIZE)
            differences |= load(data + at + i) ^ fillers;
        if (differences[0] | differences[1])
            break;
    }
    while (at < end && (unsigned char)data[at] == filler)
        at++;
    return at;
}

uint64_t bitmap_find(struct bytes string, struct bit_range range, bool wanted)
{
    uint64_t position = range.first;
    for (; position < range.end; position++) {
        if (position % 8 == 0)
            position = 8 * skip_bytes(string.data, position / 8, range.end / 8, wanted ? 0 : 0xff);
        if (bitmap_get(string, position) == wanted)
            break;
    }
    return MIN(position, range.end);
}

/* ---- Fields ---- */

/* The part of a field that lies in one byte. */
struct piece {
    unsigned width;
    unsigned shift; /* of its lowest bit within the byte */
    unsigned mask;  /* before shifting */
};

static struct piece first_piece(uint64_t offset, unsigned width)
{
    unsigned room = 8 - (unsigned)(offset % 8);
    width = MIN(width, room);
    return (struct piece){width, room - width, (1U << width) - 1};
}

uint64_t bitmap_read_field(struct bytes string, uint64_t offset, unsigned width)
{
    uint64_t value = 0;
    while (width > 0) {
        struct piece piece = first_piece(offset, width);
        unsigned byte = offset / 8 < string.size ? (unsigned char)string.data[offset / 8] : 0;
        value = value << piece.width | (byte >> piece.shift & piece.mask);
        offset += piece.width;
        width -= piece.width;
    }
    return value;
}

void bitmap_write_field(char *string, uint64_t offset, unsigned width, uint64_t value)
{
    while (width > 0) {
        struct piece piece = first_piece(offset, width);
        unsigned char *byte = (unsigned char *)string + offset / 8;
        offset += piece.width;
        width -= piece.width;
        *byte = (unsigned char)((*byte & ~(piece.mask << piece.shift)) |
                                (value >> width & piece.mask) << piece.shift);
    }
}

/* ---- Combining ---- */

static ALWAYS_INLINE lanes evaluate(enum bitmap_logic logic, lanes result, lanes source)
{
    if (logic == BITMAP_AND)
        return result & source;
    if (logic == BITMAP_OR)
        return result | source;
    return logic == BITMAP_XOR ? result ^ source : ~source;
}

/* Inlined with a constant `logic`, so that each gets a loop without a branch. */
static ALWAYS_INLINE void apply_as(enum bitmap_logic logic, char *tile, struct bytes source)
{
    size_t done = 0;
#pragma GCC unroll 4
    for (; source.size - done >= LANES_SIZE; done += LANES_SIZE) {
        lanes value = evaluate(logic, load(tile + done), load(source.data + done));
        memcpy(tile + done, &value, sizeof value);
    }
    size_t left = source.size - done;
    lanes value =
        evaluate(logic, load_part(tile + done, left), load_part(source.data + done, left));
    memcpy(tile + done, &value, left);
}

static void apply(enum bitmap_logic logic, char *tile, struct bytes source)
{
    switch (logic) {
    case BITMAP_AND:
        apply_as(BITMAP_AND, tile, source);
        break;
    case BITMAP_OR:
        apply_as(BITMAP_OR, tile, source);
        break;
    case BITMAP_XOR:
        apply_as(BITMAP_XOR, tile, source);
        break;
    case BITMAP_NOT:
        apply_as(BITMAP_NOT, tile, source);
        break;
    }
}

/* What `source` has of the `size` bytes at `offset`. */
static struct bytes part_of(struct bytes source, size_t offset, size_t size)
{
    offset = MIN(offset, source.size);
    return (struct bytes){source.data + offset, MIN(size, source.size - offset)};
}

void bitmap_combine(enum bitmap_logic logic, const struct bytes *sources, size_t source_count,
                    char *result, size_t size)
{
    for (size_t offset = 0; offset < size; offset += COMBINE_TILE_SIZE) {
        char *tile = result + offset;
        size_t tile_size = MIN(size - offset, COMBINE_TILE_SIZE);

        struct bytes part = part_of(sources[0], offset, tile_size);
        memcpy(tile, part.data, part.size);
        memset(tile + part.size, 0, tile_size - part.size);
        if (logic == BITMAP_NOT)
            apply(logic, tile, (struct bytes){tile, tile_size});

        for (size_t i = 1; i < source_count; i++) {
            part = part_of(sources[i], offset, tile_size);
            apply(logic, tile, part);
            if (logic == BITMAP_AND)
                memset(tile + part.size, 0, tile_size - part.size);
        }
    }
}
