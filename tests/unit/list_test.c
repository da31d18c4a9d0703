#include "skerry/types/list.h"

#include "skerry/base/memory.h"
#include "skerry/base/random.h"
#include "support/check.h"

enum { MODEL_MAX = 3000, TEXT_MAX = 70000 };

/* An element is a stretch of one long text, so the model holds views. */
static struct bytes element_of(size_t offset, size_t size)
{
    static char text[TEXT_MAX + 8];
    if (!text[1])
        for (size_t i = 0; i < sizeof text; i++)
            text[i] = (char)(255 - i % 251);
    return (struct bytes){text + offset, size};
}

struct model {
    struct list list;
    size_t count;
    struct bytes elements[MODEL_MAX];
};

static const char *encoding_of(struct list list)
{
    return list_class.encoding(&(union value){.list = list});
}

static void free_list(struct list list)
{
    value_free(TYPE_LIST, &(union value){.list = list});
}

static void model_insert(struct model *model, size_t index, struct bytes element)
{
    memmove(&model->elements[index + 1], &model->elements[index],
            (model->count++ - index) * sizeof element);
    model->elements[index] = element;
}

static void model_erase(struct model *model, size_t index, size_t count)
{
    model->count -= count;
    memmove(&model->elements[index], &model->elements[index + count],
            (model->count - index) * sizeof(struct bytes));
}

static size_t index_from(const struct model *model, enum list_end end, size_t skipped)
{
    return end == LIST_FRONT ? skipped : model->count - 1 - skipped;
}

static enum list_end random_end(void)
{
    return random_below(2) ? LIST_FRONT : LIST_BACK;
}

/* Few enough kinds to repeat, with sizes on both sides of each encoding and block size. */
static struct bytes random_element(void)
{
    static const size_t rare_sizes[] = {253,  254,  255,   1000,  4074,  4075,
                                        8170, 8171, 30000, 65514, 65515, TEXT_MAX};
    if (random_below(40) == 0)
        return element_of(0, rare_sizes[random_below(COUNT_OF(rare_sizes))]);
    return element_of(random_below(3), random_below(12) * 7);
}

static void check_walk(const struct model *model, const struct list *list, enum list_end from,
                       size_t skipped, size_t most)
{
    struct list_iterator iterator = list_iterate(list, from, skipped);
    struct list_element element;
    for (size_t i = skipped; i < model->count; i++) {
        if (i - skipped == most)
            return;
        REQUIRE(list_next(&iterator, &element), "The list ends at %zu of %zu", i, model->count);
        REQUIRE_BYTES(element.bytes, model->elements[index_from(model, from, i)]);
    }
    REQUIRE(!list_next(&iterator, &element), "The list goes on past %zu", model->count);
}

static void remove_equal(struct model *model, struct list_limits limits)
{
    struct bytes unwanted = random_element();
    enum list_end from = random_end();
    size_t most = random_below(8) ? 1 + random_below(3) : SIZE_MAX, removed = 0;
    for (size_t i = 0; i < model->count && removed < most;) {
        size_t index = index_from(model, from, i);
        if (bytes_equal(model->elements[index], unwanted)) {
            model_erase(model, index, 1);
            removed++;
        } else {
            i++;
        }
    }
    size_t actual = list_remove_equal(&model->list, unwanted, from, most, limits);
    REQUIRE(actual == removed, "Removed %zu, not %zu", actual, removed);
}

static void move_one(struct model *source, struct model *target, struct list_limits limits)
{
    enum list_end from = random_end(), to = random_end();
    struct bytes element = source->elements[index_from(source, from, 0)];
    REQUIRE_BYTES(list_peek(&source->list, from).bytes, element);
    list_move(&source->list, from, &target->list, to, limits);
    model_erase(source, index_from(source, from, 0), 1);
    model_insert(target, to == LIST_FRONT ? 0 : target->count, element);
}

static void grow(struct model *model, struct list_limits limits)
{
    struct bytes element = random_element();
    if (random_below(3) == 0) {
        size_t index = random_below(model->count + 1);
        list_insert(&model->list, index, element, limits);
        model_insert(model, index, element);
    } else {
        enum list_end end = random_end();
        list_push(&model->list, end, element, limits);
        model_insert(model, end == LIST_FRONT ? 0 : model->count, element);
    }
}

