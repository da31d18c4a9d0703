#include "listpack.h"

#include "put.h"
#include "skerry/base/number.h"

void listpack_begin(struct listpack *listpack)
{
    listpack->count = listpack->bytes.size = 0;
    put_little_endian(&listpack->bytes, 0, 4 + 2);
}

/* Readers work out how long the back link is from the element's size. For a size whose bits are all
 * ones, 127 aside, they expect one byte more than it needs. */
static void end_element(struct listpack *listpack, size_t start)
{
    struct buffer *out = &listpack->bytes;
    size_t size = out->size - start;
    unsigned shift = 0;
    while (size > 127 && (size + 1) >> shift > 127)
        shift += 7;
    put_byte(out, size >> shift);
    for (; shift > 0; shift -= 7)
        put_byte(out, 0x80 | size >> (shift - 7));
    listpack->count++;
}

static bool fits_bits(int64_t value, unsigned bits)
{
    return (value < 0 ? ~value : value) >> (bits - 1) == 0;
}

void listpack_add_integer(struct listpack *listpack, int64_t value)
{
    struct buffer *out = &listpack->bytes;
    size_t start = out->size;
    if (value >= 0 && value < LISTPACK_TEXT_6) {
        put_byte(out, (uint64_t)value);
    } else if (fits_bits(value, 13)) {
        put_big_endian(out, LISTPACK_INTEGER_13 << 8 | ((uint64_t)value & 0x1fff), 2);
    } else if (fits_bits(value, 32)) {
        unsigned size = fits_bits(value, 16) ? 2 : fits_bits(value, 24) ? 3 : 4;
        put_byte(out, LISTPACK_INTEGER_16 + size - 2);
        put_little_endian(out, (uint64_t)value, size);
    } else {
        put_byte(out, LISTPACK_INTEGER_64);
        put_little_endian(out, (uint64_t)value, 8);
    }
    end_element(listpack, start);
}

void listpack_add_text(struct listpack *listpack, struct bytes text)
{
    int64_t value;
    if (number_parse_integer(text, &value)) {
        listpack_add_integer(listpack, value);
        return;
    }
    struct buffer *out = &listpack->bytes;
    size_t start = out->size;
    if (text.size < 1 << 6) {
        put_byte(out, LISTPACK_TEXT_6 | text.size);
    } else if (text.size < 1 << 12) {
        put_big_endian(out, LISTPACK_TEXT_12 << 8 | text.size, 2);
    } else {
        put_byte(out, LISTPACK_TEXT_32);
        put_little_endian(out, text.size, 4);
    }
    buffer_append(out, text);
    end_element(listpack, start);
}

struct bytes listpack_finish(struct listpack *listpack)
{
    struct buffer *out = &listpack->bytes;
    put_byte(out, LISTPACK_END);
    size_t size = out->size;
    INVARIANT(size <= UINT32_MAX);
    out->size = 0;
    put_little_endian(out, size, 4);
    put_little_endian(out, MIN(listpack->count, (size_t)LISTPACK_UNCOUNTED), 2);
    out->size = size;
    return buffer_bytes(out);
}
