#include "cursor.h"

#include <lzf.h>
#include <stdio.h>

#include "skerry/base/number.h"

/* LZF's longest match is 264 bytes, and takes 3. */
enum { LZF_MAX_RATIO = 88 };

const char cursor_too_short[] = "the data ends too soon";

static uint64_t rest_of_length(struct cursor *cursor, unsigned prefix)
{
    if (prefix < RDB_LENGTH_14)
        return prefix;
    if (prefix < RDB_LENGTH_32)
        return (prefix - RDB_LENGTH_14) << 8 | cursor_byte(cursor);
    if (prefix == RDB_LENGTH_32)
        return cursor_big_endian(cursor, 4);
    cursor_require(cursor, prefix == RDB_LENGTH_64, "a length has an unknown encoding");
    return cursor_big_endian(cursor, 8);
}

uint64_t cursor_length(struct cursor *cursor)
{
    return rest_of_length(cursor, cursor_byte(cursor));
}

static bool is_integer(unsigned prefix)
{
    return prefix >= RDB_INTEGER_8 && prefix <= RDB_INTEGER_32;
}

static size_t integer_size(unsigned prefix)
{
    return (size_t)1 << (prefix - RDB_INTEGER_8);
}

/* Returns the compressed bytes, and sets `size` to what they claim to stand for. */
static struct bytes read_compressed(struct cursor *cursor, uint64_t *size)
{
    uint64_t compressed_size = cursor_length(cursor);
    *size = cursor_length(cursor);
    cursor_require(cursor,
                   *size > 0 && *size <= UINT32_MAX && compressed_size <= UINT32_MAX &&
                       *size <= compressed_size * LZF_MAX_RATIO,
                   "a compressed string has impossible lengths");
    return cursor_bytes(cursor, compressed_size);
}

static struct bytes decompress(struct cursor *cursor, struct buffer *scratch)
{
    uint64_t size;
    struct bytes compressed = read_compressed(cursor, &size);
    if (cursor->problem)
        return BYTES("");
    char *room = buffer_reserve(scratch, size);
    bool is_whole =
        lzf_decompress(compressed.data, (unsigned)compressed.size, room, (unsigned)size) == size;
    return cursor_require(cursor, is_whole, "a compressed string is damaged")
               ? (struct bytes){room, size}
               : BYTES("");
}

struct bytes cursor_string(struct cursor *cursor, struct buffer *scratch)
{
    unsigned prefix = cursor_byte(cursor);
    if (is_integer(prefix))
        return number_format_integer(buffer_reserve(scratch, INTEGER_TEXT_MAX),
                                     cursor_signed(cursor, integer_size(prefix)));
    if (prefix == RDB_LZF)
        return decompress(cursor, scratch);
    return cursor_bytes(cursor, rest_of_length(cursor, prefix));
}

void cursor_skip_string(struct cursor *cursor)
{
    unsigned prefix = cursor_byte(cursor);
    if (prefix == RDB_LZF)
        read_compressed(cursor, &(uint64_t){0});
    else
        cursor_bytes(cursor,
                     is_integer(prefix) ? integer_size(prefix) : rest_of_length(cursor, prefix));
}

struct bytes cursor_score_text(struct cursor *cursor)
{
    unsigned size = cursor_byte(cursor);
    switch (size) {
    case RDB_SCORE_NAN:
        return BYTES("nan");
    case RDB_SCORE_INFINITY:
        return BYTES("inf");
    case RDB_SCORE_MINUS_INFINITY:
        return BYTES("-inf");
    default:
        return cursor_bytes(cursor, size);
    }
}

void error_set(struct rdb_error *error, uint64_t offset, const char *format, ...)
{
    *error = (struct rdb_error){offset};
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->reason, sizeof error->reason, format, arguments);
    va_end(arguments);
}
