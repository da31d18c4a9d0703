#include <math.h>

#include "skerry/base/memory.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "skerry/types/hyperloglog.h"
#include "support/check.h"

enum { HEADER_SIZE = 16, DENSE_SIZE = 12304, USUAL_MAX_BYTES = 3000, NO_MAX_BYTES = 1 << 20 };

static struct buffer sketch;

static void start(void)
{
    random_seed(1);
    buffer_append(&sketch, hyperloglog_empty());
}

static void finish(void)
{
    buffer_free(&sketch);
}

TestSuite(hyperloglog, .init = start, .fini = finish);

static void restart(struct bytes runs)
{
    sketch.size = 0;
    buffer_append(&sketch, (struct bytes){hyperloglog_empty().data, HEADER_SIZE});
    buffer_append(&sketch, runs);
}

static void restart_empty(void)
{
    restart(BYTES("\x7f\xff"));
}

static enum hyperloglog_outcome raise_register(unsigned index, unsigned rank)
{
    return hyperloglog_add(&sketch, (struct observation){index, rank}, NO_MAX_BYTES);
}

static void expect_runs(const char *expected)
{
    struct buffer text = {0};
    hyperloglog_describe(buffer_bytes(&sketch), &text);
    cr_assert_str_eq(buffer_text(&text), expected);
    buffer_free(&text);
}

static struct registers gathered(void)
{
    struct registers registers = {0};
    cr_assert(hyperloglog_gather(buffer_bytes(&sketch), &registers));
    return registers;
}

static void expect_registers(const struct registers *expected)
{
    struct registers registers = gathered();
    cr_assert_arr_eq(registers.ranks, expected->ranks, sizeof registers.ranks);
}

/* Few ranks among few registers, so that runs split and join all the time. */
static struct observation crowded(void)
{
    unsigned index = (unsigned)random_below(200);
    return (struct observation){index < 150 ? index : HYPERLOGLOG_REGISTER_COUNT - 200 + index,
                                1 + (unsigned)random_below(3)};
}

Test(hyperloglog, writes_the_bytes_that_redis_does)
{
    static const char *const elements[] = {"a", "b", "c"};
    for (size_t i = 0; i < COUNT_OF(elements); i++)
        hyperloglog_add(&sketch, hyperloglog_observe(bytes_of(elements[i])), USUAL_MAX_BYTES);
    cr_assert(
        bytes_equal(buffer_bytes(&sketch), BYTES("HYLL\1\0\0\0\0\0\0\0\0\0\0\x80"
                                                 "\x60\xf3\x80\x50\xb1\x84\x4b\xfb\x80\x42\x5a")));
}

Test(hyperloglog, runs_split_and_join)
{
    raise_register(64, 2);
    expect_runs("z:64 v:2,1 Z:16319");
    raise_register(66, 2);
    expect_runs("z:64 v:2,1 z:1 v:2,1 Z:16317");
    raise_register(65, 2);
    expect_runs("z:64 v:2,3 Z:16317");
    raise_register(67, 2);
    raise_register(68, 2);
    expect_runs("z:64 v:2,4 v:2,1 Z:16315");
    raise_register(65, 32);
    expect_runs("z:64 v:2,1 v:32,1 v:2,3 Z:16315");
    raise_register(0, 1);
    raise_register(16383, 1);
    expect_runs("v:1,1 z:63 v:2,1 v:32,1 v:2,3 Z:16314 v:1,1");
}

Test(hyperloglog, both_forms_keep_the_highest_rank)
{
    for (int round = 0; round < 20; round++) {
        restart_empty();
        cr_assert(round % 2 || hyperloglog_make_dense(&sketch));
        struct registers model = {0};
        for (int i = 0; i < 500; i++) {
            struct observation seen = crowded();
            bool rises = seen.rank > model.ranks[seen.index];
            if (rises)
                model.ranks[seen.index] = (uint8_t)seen.rank;
            cr_assert_eq(raise_register(seen.index, seen.rank),
                         rises ? HYPERLOGLOG_CHANGED : HYPERLOGLOG_UNCHANGED);
        }
        cr_assert_eq(hyperloglog_is_dense(buffer_bytes(&sketch)), round % 2 == 0);
        expect_registers(&model);
    }
}

