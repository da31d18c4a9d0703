#include "skerry/containers/integers.h"

#include <string.h>

#include "skerry/base/compiler.h"
#include "skerry/base/memory.h"

static size_t allocated_size(const struct integers *integers)
{
    return integers ? sizeof *integers + (size_t)integers->count * integers->width_bytes : 0;
}

static size_t width_of(int64_t value)
{
    if (value == (int16_t)value)
        return sizeof(int16_t);
    return value == (int32_t)value ? sizeof(int32_t) : sizeof(int64_t);
}

int64_t integers_at(const struct integers *integers, size_t position)
{
    const unsigned char *at = integers->data + position * integers->width_bytes;
    if (integers->width_bytes == sizeof(int16_t)) {
        int16_t value;
        memcpy(&value, at, sizeof value);
        return value;
    }
    if (integers->width_bytes == sizeof(int32_t)) {
        int32_t value;
        memcpy(&value, at, sizeof value);
        return value;
    }
    int64_t value;
    memcpy(&value, at, sizeof value);
    return value;
}

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "an integer is cut to its first bytes");

static void store(struct integers *integers, size_t position, size_t width_bytes, int64_t value)
{
    memcpy(integers->data + position * width_bytes, &value, width_bytes);
}

bool integers_find(const struct integers *integers, int64_t wanted, size_t *position)
{
    size_t count = integers_count(integers), low = 0, high = count;
    while (low < high) {
        size_t middle = (low + high) / 2;
        if (integers_at(integers, middle) < wanted)
            low = middle + 1;
        else
            high = middle;
    }
    *position = low;
    return low < count && integers_at(integers, low) == wanted;
}

struct integers *integers_insert(struct integers *integers, size_t position, int64_t value)
{
    size_t count = integers_count(integers);
    INVARIANT(count < INTEGERS_MAX_COUNT);
    size_t old_width = integers ? integers->width_bytes : 0;
    size_t width = MAX(old_width, width_of(value));
    integers =
        memory_resize(integers, allocated_size(integers), sizeof *integers + (count + 1) * width);

    /* Widening from the back overwrites only what has been read. */
    if (width != old_width)
        for (size_t i = count; i-- > 0;)
            store(integers, i, width, integers_at(integers, i));

    unsigned char *gap = integers->data + position * width;
    memmove(gap + width, gap, (count - position) * width);
    store(integers, position, width, value);
    *integers = (struct integers){(count + 1) & INTEGERS_MAX_COUNT, width & 0xf};
    return integers;
}

struct integers *integers_remove(struct integers *integers, size_t position)
{
    if (integers->count == 1) {
        integers_free(integers);
        return NULL;
    }
    size_t old_size = allocated_size(integers), width = integers->width_bytes;
    integers->count--;
    unsigned char *gap = integers->data + position * width;
    memmove(gap, gap + width, (integers->count - position) * width);
    return memory_resize(integers, old_size, old_size - width);
}

struct integers *integers_copy(const struct integers *integers)
{
    size_t size = allocated_size(integers);
    return integers ? memcpy(memory_alloc(size), integers, size) : NULL;
}

size_t integers_allocated_bytes(const struct integers *integers)
{
    return integers ? memory_size_class(allocated_size(integers)) : 0;
}

void integers_free(struct integers *integers)
{
    memory_free(integers, allocated_size(integers));
}
