/* The `start end` indexes of GETRANGE, BITCOUNT and BITPOS. */
#pragma once

#include <stdbool.h>

#include "index_range.h"

/* Unlike with a list, an end that falls before the string still selects its first position. */
static inline struct index_range string_range_clamp(int64_t start, int64_t end, size_t length)
{
    return index_range_clamp(start, end < -(int64_t)length ? 0 : end, length);
}

/* GETRANGE and BITCOUNT select nothing for such indexes, even if both fall before the string. */
static inline bool string_range_is_reversed(int64_t start, int64_t end)
{
    return start < 0 && end < start;
}
