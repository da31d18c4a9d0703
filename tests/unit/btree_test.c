/* The B+ tree against a sorted array. */
#include "skerry/containers/btree.h"

#include <math.h>

#include "skerry/base/memory.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "support/check.h"

/* Enough for three levels, so that branches split, share and merge too. */
enum { MODEL_ITEMS = 12000 };

struct model {
    struct btree tree;
    struct btree_item *items[MODEL_ITEMS];
    size_t count;
    int64_t next_name;
};

static bool is_before(const struct btree_item *a, const struct btree_item *b)
{
    if (a->score != b->score)
        return a->score < b->score;
    return bytes_compare(btree_member(a), btree_member(b)) < 0;
}

static void model_place(struct model *model, struct btree_item *item)
{
    size_t rank = 0;
    for (size_t end = model->count; rank < end;) {
        size_t middle = (rank + end) / 2;
        if (is_before(model->items[middle], item))
            rank = middle + 1;
        else
            end = middle;
    }
    memmove(&model->items[rank + 1], &model->items[rank], (model->count++ - rank) * sizeof(void *));
    model->items[rank] = item;
    REQUIRE(btree_rank(&model->tree, item) == rank, "A placed item should have rank %zu", rank);
}

static void model_drop(struct model *model, size_t rank, size_t count)
{
    model->count -= count;
    memmove(&model->items[rank], &model->items[rank + count],
            (model->count - rank) * sizeof(void *));
}

static void model_insert(struct model *model, double score)
{
    model_place(model, btree_insert(&model->tree, score, INTEGER_BYTES(model->next_name++)));
}

static void check_walks(const struct model *model)
{
    struct btree_cursor up = btree_seek(&model->tree, 0);
    struct btree_cursor down = btree_seek(&model->tree, model->count - 1);
    for (size_t i = 0; i < model->count; i++) {
        bool has_more = i + 1 < model->count;
        REQUIRE(btree_item_at(&up) == model->items[i] && btree_step_forward(&up) == has_more,
                "The forward walk goes wrong at step %zu", i);
        REQUIRE(btree_item_at(&down) == model->items[model->count - 1 - i] &&
                    btree_step_backward(&down) == has_more,
                "The backward walk goes wrong at step %zu", i);
    }
}

static void check_model(const struct model *model)
{
    const struct btree *tree = &model->tree;
    REQUIRE(tree->count == model->count, "%zu items, not %zu", tree->count, model->count);
    if (model->count > 0)
        check_walks(model);
    for (size_t rank = 0; rank < model->count; rank++) {
        const struct btree_item *item = model->items[rank];
        struct btree_cursor cursor = btree_seek(tree, rank);
        REQUIRE(btree_item_at(&cursor) == item && btree_rank(tree, item) == rank,
                "Rank %zu and its item do not lead to each other", rank);
        if (rank == 0 || model->items[rank - 1]->score < item->score)
            REQUIRE(btree_count_below_score(tree, item->score, false) == rank,
                    "%zu scores should be below %g", rank, item->score);
        if (rank + 1 == model->count || model->items[rank + 1]->score > item->score)
            REQUIRE(btree_count_below_score(tree, item->score, true) == rank + 1,
                    "%zu scores should be up to %g", rank + 1, item->score);
    }
}

static double random_score(uint64_t distinct_scores)
{
    uint64_t choice = random_below(distinct_scores);
    return choice == 1 ? INFINITY : choice == 2 ? -INFINITY : (double)choice / 4;
}

static void change_at_random(struct model *model, uint64_t distinct_scores, bool is_growing)
{
    uint64_t choice = random_below(100);
    if (model->count == 0 || choice < (is_growing ? 70 : 10)) {
        if (model->count < MODEL_ITEMS)
            model_insert(model, random_score(distinct_scores));
        return;
    }
    size_t rank = random_below(model->count);
    struct btree_item *item = model->items[rank];
    if (choice < 85 && choice % 2 == 0) {
        model_drop(model, rank, 1);
        btree_rescore(&model->tree, item, random_score(distinct_scores));
        model_place(model, item);
    } else if (choice < 99 || is_growing) {
        model_drop(model, rank, 1);
        btree_remove(&model->tree, item);
    } else {
        size_t count = random_below(MIN(200, model->count - rank) + 1);
        model_drop(model, rank, count);
        btree_remove_ranks(&model->tree, rank, count);
    }
}

