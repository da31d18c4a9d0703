/* Reads RDB's numbers and strings from bytes that cannot be trusted. The first problem sticks, and
 * every later read gives zero or nothing. So a caller need only check `problem` in each loop, and
 * before it acts on what it has read. */
#pragma once

#include <endian.h>

#include "format.h"
#include "skerry/base/buffer.h"
#include "skerry/rdb/record.h"

struct cursor {
    const char *at; /* after a problem, where it was found */
    const char *end;
    const char *problem; /* NULL, cursor_too_short or another constant */
};

extern const char cursor_too_short[];

static inline struct cursor cursor_over(struct bytes bytes)
{
    return (struct cursor){bytes.data, bytes.data + bytes.size};
}

static inline size_t cursor_left(const struct cursor *cursor)
{
    return (size_t)(cursor->end - cursor->at);
}

/* Notes the problem unless `condition` holds. Returns whether all is still well. */
static inline bool cursor_require(struct cursor *cursor, bool condition, const char *problem)
{
    if (UNLIKELY(!condition) && !cursor->problem) {
        cursor->problem = problem;
        cursor->end = cursor->at;
    }
    return !cursor->problem;
}

static inline void cursor_fail(struct cursor *cursor, const char *problem)
{
    cursor_require(cursor, false, problem);
}

static inline struct bytes cursor_bytes(struct cursor *cursor, uint64_t size)
{
    if (UNLIKELY(size > cursor_left(cursor))) {
        cursor_fail(cursor, cursor_too_short);
        return BYTES("");
    }
    cursor->at += size;
    return (struct bytes){cursor->at - size, size};
}

/* These three read `size` bytes, from 1 to 8. */

static inline uint64_t cursor_little_endian(struct cursor *cursor, size_t size)
{
    uint64_t value = 0;
    struct bytes bytes = cursor_bytes(cursor, size);
    if (LIKELY(bytes.size == size))
        memcpy(&value, bytes.data, size);
    return le64toh(value);
}

static inline uint64_t cursor_big_endian(struct cursor *cursor, size_t size)
{
    return __builtin_bswap64(cursor_little_endian(cursor, size)) >> (64 - 8 * size);
}

static inline int64_t cursor_signed(struct cursor *cursor, size_t size)
{
    size_t spare_bits = (64 - 8 * size) % 64;
    return (int64_t)(cursor_little_endian(cursor, size) << spare_bits) >> spare_bits;
}

static inline unsigned cursor_byte(struct cursor *cursor)
{
    return (unsigned)cursor_little_endian(cursor, 1);
}

uint64_t cursor_length(struct cursor *cursor);

/* A view of the input, or of the spare room in `scratch`, whose size stays 0. */
struct bytes cursor_string(struct cursor *cursor, struct buffer *scratch);
void cursor_skip_string(struct cursor *cursor);

/* A score of RDB_ZSET_1, as text that strtod takes unless it is damaged. */
struct bytes cursor_score_text(struct cursor *cursor);

/* Fills in `error`, with its flag clear. */
void error_set(struct rdb_error *error, uint64_t offset, const char *format, ...) PRINTF_LIKE(3);