Test(hyperloglog, turns_dense_only_to_grow_past_the_limit)
{
    cr_assert_eq(hyperloglog_add(&sketch, (struct observation){1000, 1}, 21), HYPERLOGLOG_CHANGED);
    cr_assert_eq(sketch.size, 21);
    cr_assert_eq(hyperloglog_add(&sketch, (struct observation){1000, 2}, 0), HYPERLOGLOG_CHANGED);
    cr_assert_eq(sketch.size, 21);
    cr_assert_eq(hyperloglog_add(&sketch, (struct observation){0, 1}, 21), HYPERLOGLOG_CHANGED);
    cr_assert_eq(sketch.size, DENSE_SIZE);
    expect_registers(&(struct registers){{[0] = 1, [1000] = 2}});
}

Test(hyperloglog, turns_dense_for_a_high_rank)
{
    raise_register(16382, 32);
    cr_assert_not(hyperloglog_is_dense(buffer_bytes(&sketch)));
    raise_register(16383, 33);
    cr_assert(hyperloglog_is_dense(buffer_bytes(&sketch)));
    expect_registers(&(struct registers){{[16382] = 32, [16383] = 33}});
}

Test(hyperloglog, a_merge_equals_raising_each_register_in_order)
{
    for (int round = 0; round < 300; round++) {
        restart_empty();
        struct registers other = {0};
        for (int i = 0; i < round; i++) {
            struct observation mine = crowded(), theirs = crowded();
            raise_register(mine.index, mine.rank);
            other.ranks[theirs.index] = (uint8_t)theirs.rank;
        }
        size_t max_bytes = round % 3 ? NO_MAX_BYTES : sketch.size + 10;
        struct buffer merged = {0};
        buffer_append(&merged, buffer_bytes(&sketch));
        cr_assert(hyperloglog_merge(&merged, &other, max_bytes));

        for (unsigned index = 0; index < HYPERLOGLOG_REGISTER_COUNT; index++)
            if (other.ranks[index])
                hyperloglog_add(&sketch, (struct observation){index, other.ranks[index]},
                                max_bytes);
        cr_assert(bytes_equal(buffer_bytes(&merged), buffer_bytes(&sketch)), "round %d", round);
        buffer_free(&merged);
    }
}

Test(hyperloglog, a_dense_merge_takes_the_higher_of_any_two_ranks)
{
    struct registers other, expected;
    cr_assert(hyperloglog_make_dense(&sketch));
    for (unsigned index = 0; index < HYPERLOGLOG_REGISTER_COUNT; index++) {
        unsigned mine = (unsigned)random_below(64);
        raise_register(index, mine);
        other.ranks[index] = (uint8_t)random_below(64);
        expected.ranks[index] = (uint8_t)MAX(mine, other.ranks[index]);
    }
    cr_assert(hyperloglog_merge(&sketch, &other, USUAL_MAX_BYTES));
    expect_registers(&expected);
}

Test(hyperloglog, only_a_change_drops_the_cached_count)
{
    for (unsigned rank = 1; rank <= 2; rank++) {
        int64_t count;
        raise_register(5, rank);
        cr_assert_not(hyperloglog_cached_count(buffer_bytes(&sketch), &count));
        hyperloglog_cache_count(sketch.data, 0x0102);
        cr_assert_arr_eq(sketch.data + 8, "\2\1\0\0\0\0\0\0", 8);
        raise_register(5, rank);
        cr_assert(hyperloglog_make_dense(&sketch));
        cr_assert(hyperloglog_cached_count(buffer_bytes(&sketch), &count));
        cr_assert_eq(count, 0x0102);
    }
}