static void change(struct model *model, struct model *other, struct list_limits limits)
{
    size_t index = random_below(model->count);
    enum list_end end = random_end();
    switch (random_below(5)) {
    case 0:
        model->elements[index] = random_element();
        list_replace(&model->list, index, model->elements[index], limits);
        break;
    case 1:
        remove_equal(model, limits);
        break;
    case 2:
        move_one(model, other->count < MODEL_MAX && random_below(2) ? other : model, limits);
        break;
    default: {
        size_t count = random_below(200) ? 1 : index + 1;
        list_drop(&model->list, end, count, limits);
        model_erase(model, end == LIST_FRONT ? 0 : model->count - count, count);
    }
    }
}

static void check_whole_and_copy(const struct model *model)
{
    check_walk(model, &model->list, LIST_BACK, 0, SIZE_MAX);
    union value copy = list_class.copy(&(union value){.list = model->list});
    check_walk(model, &copy.list, LIST_FRONT, 0, SIZE_MAX);
    for (size_t budget = 2; !list_class.free_some(&copy, &budget); budget = 2)
        REQUIRE(budget == 0, "Freeing stopped with budget left");
}

/* Two lists that swell and drain in turns. Each step picks one of the settings. */
static void exercise(const int64_t *settings, size_t setting_count)
{
    static struct model models[2];
    size_t memory_before = memory_used();
    memset(models, 0, sizeof models);
    for (size_t step = 0; step < 24000; step++) {
        struct list_limits limits = list_limits_for(settings[random_below(setting_count)]);
        size_t which = random_below(4) == 0;
        struct model *model = &models[which];
        bool grows = random_below(10) < (step / 3000 % 2 ? 3 : 9);
        if (model->count == 0 || (grows && model->count < MODEL_MAX))
            grow(model, limits);
        else
            change(model, &models[!which], limits);

        REQUIRE(list_length(&model->list) == model->count, "Wrong length at step %zu", step);
        REQUIRE(list_class.is_empty(&(union value){.list = model->list}) == (model->count == 0),
                "Wrong emptiness at step %zu", step);
        check_walk(model, &model->list, random_end(), random_below(model->count + 2), 3);
        if (step % 300 == 0)
            check_whole_and_copy(model);
    }
    free_list(models[0].list);
    free_list(models[1].list);
    cr_assert_eq(memory_used(), memory_before);
}

Test(list, follows_a_model_with_blocks_limited_by_bytes)
{
    random_seed(1);
    exercise((int64_t[]){-1}, 1);
    exercise((int64_t[]){-5}, 1);
}

Test(list, follows_a_model_with_blocks_limited_by_count)
{
    random_seed(2);
    exercise((int64_t[]){0}, 1);
    exercise((int64_t[]){5}, 1);
}

Test(list, follows_a_model_while_the_limit_changes)
{
    random_seed(3);
    exercise((int64_t[]){-6, -2, -1, 1, 16, INT32_MAX}, 6);
}

Test(list, returns_to_one_block_at_half_the_limit)
{
    struct list_limits limits = list_limits_for(8);
    struct list list = {0};
    for (size_t i = 0; i < 9; i++) {
        cr_assert_str_eq(encoding_of(list), "listpack");
        list_push(&list, LIST_BACK, BYTES("x"), limits);
    }
    while (list_length(&list) > 4) {
        cr_assert_str_eq(encoding_of(list), "quicklist");
        list_drop(&list, LIST_BACK, 1, limits);
    }
    cr_assert_str_eq(encoding_of(list), "listpack");
    free_list(list);
}

Test(list, moves_a_huge_element_without_a_copy)
{
    struct list_limits limits = list_limits_for(-2);
    struct list source = {0}, target = {0};
    list_push(&source, LIST_BACK, element_of(0, TEXT_MAX), limits);
    struct blob *blob = list_peek(&source, LIST_FRONT).blob;
    cr_assert_not_null(blob);
    list_move(&source, LIST_FRONT, &target, LIST_BACK, limits);
    cr_assert_eq(list_peek(&target, LIST_FRONT).blob, blob);
    cr_assert_not(blob_is_shared(blob));
    free_list(target);
}

Test(list, stays_compact_as_it_grows_and_thins_out)
{
    enum { COUNT = 100000, SIZE = 30 };
    struct list_limits limits = list_limits_for(-2);
    size_t memory_before = memory_used();
    struct list list = {0};
    for (size_t i = 0; i < COUNT; i++)
        list_push(&list, LIST_FRONT, element_of(i % 100 == 0, SIZE), limits);
    cr_assert_lt(memory_used() - memory_before, (size_t)COUNT * (SIZE + 3));

    list_remove_equal(&list, element_of(0, SIZE), LIST_FRONT, SIZE_MAX, limits);
    cr_assert_eq(list_length(&list), COUNT / 100);
    cr_assert_lt(memory_used() - memory_before, (size_t)COUNT / 100 * SIZE * 2);
    free_list(list);
}
