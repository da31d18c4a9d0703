/* Distinct integers in ascending order, in one allocation. All have the same width, 2, 4 or 8
 * bytes, which grows when a new one needs it.
 *
 *     | count, width | integer | integer | ...
 *            4
 *
 * NULL is empty. Functions that change the integers may move them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { INTEGERS_MAX_COUNT = (1 << 28) - 1 };

struct integers {
    uint32_t count : 28;
    uint32_t width_bytes : 4;
    unsigned char data[];
};

static inline size_t integers_count(const struct integers *integers)
{
    return integers ? integers->count : 0;
}

int64_t integers_at(const struct integers *integers, size_t position);

/* Sets `position` to where `wanted` is, or to where it belongs. */
bool integers_find(const struct integers *integers, int64_t wanted, size_t *position);

/* `position` is the one that integers_find gave. There must be room for one more. */
struct integers *integers_insert(struct integers *integers, size_t position, int64_t value);

/* Returns NULL if none is left. */
struct integers *integers_remove(struct integers *integers, size_t position);

struct integers *integers_copy(const struct integers *integers);
size_t integers_allocated_bytes(const struct integers *integers);
void integers_free(struct integers *integers);