static void grow_and_shrink(uint64_t distinct_scores)
{
    static struct model model;
    random_seed(distinct_scores);
    size_t used_before = memory_used();
    for (size_t step = 0; model.count < MODEL_ITEMS; step++) {
        change_at_random(&model, distinct_scores, true);
        if (step % 3000 == 0)
            check_model(&model);
    }
    cr_assert_eq(model.tree.height, 2);
    cr_assert_eq(model.tree.allocated_bytes, memory_used() - used_before);
    for (size_t step = 0; model.count > 0; step++) {
        if (step % 1000 == 0)
            check_model(&model);
        change_at_random(&model, distinct_scores, false);
    }
    cr_assert_null(model.tree.root);
    cr_assert_eq(memory_used(), used_before);
}

Test(btree, follows_the_model_when_scores_differ)
{
    grow_and_shrink(1000000);
}

Test(btree, follows_the_model_when_ties_span_leaves)
{
    grow_and_shrink(40);
}

Test(btree, follows_the_model_when_all_scores_tie)
{
    grow_and_shrink(1);
}

Test(btree, empties_from_either_end)
{
    static struct model model;
    for (int from_back = 0; from_back <= 1; from_back++) {
        while (model.count < MODEL_ITEMS)
            model_insert(&model, (double)model.count);
        while (model.count > 0) {
            size_t count = MIN(model.count, 700), rank = from_back ? model.count - count : 0;
            model_drop(&model, rank, count);
            btree_remove_ranks(&model.tree, rank, count);
            check_model(&model);
        }
        cr_assert_eq(model.tree.allocated_bytes, 0);
    }
}

static void clear(struct btree *tree)
{
    cr_assert(btree_clear_some(tree, &(size_t){SIZE_MAX}));
}

Test(btree, counts_below_a_member)
{
    /* Even numbers of five digits, which sort as text the way they do as numbers. */
    enum { FIRST = 10000, COUNT = 5000 };
    struct btree tree = {0};
    cr_assert_eq(btree_count_below_member(&tree, BYTES("a"), true), 0);
    for (int64_t i = 0; i < COUNT; i++)
        btree_insert(&tree, 0, INTEGER_BYTES(FIRST + 2 * i));
    for (size_t i = 0; i < (size_t)2 * COUNT; i++) {
        struct bytes member = INTEGER_BYTES(FIRST + (int64_t)i);
        REQUIRE(btree_count_below_member(&tree, member, false) == (i + 1) / 2 &&
                    btree_count_below_member(&tree, member, true) == i / 2 + 1,
                "Wrong count below %zu", FIRST + i);
    }
    cr_assert_eq(btree_count_below_member(&tree, BYTES(""), true), 0);
    clear(&tree);
}

Test(btree, keeps_members_of_any_size)
{
    static const size_t sizes[] = {0, 1, 7, 8, 254, 255, 256, 70000};
    static char text[70000];
    memset(text, 'm', sizeof text);
    struct btree tree = {0};
    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        struct bytes member = {text, sizes[i]};
        const struct btree_item *item = btree_insert(&tree, 1, member);
        REQUIRE_BYTES(btree_member(item), member);
        cr_assert_eq(btree_rank(&tree, item), i);
    }
    clear(&tree);
}

/* How full the leaves are after inserting scores `step` apart, each off by up to `jitter`. */
static size_t fill_percent(double step, uint64_t jitter)
{
    enum { COUNT = 50000 };
    struct btree tree = {0};
    random_seed(1);
    for (int64_t i = 0; i < COUNT; i++)
        btree_insert(&tree, step * (double)i + (double)random_below(jitter), INTEGER_BYTES(i));
    size_t leaves = 0;
    for (size_t rank = 0; rank < COUNT; leaves++)
        rank += btree_seek(&tree, rank).leaf->count;
    clear(&tree);
    return (size_t)100 * COUNT / (leaves * BTREE_NODE_ENTRIES);
}

Test(btree, keeps_leaves_well_filled)
{
    cr_expect_geq(fill_percent(1, 1), 95);
    cr_expect_geq(fill_percent(-1, 1), 95);
    cr_expect_geq(fill_percent(1, 500), 80);
    cr_expect_geq(fill_percent(-1, 500), 80);
    cr_expect_geq(fill_percent(0, 1000000), 80);
}

Test(btree, is_freed_in_slices)
{
    enum { COUNT = 20000, SLICE = 100 };
    size_t used_before = memory_used();
    struct btree tree = {0};
    for (int64_t i = 0; i < COUNT; i++)
        btree_insert(&tree, (double)i, INTEGER_BYTES(i));
    size_t slices = 1;
    while (!btree_clear_some(&tree, &(size_t){SLICE}))
        slices++;
    cr_assert_geq(slices, COUNT / (SLICE + BTREE_NODE_ENTRIES));
    cr_assert_eq(tree.count, 0);
    cr_assert_eq(memory_used(), used_before);
}
