/* The vector loops against a model that takes one bit or byte at a time. Every string is a block of
 * its exact size, so that a sanitizer sees a read past its end. */
#include "skerry/base/memory.h"
#include "skerry/base/random.h"
#include "skerry/types/bitmap.h"
#include "support/check.h"

static void seed(void)
{
    random_seed(1);
}

TestSuite(bitmap, .init = seed);

static char *filled(size_t size, int byte)
{
    return memset(memory_alloc(MAX(size, 1)), byte, size);
}

static struct bytes noise(size_t size)
{
    char *data = filled(size, 0);
    for (size_t i = 0; i < size; i++)
        data[i] = (char)random_next();
    return (struct bytes){data, size};
}

static void discard(struct bytes string)
{
    memory_free((void *)string.data, MAX(string.size, 1));
}

static struct bit_range random_range(struct bytes string)
{
    uint64_t a = random_below(string.size * 8 + 1), b = random_below(string.size * 8 + 1);
    return (struct bit_range){MIN(a, b), MAX(a, b)};
}

Test(bitmap, bits_run_from_the_top_of_each_byte)
{
    char data[2] = {0};
    bitmap_flip(data, 1);
    bitmap_flip(data, 15);
    struct bytes string = {data, sizeof data};
    cr_assert(bytes_equal(string, BYTES("\x40\x01")));
    for (uint64_t position = 0; position < 32; position++)
        cr_assert_eq(bitmap_get(string, position), position == 1 || position == 15);
}

Test(bitmap, counts_any_range)
{
    for (size_t size = 0; size < 1200; size++) {
        struct bytes string = noise(size);
        struct bit_range range = random_range(string);
        uint64_t expected = 0;
        for (uint64_t position = range.first; position < range.end; position++)
            expected += bitmap_get(string, position);
        cr_assert_eq(bitmap_count(string, range), expected, "size %zu", size);
        discard(string);
    }
}

Test(bitmap, counts_nothing_but_ones)
{
    for (size_t size = 1; size < 100000; size = size * 3 / 2 + 1) {
        struct bytes string = {filled(size, 0xff), size};
        cr_assert_eq(bitmap_count(string, (struct bit_range){0, size * 8}), size * 8);
        discard(string);
    }
}

Test(bitmap, finds_the_first_of_a_few_odd_bits)
{
    for (int round = 0; round < 3000; round++) {
        bool wanted = round % 2;
        size_t size = 1 + random_below(400);
        char *data = filled(size, wanted ? 0 : 0xff);
        for (int flips = round % 3; flips > 0; flips--)
            bitmap_flip(data, random_below(size * 8));

        struct bytes string = {data, size};
        struct bit_range range = round % 5 ? random_range(string) : (struct bit_range){0, size * 8};
        uint64_t expected = range.first;
        while (expected < range.end && bitmap_get(string, expected) != wanted)
            expected++;
        cr_assert_eq(bitmap_find(string, range, wanted), expected, "round %d", round);
        discard(string);
    }
}

Test(bitmap, a_field_changes_only_its_own_bits)
{
    for (unsigned width = 1; width <= 64; width++) {
        for (uint64_t offset = 0; offset < 17; offset++) {
            struct bytes before = noise(bitmap_size_for(offset + width));
            char *data = memcpy(filled(before.size, 0), before.data, before.size);
            struct bytes after = {data, before.size};
            uint64_t value = random_next(), end = offset + width;

            bitmap_write_field(data, offset, width, value);
            bool is_right = true;
            for (uint64_t at = 0; at < after.size * 8; at++)
                is_right &=
                    bitmap_get(after, at) == (at >= offset && at < end ? value >> (end - 1 - at) & 1
                                                                       : bitmap_get(before, at));
            cr_assert(is_right, "width %u", width);
            cr_assert_eq(bitmap_read_field(after, offset, width),
                         value & UINT64_MAX >> (64 - width));
            discard(before);
            discard(after);
        }
    }
}

Test(bitmap, a_field_reads_zeros_past_the_end)
{
    cr_assert_eq(bitmap_read_field(BYTES("\xff"), 4, 16), 0xf000);
    cr_assert_eq(bitmap_read_field(BYTES("\xff"), 1000, 64), 0);
}

static char combine_byte(enum bitmap_logic logic, const struct bytes *sources, size_t count,
                         size_t at)
{
    unsigned all = 0xff, any = 0, odd = 0;
    for (size_t i = 0; i < count; i++) {
        unsigned byte = at < sources[i].size ? (unsigned char)sources[i].data[at] : 0;
        all &= byte;
        any |= byte;
        odd ^= byte;
    }
    unsigned results[] = {
        [BITMAP_AND] = all, [BITMAP_OR] = any, [BITMAP_XOR] = odd, [BITMAP_NOT] = ~any};
    return (char)results[logic];
}

Test(bitmap, combines_strings_of_unequal_sizes)
{
    for (unsigned round = 0; round < 400; round++) {
        enum bitmap_logic logic = round % 4;
        struct bytes sources[4];
        size_t count = logic == BITMAP_NOT ? 1 : 1 + random_below(COUNT_OF(sources)), size = 0;
        for (size_t i = 0; i < count; i++) {
            sources[i] = noise(random_below(round < 300 ? 100 : 30000));
            size = MAX(size, sources[i].size);
        }
        char *result = filled(size, 0x5a);
        bitmap_combine(logic, sources, count, result, size);

        size_t agreed = 0;
        while (agreed < size && result[agreed] == combine_byte(logic, sources, count, agreed))
            agreed++;
        cr_assert_eq(agreed, size, "round %u", round);
        discard((struct bytes){result, size});
        for (size_t i = 0; i < count; i++)
            discard(sources[i]);
    }
}
