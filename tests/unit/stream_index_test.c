#include "skerry/types/stream_index.h"

#include "skerry/base/memory.h"
#include "skerry/base/random.h"
#include "support/check.h"

enum { RANGE = 6000 };

/* The model: number N has an ID that grows with N, and its item is the flag that says it is in. */
static bool has[RANGE];

static struct stream_id id_of(size_t number)
{
    return (struct stream_id){number / 3, number % 3 == 2 ? UINT64_MAX : number % 3};
}

/* The first item from `number` on, in steps of 1 or -1. */
static void *nearest(size_t number, int step)
{
    for (; number < RANGE; number += (size_t)step)
        if (has[number])
            return &has[number];
    return NULL;
}

static void check_around(const struct stream_index *index, size_t number)
{
    struct stream_id id = id_of(number);
    REQUIRE(stream_index_find(index, id) == (has[number] ? &has[number] : NULL) &&
                stream_index_at_or_after(index, id) == nearest(number, 1) &&
                stream_index_at_or_before(index, id) == nearest(number, -1) &&
                stream_index_after(index, id) == nearest(number + 1, 1) &&
                stream_index_before(index, id) == nearest(number - 1, -1),
            "A search near %zu went wrong", number);
}

static void set_presence(struct stream_index *index, size_t number, bool is_in)
{
    size_t count = index->count - has[number] + is_in;
    if (!is_in)
        REQUIRE(stream_index_remove(index, id_of(number)) == (has[number] ? &has[number] : NULL),
                "Removing %zu gave the wrong item", number);
    else if (!has[number])
        stream_index_insert(index, id_of(number), &has[number]);
    has[number] = is_in;
    REQUIRE(index->count == count, "The count is %zu, not %zu", index->count, count);
}

Test(stream_index, follows_a_model)
{
    random_seed(1);
    size_t memory_before = memory_used();
    struct stream_index index = {0};
    for (size_t phase = 0; phase < 14; phase++) {
        for (size_t i = 0; i < RANGE; i++) {
            size_t orders[] = {i, RANGE - 1 - i, random_below(RANGE)};
            size_t number = orders[phase % 3];
            set_presence(&index, number, (random_below(30) > 0) == (phase % 2 == 0));
            check_around(&index, number);
            check_around(&index, random_below(RANGE));
        }
        cr_assert_eq(stream_index_first(&index), nearest(0, 1));
        cr_assert_eq(stream_index_last(&index), nearest(RANGE - 1, -1));
    }
    for (bool *last; (last = nearest(RANGE - 1, -1)); *last = false)
        cr_assert_eq(stream_index_remove_last(&index), last);
    cr_assert_null(stream_index_remove_last(&index));
    cr_assert_eq(index.node_count, 0);
    cr_assert_eq(memory_used(), memory_before);
}

Test(stream_index, stays_compact_when_filled_in_order_and_thinned_out)
{
    enum { COUNT = 200000, KEPT_ONE_IN = 50 };
    size_t memory_before = memory_used();
    struct stream_index index = {0};
    for (size_t i = 0; i < COUNT; i++)
        stream_index_insert(&index, id_of(i), has);
    cr_assert_lt(memory_used() - memory_before, 26 * index.count);

    for (size_t i = 0; i < COUNT; i++)
        if (i % KEPT_ONE_IN)
            stream_index_remove(&index, id_of(i));
    cr_assert_eq(index.count, COUNT / KEPT_ONE_IN);
    cr_assert_lt(memory_used() - memory_before, 80 * index.count);
    while (stream_index_remove_last(&index))
        continue;
}
