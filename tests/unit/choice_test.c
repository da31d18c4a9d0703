#include "skerry/containers/choice.h"

#include "skerry/base/memory.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "support/check.h"

enum { SIZE = 200 };

/* The numbers below SIZE, in each of the three shapes. */
static struct packed *pairs;
static struct table table;
static size_t numbers[SIZE];

static struct bytes key_of(const void *item)
{
    return (struct bytes){item, sizeof(size_t)};
}

static void set_up(void)
{
    random_seed(1);
    table_init(&table, key_of);
    for (size_t i = 0; i < SIZE; i++) {
        numbers[i] = i;
        table_insert(&table, keyhash(key_of(&numbers[i])), &numbers[i]);
        struct bytes pair[] = {INTEGER_BYTES((int64_t)i), BYTES("not a number")};
        pairs = packed_splice(pairs, packed_size(pairs), 0, pair, 2);
    }
}

static void tear_down(void)
{
    table_clear(&table, NULL, NULL);
    packed_free(pairs);
}

TestSuite(choice, .init = set_up, .fini = tear_down);

enum shape { POSITIONS, PACKED, TABLE, SHAPE_COUNT };

struct tally {
    enum shape shape;
    size_t stop_after; /* 0 for never */
    size_t total;
    size_t times[SIZE];
};

static bool count_chosen(void *context, uintptr_t chosen)
{
    struct tally *tally = context;
    uint64_t number = chosen;
    if (tally->shape == TABLE)
        number = *(const size_t *)chosen;
    if (tally->shape == PACKED)
        REQUIRE(number_parse_unsigned(packed_next(pairs, &chosen), &number), "Chose a value");
    REQUIRE(number < SIZE, "Chose a position past the end");
    tally->times[number]++;
    return ++tally->total != tally->stop_after;
}

static void choose(struct tally *tally, struct choice choice)
{
    if (tally->shape == POSITIONS)
        choice_of_positions(SIZE, choice, count_chosen, tally);
    else if (tally->shape == PACKED)
        choice_of_packed(pairs, 2, choice, count_chosen, tally);
    else
        choice_of_table(&table, choice, count_chosen, tally);
}

Test(choice, gives_each_count_without_repeats)
{
    for (enum shape shape = 0; shape < SHAPE_COUNT; shape++) {
        for (size_t count = 0; count <= SIZE + 2; count++) {
            struct tally tally = {shape};
            choose(&tally, (struct choice){count, false});
            cr_assert_eq(tally.total, MIN(count, (size_t)SIZE));
            for (size_t i = 0; i < SIZE; i++)
                REQUIRE(tally.times[i] <= 1, "Chose %zu twice among %zu", i, count);
        }
    }
}

/* The statistic has a mean of at most SIZE - 1 and a deviation of at most 20. */
Test(choice, favours_no_element)
{
    static const struct choice choices[] = {{1}, {5}, {SIZE / 2}, {SIZE - 1}, {3UL * SIZE, true}};
    for (enum shape shape = 0; shape < SHAPE_COUNT; shape++) {
        for (size_t i = 0; i < COUNT_OF(choices); i++) {
            struct tally tally = {shape};
            while (tally.total < 100UL * SIZE)
                choose(&tally, choices[i]);
            double expected = (double)tally.total / SIZE, chi_square = 0;
            for (size_t number = 0; number < SIZE; number++) {
                double excess = (double)tally.times[number] - expected;
                chi_square += excess * excess / expected;
            }
            cr_assert_lt(chi_square, SIZE + 120, "shape %d, count %zu", shape, choices[i].count);
        }
    }
}

Test(choice, ends_when_the_visitor_says_so)
{
    static const struct choice choices[] = {{10}, {SIZE}, {SIZE_MAX, true}};
    size_t used_before = memory_used();
    for (enum shape shape = 0; shape < SHAPE_COUNT; shape++) {
        for (size_t i = 0; i < COUNT_OF(choices); i++) {
            struct tally tally = {shape, .stop_after = 3};
            choose(&tally, choices[i]);
            cr_assert_eq(tally.total, 3);
        }
    }
    cr_assert_eq(memory_used(), used_before);
}

static bool count_visit(void *context, uintptr_t chosen)
{
    (void)chosen;
    ++*(size_t *)context;
    return true;
}

Test(choice, takes_nothing_from_nothing)
{
    size_t visits = 0;
    choice_of_packed(NULL, 2, (struct choice){5, true}, count_visit, &visits);
    choice_of_positions(0, (struct choice){5, false}, count_visit, &visits);
    cr_assert_eq(visits, 0);
}

Test(choice, does_not_walk_a_huge_collection_for_a_few)
{
    size_t visits = 0;
    choice_of_positions((size_t)1 << 60, (struct choice){1000, false}, count_visit, &visits);
    cr_assert_eq(visits, 1000);
}
