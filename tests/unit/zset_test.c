/* The sorted-set type against a sorted array, in both forms and across the change between them. */
#include "skerry/types/zset.h"

#include <math.h>

#include "skerry/base/memory.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "support/check.h"

enum { NAME_COUNT = 400, NAME_MAX_BYTES = 300 };

static const struct zset_limits roomy = {SIZE_MAX, SIZE_MAX};

static const double edge_scores[] = {0,       1,      -1,         127,      128,      -128,
                                     0.5,     -0.1,   1e-300,     0x1p52,   -0x1p52,  0x1p55,
                                     -0x1p55, 0x1p63, 0x1p55 - 4, INFINITY, -INFINITY};

struct model {
    struct zset zset;
    struct zset_limits limits;
    struct zset_entry entries[NAME_COUNT];
    size_t count;
};

/* Name 0 is empty, and every hundredth is long. */
static struct bytes name(size_t number)
{
    static char names[NAME_COUNT][NAME_MAX_BYTES];
    size_t size = number_format_unsigned(names[number], number).size;
    return (struct bytes){names[number], number == 0 ? 0 : number % 100 ? size : NAME_MAX_BYTES};
}

static const char *encoding(struct zset zset)
{
    return zset_class.encoding(&(union value){.zset = zset});
}

static bool is_same(struct zset_entry a, struct zset_entry b)
{
    return a.score == b.score && bytes_equal(a.member, b.member);
}

static void model_drop(struct model *model, struct zset_span span)
{
    model->count -= span.count;
    memmove(&model->entries[span.first], &model->entries[span.first + span.count],
            (model->count - span.first) * sizeof(struct zset_entry));
}

static bool model_remove(struct model *model, struct bytes member)
{
    for (size_t rank = 0; rank < model->count; rank++) {
        if (bytes_equal(model->entries[rank].member, member)) {
            model_drop(model, (struct zset_span){rank, 1});
            return true;
        }
    }
    return false;
}

static bool model_add(struct model *model, struct zset_entry entry)
{
    bool is_new = !model_remove(model, entry.member);
    size_t rank = model->count++;
    for (; rank > 0; rank--) {
        struct zset_entry before = model->entries[rank - 1];
        if (before.score == entry.score ? bytes_compare(before.member, entry.member) < 0
                                        : before.score < entry.score)
            break;
        model->entries[rank] = before;
    }
    model->entries[rank] = entry;
    return is_new;
}

static struct zset_span random_span(size_t size, size_t most)
{
    size_t first = random_below(size + 1);
    return (struct zset_span){first, random_below(MIN(most, size - first) + 1)};
}

static double random_score(void)
{
    return random_below(2) ? edge_scores[random_below(COUNT_OF(edge_scores))]
                           : (double)random_below(2000) / 2 - 500;
}

static void check_span(const struct model *model, const struct zset *zset, struct zset_span span,
                       enum zset_direction direction)
{
    struct zset_iterator iterator;
    struct zset_entry entry;
    zset_iterate_span(zset, span, direction, &iterator);
    for (size_t i = 0; i < span.count; i++) {
        size_t rank = span.first + (direction == ZSET_ASCENDING ? i : span.count - 1 - i);
        REQUIRE(zset_next(&iterator, &entry) && is_same(entry, model->entries[rank]),
                "A walk goes wrong at rank %zu", rank);
    }
    REQUIRE(!zset_next(&iterator, &entry), "A walk goes past its span");
}

static void check_model(const struct model *model, const struct zset *zset)
{
    REQUIRE(zset_count(zset) == model->count, "The count should be %zu", model->count);
    check_span(model, zset, (struct zset_span){0, model->count}, ZSET_DESCENDING);
    check_span(model, zset, random_span(model->count, SIZE_MAX), ZSET_ASCENDING);
    check_span(model, zset, random_span(model->count, SIZE_MAX), ZSET_DESCENDING);

    double bound = random_score();
    size_t below = 0, up_to = 0;
    for (size_t rank = 0; rank < model->count; rank++) {
        struct zset_entry entry = model->entries[rank];
        struct zset_slot slot;
        REQUIRE(zset_find(zset, entry.member, &slot) && slot.score == entry.score &&
                    zset_rank(zset, &slot) == rank && is_same(zset_at(zset, rank), entry),
                "Rank %zu and its member do not lead to each other", rank);
        below += entry.score < bound;
        up_to += entry.score <= bound;
    }
    REQUIRE(zset_count_below_score(zset, bound, false) == below &&
                zset_count_below_score(zset, bound, true) == up_to,
            "Wrong count below %g", bound);
}

