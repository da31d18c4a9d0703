#include "skerry/base/memory.h"
#include "skerry/base/random.h"
#include "skerry/containers/packed.h"
#include "support/check.h"

enum { MODEL_MAX = 20, ADDED_MAX = 3 };

static char noise[PACKED_MAX_BYTES];

/* Sizes sit on both sides of each step in the length's encoding. */
static struct bytes random_element(void)
{
    static const size_t sizes[] = {0, 1, 2, 10, 127, 128, 129, 16383, 16384};
    return (struct bytes){noise + random_below(1000), sizes[random_below(COUNT_OF(sizes))]};
}

static size_t offset_of(const struct packed *packed, size_t index)
{
    size_t offset = 0;
    while (index-- > 0)
        packed_next(packed, &offset);
    return offset;
}

static void check_contents(const struct packed *packed, const struct bytes *model, size_t count)
{
    cr_assert_eq(packed_count(packed), count);
    cr_assert_eq(packed == NULL, count == 0);
    size_t offset = 0;
    for (size_t i = 0; i < count; i++)
        REQUIRE_BYTES(packed_next(packed, &offset), model[i]);
    cr_assert_eq(offset, packed_size(packed));
}

Test(packed, splices_agree_with_an_array)
{
    random_seed(1);
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (char)random_next();

    struct packed *packed = NULL;
    struct bytes model[MODEL_MAX + ADDED_MAX];
    size_t count = 0;
    for (int step = 0; step < 5000; step++) {
        size_t index = random_below(count + 1);
        size_t removed = random_below(MIN(count - index, ADDED_MAX + 1) + 1);
        size_t added = count < MODEL_MAX ? random_below(ADDED_MAX + 1) : 0;
        memmove(model + index + added, model + index + removed,
                (count - index - removed) * sizeof *model);
        for (size_t i = 0; i < added; i++)
            model[index + i] = random_element();
        count += added - removed;
        packed = packed_splice(packed, offset_of(packed, index), removed, model + index, added);

        struct packed *copy = packed_copy(packed);
        packed_free(packed);
        packed = copy;
        check_contents(packed, model, count);
    }
    packed_free(packed);
    cr_assert_eq(memory_used(), 0);
}

Test(packed, a_stride_skips_values)
{
    const struct bytes pairs[] = {BYTES("a"), BYTES("b"), BYTES("b"), BYTES("c")};
    struct packed *packed = packed_splice(NULL, 0, 0, pairs, COUNT_OF(pairs));
    size_t offset;
    cr_assert(packed_find(packed, BYTES("b"), 1, &offset) && offset == offset_of(packed, 1));
    cr_assert(packed_find(packed, BYTES("b"), 2, &offset) && offset == offset_of(packed, 2));
    cr_assert_not(packed_find(packed, BYTES("c"), 2, &offset));
    cr_assert_not(packed_find(NULL, BYTES(""), 1, &offset));
    packed_free(packed);
}

Test(packed, fills_exactly_to_its_limits)
{
    const struct bytes empty = BYTES("");
    struct packed *packed = NULL;
    while (packed_has_room(packed, &empty, 1))
        packed = packed_splice(packed, packed_size(packed), 0, &empty, 1);
    cr_assert_eq(packed_count(packed), PACKED_MAX_COUNT);
    packed_free(packed);

    struct bytes largest = {noise, sizeof noise};
    while (!packed_has_room(NULL, &largest, 1))
        largest.size--;
    packed = packed_splice(NULL, 0, 0, &largest, 1);
    cr_assert_eq(packed_size(packed), PACKED_MAX_BYTES);
    cr_assert_not(packed_has_room(packed, &empty, 1));
    check_contents(packed, &largest, 1);
    packed_free(packed);
}