Test(hyperloglog, estimates_stay_within_three_standard_errors)
{
    for (int64_t count = 0, checkpoint = 0; count <= 1000000; count++) {
        if (count == checkpoint) {
            struct registers registers = gathered();
            double error = fabs((double)(hyperloglog_estimate(&registers) - count));
            cr_assert_leq(error, 3 * 0.0081 * (double)count, "at %ld", (long)count);
            checkpoint = checkpoint * 2 + 1;
        }
        hyperloglog_add(&sketch, hyperloglog_observe(INTEGER_BYTES(count)), USUAL_MAX_BYTES);
    }
}

Test(hyperloglog, forged_ranks_saturate_the_estimate)
{
    struct registers registers;
    for (int rank = 50; rank < 64; rank++) {
        memset(registers.ranks, rank, sizeof registers.ranks);
        cr_assert_eq(hyperloglog_estimate(&registers), INT64_MAX);
    }
}

Test(hyperloglog, knows_a_sketch_by_its_header)
{
    cr_assert(hyperloglog_is_sketch(hyperloglog_empty()));
    cr_assert_not(hyperloglog_is_sketch(BYTES("")));
    cr_assert_not(hyperloglog_is_sketch((struct bytes){sketch.data, HEADER_SIZE - 1}));
    cr_assert_not(hyperloglog_is_sketch(BYTES("HYLX\1...........\x7f\xff")));
    cr_assert_not(hyperloglog_is_sketch(BYTES("HYLL\2...........\x7f\xff")));

    cr_assert(hyperloglog_make_dense(&sketch));
    cr_assert(hyperloglog_is_sketch(buffer_bytes(&sketch)));
    cr_assert_not(hyperloglog_is_sketch((struct bytes){sketch.data, DENSE_SIZE - 1}));
    buffer_append_byte(&sketch, 0);
    cr_assert_not(hyperloglog_is_sketch(buffer_bytes(&sketch)));
}

Test(hyperloglog, runs_must_cover_the_registers_exactly)
{
    const struct bytes damaged[] = {BYTES(""), BYTES("\x7f"), BYTES("\x7f\xfe"),
                                    BYTES("\x7f\xff\x80"), BYTES("\x7f\xfe\x81")};
    for (size_t i = 0; i < COUNT_OF(damaged); i++) {
        restart(damaged[i]);
        cr_assert_not(hyperloglog_gather(buffer_bytes(&sketch), &(struct registers){0}));
        cr_assert_not(hyperloglog_make_dense(&sketch));
    }
    restart(BYTES("\x7f\xfe"));
    cr_assert_eq(raise_register(16383, 1), HYPERLOGLOG_CORRUPT);
}

Test(hyperloglog, run_lengths_cannot_wrap_around)
{
    for (int i = 0; i < 1 << 18; i++)
        buffer_append(&sketch, BYTES("\x7f\xff"));
    cr_assert_not(hyperloglog_make_dense(&sketch));
}

/* The sanitizers do most of the checking here. */
Test(hyperloglog, random_damage_stays_in_bounds)
{
    for (int round = 0; round < 2000; round++) {
        restart_empty();
        for (int i = 0; i < 20; i++)
            raise_register(crowded().index, crowded().rank);
        sketch.data[HEADER_SIZE + random_below(sketch.size - HEADER_SIZE)] = (char)random_next();
        sketch.size -= random_below(2);
        sketch.data = memory_resize(sketch.data, sketch.capacity, sketch.size);
        sketch.capacity = sketch.size;

        bool was_sound = hyperloglog_gather(buffer_bytes(&sketch), &(struct registers){0});
        if (raise_register(crowded().index, 1 + (unsigned)random_below(40)) == HYPERLOGLOG_CORRUPT)
            cr_assert_not(was_sound);
        else
            cr_assert(hyperloglog_make_dense(&sketch) || !was_sound);
    }
}