static void change_at_random(struct model *model)
{
    uint64_t choice = random_below(1000);
    struct zset_entry entry = {name(random_below(NAME_COUNT)), random_score()};
    if (choice < 800) {
        REQUIRE(zset_add(&model->zset, entry, model->limits) == model_add(model, entry),
                "An addition gave the wrong answer");
    } else if (choice < 980) {
        REQUIRE(zset_remove(&model->zset, entry.member) == model_remove(model, entry.member),
                "A removal gave the wrong answer");
    } else if (choice < 999) {
        struct zset_span span = random_span(model->count, 20);
        zset_remove_span(&model->zset, span);
        model_drop(model, span);
    } else {
        struct zset_span most = {0, model->count - model->count / 10};
        zset_remove_span(&model->zset, most);
        model_drop(model, most);
        zset_compact(&model->zset, model->limits);
    }
}

Test(zset, follows_the_model_under_any_limits)
{
    const struct zset_limits limits[] = {{0, 0}, {128, 64}, {128, SIZE_MAX}, roomy};
    random_seed(1);
    for (size_t i = 0; i < COUNT_OF(limits); i++) {
        size_t used_before = memory_used();
        struct model model = {.limits = limits[i]};
        for (size_t step = 0; step < 6000; step++) {
            change_at_random(&model);
            if (step % 100 == 0)
                check_model(&model, &model.zset);
        }
        size_t reported = zset_class.allocated_bytes(&(union value){.zset = model.zset}, 0);
        size_t unreported = memory_used() - used_before - reported;
        cr_assert_lt(unreported, 16); /* a table counts its directory without the slack */

        struct zset copy = zset_class.copy(&(union value){.zset = model.zset}).zset;
        cr_assert_str_eq(encoding(copy), encoding(model.zset));
        zset_free(&model.zset);
        check_model(&model, &copy);
        zset_free(&copy);
        cr_assert_eq(memory_used(), used_before);
    }
}

static struct zset numbers(int64_t count, struct zset_limits limits)
{
    struct zset zset = {0};
    for (int64_t i = count; i-- > 0;)
        zset_add(&zset, (struct zset_entry){INTEGER_BYTES(i), (double)i}, limits);
    return zset;
}

Test(zset, changes_form_just_past_its_limits)
{
    const struct zset_limits limits = {3, 4};
    struct zset zset = numbers(3, limits);
    zset_add(&zset, (struct zset_entry){BYTES("1"), 9}, limits);
    cr_assert_str_eq(encoding(zset), "listpack");
    zset_add(&zset, (struct zset_entry){BYTES("four"), 9}, limits);
    cr_assert_str_eq(encoding(zset), "skiplist");

    zset_remove_span(&zset, (struct zset_span){0, 2});
    cr_assert_str_eq(encoding(zset), "skiplist");
    zset_compact(&zset, limits);
    cr_assert_str_eq(encoding(zset), "listpack");

    zset_add(&zset, (struct zset_entry){BYTES("fifth"), 9}, limits);
    zset_compact(&zset, limits);
    cr_assert_str_eq(encoding(zset), "skiplist");
    cr_assert_eq(zset_count(&zset), 3);
    zset_free(&zset);
}

Test(zset, outgrows_the_packed_container_whatever_the_limits)
{
    enum { MOST_PACKED = PACKED_MAX_COUNT / 2 };
    struct zset zset = numbers(MOST_PACKED, roomy);
    cr_assert_str_eq(encoding(zset), "listpack");
    zset_add(&zset, (struct zset_entry){BYTES("one more"), 0}, roomy);
    cr_assert_str_eq(encoding(zset), "skiplist");
    cr_assert_eq(zset_count(&zset), MOST_PACKED + 1);
    zset_free(&zset);

    static char text[PACKED_MAX_BYTES];
    zset_add(&zset, (struct zset_entry){{text, sizeof text}, 0}, roomy);
    cr_assert_str_eq(encoding(zset), "skiplist");
    zset_free(&zset);
}

static void count_visit(void *context, struct zset_entry entry)
{
    ((unsigned *)context)[(size_t)entry.score]++;
}

Test(zset, a_scan_visits_every_member)
{
    enum { COUNT = 3000 };
    static unsigned visits[COUNT];
    struct zset zset = numbers(COUNT, (struct zset_limits){0});
    size_t calls = 1;
    for (uint64_t cursor = 0; (cursor = zset_scan(&zset, cursor, 50, count_visit, visits)) != 0;)
        calls++;
    cr_assert_gt(calls, 10);
    for (size_t i = 0; i < COUNT; i++)
        REQUIRE(visits[i] == 1, "Member %zu had %u visits", i, visits[i]);
    zset_free(&zset);
}

Test(zset, is_freed_in_slices)
{
    size_t used_before = memory_used();
    union value value = {.zset = numbers(20000, (struct zset_limits){0})};
    size_t slices = 1;
    while (!zset_class.free_some(&value, &(size_t){100}))
        slices++;
    cr_assert_gt(slices, 100);
    cr_assert_eq(memory_used(), used_before);
}
