/* Redis's `start stop` indexes: both ends are included, and a negative one counts from the end. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct index_range {
    size_t first; /* 0 if the range is empty */
    size_t count;
};

/* The part of `start` to `stop` that lies within a sequence of `length` elements. */
static inline struct index_range index_range_clamp(int64_t start, int64_t stop, size_t length)
{
    int64_t end = (int64_t)length;
    if (start < 0)
        start = start < -end ? 0 : start + end;
    if (stop < 0)
        stop += end;
    if (stop >= end)
        stop = end - 1;
    if (start > stop)
        return (struct index_range){0, 0};
    return (struct index_range){(size_t)start, (size_t)(stop - start) + 1};
}
