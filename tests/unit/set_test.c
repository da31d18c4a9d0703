#include "skerry/types/set.h"

#include <stdio.h>

#include "skerry/base/memory.h"
#include "skerry/base/random.h"
#include "support/check.h"

enum { MAX_MEMBERS = 4000, MEMBER_TEXT_MAX = 400 };

static const struct set_limits usual_limits = {512, 128, 64};

static const char *encoding_of(struct set set)
{
    return set_class.encoding(&(union value){.set = set});
}

static void free_set(struct set set)
{
    value_free(TYPE_SET, &(union value){.set = set});
}

/* ---- A model: members are numbered, and a flag tells whether the set has each ---- */

struct model {
    struct set set;
    struct set_limits limits;
    size_t range;      /* members are numbered below this */
    size_t text_every; /* one in this many is not an integer; 0 for none */
    size_t count;
    bool has[MAX_MEMBERS];
};

/* The last four digits are the number. Integers come in both signs and all three widths. */
static struct bytes member_named(const struct model *model, size_t number, char *text)
{
    static const char *const integer_heads[] = {"1", "-1", "7000", "-7000", "90000000000"};
    int size;
    if (model->text_every && number % model->text_every == 0)
        size = snprintf(text, MEMBER_TEXT_MAX, "0%0*zu", (int)(4 + number % 300), number);
    else
        size = snprintf(text, MEMBER_TEXT_MAX, "%s%04zu", integer_heads[number % 5], number);
    return (struct bytes){text, (size_t)size};
}

static size_t number_of(const struct model *model, struct bytes member)
{
    uint64_t number = 0;
    REQUIRE(member.size > 4 &&
                number_parse_unsigned((struct bytes){member.data + member.size - 4, 4}, &number) &&
                number < model->range && model->has[number],
            "The set has a stray member: %.*s", BYTES_PRINTF(member, 80));
    REQUIRE_BYTES(member, member_named(model, number, (char[MEMBER_TEXT_MAX]){0}));
    return number;
}

struct census {
    const struct model *model;
    size_t count;
    bool seen[MAX_MEMBERS];
};

static void count_member(void *context, struct bytes member)
{
    struct census *census = context;
    size_t number = number_of(census->model, member);
    REQUIRE(!census->seen[number], "Member %zu came twice", number);
    census->seen[number] = true;
    census->count++;
}

static bool take_member(void *context, struct bytes member)
{
    count_member(context, member);
    return true;
}

static void check_walks(const struct model *model)
{
    struct census walked = {model}, scanned = {model}, chosen = {model};
    struct set_iterator iterator = {.set = &model->set};
    for (struct bytes member; set_next(&iterator, &member);)
        count_member(&walked, member);
    cr_assert_eq(walked.count, model->count);

    uint32_t cursor = 0;
    do
        cursor = set_scan(&model->set, cursor, 10, count_member, &scanned);
    while (cursor != 0);
    cr_assert_eq(scanned.count, model->count);

    size_t wanted = random_below(model->count + 1);
    set_choose(&model->set, (struct choice){wanted, false}, take_member, &chosen);
    cr_assert_eq(chosen.count, wanted);
}

static void forget_member(void *context, struct bytes member)
{
    struct model *model = context;
    model->has[number_of(model, member)] = false;
    model->count--;
}

static void change(struct model *model, unsigned adding_percent)
{
    size_t number = random_below(model->range);
    char text[MEMBER_TEXT_MAX];
    struct bytes member = member_named(model, number, text);
    bool had = model->has[number];
    REQUIRE(set_contains(&model->set, member) == had, "Wrong about member %zu", number);

    if (random_below(100) < adding_percent) {
        REQUIRE(set_add(&model->set, member, &model->limits) == !had, "Adding %zu", number);
        model->has[number] = true;
        model->count += !had;
    } else if (model->count > 0 && random_below(2)) {
        set_pop(&model->set, forget_member, model);
    } else {
        REQUIRE(set_remove(&model->set, member) == had, "Removing %zu", number);
        model->has[number] = false;
        model->count -= had;
    }
    REQUIRE(set_count(&model->set) == model->count, "The count is wrong");
}

static void replace_with_copy(struct model *model)
{
    union value original = {.set = model->set};
    model->set = set_class.copy(&original).set;
    cr_assert_str_eq(encoding_of(model->set), encoding_of(original.set));
    for (size_t budget = 50; !set_class.free_some(&original, &budget); budget = 50)
        cr_assert_eq(budget, 0);
}

Test(set, agrees_with_a_model_through_every_form)
{
    static const size_t ranges[] = {3, 20, 150, 700, MAX_MEMBERS}, texts[] = {0, 1, 7, 100};
    static const struct set_limits limits[] = {{512, 128, 64}, {8, 16, 30}, {0}, {9999, 9999, 999}};
    size_t used_before = memory_used();
    for (size_t round = 0; round < COUNT_OF(ranges) * COUNT_OF(texts) * COUNT_OF(limits); round++) {
        random_seed(round);
        struct model model = {
            .limits = limits[round % COUNT_OF(limits)],
            .text_every = texts[round / COUNT_OF(limits) % COUNT_OF(texts)],
            .range = ranges[round / COUNT_OF(limits) / COUNT_OF(texts)],
        };
        for (unsigned phase = 0; phase < 8; phase++) {
            for (size_t step = 0; step < model.range / 4 + 10; step++)
                change(&model, phase < 4 ? 90 : 5);
            check_walks(&model);
            replace_with_copy(&model);
        }
        free_set(model.set);
        cr_assert_eq(memory_used(), used_before, "round %zu", round);
    }
}

/* ---- Forms ---- */

static struct set set_of(const char *const *members, const struct set_limits *limits)
{
    struct set set = {0};
    for (; *members; members++)
        cr_assert(set_add(&set, bytes_of(*members), limits));
    return set;
}

#define SET_OF(limits, ...) set_of((const char *const[]){__VA_ARGS__, NULL}, limits)

static void check_form(struct set set, const char *encoding)
{
    cr_assert_str_eq(encoding_of(set), encoding);
    free_set(set);
}

static void check_order(struct set set, const char *expected)
{
    struct buffer text = {0};
    struct set_iterator iterator = {.set = &set};
    for (struct bytes member; set_next(&iterator, &member);)
        buffer_printf(&text, "%.*s;", BYTES_PRINTF(member, 80));
    cr_assert_str_eq(buffer_text(&text), expected);
    buffer_free(&text);
    free_set(set);
}

Test(set, changes_form_exactly_at_its_limits)
{
    const struct set_limits *limits = &(struct set_limits){4, 3, 5};
    check_form(SET_OF(limits, "1", "2", "3", "1234567"), "intset");
    check_form(SET_OF(limits, "1", "2", "3", "4", "5"), "hashtable");
    check_form(SET_OF(limits, "1", "2", "abcde"), "listpack");
    check_form(SET_OF(limits, "1", "2", "3", "a"), "hashtable");
    check_form(SET_OF(limits, "1234567", "a"), "hashtable");
    check_form(SET_OF(limits, "a", "b", "c", "d"), "hashtable");
    check_form(SET_OF(limits, "abcdef"), "hashtable");
}

Test(set, keeps_other_spellings_of_an_integer_as_text)
{
    check_order(SET_OF(&usual_limits, "1", "0", "01", "+1", "-0", "1 ", "", "9223372036854775808"),
                "0;1;01;+1;-0;1 ;;9223372036854775808;");
}

Test(set, keeps_integers_in_order_as_they_widen)
{
    check_order(SET_OF(&usual_limits, "32767", "-32768", "32768", "-2147483648", "2147483648",
                       "-9223372036854775808", "9223372036854775807", "0"),
                "-9223372036854775808;-2147483648;-32768;0;32767;32768;2147483648;"
                "9223372036854775807;");
}

Test(set, skips_a_form_that_it_would_outgrow)
{
    static const struct {
        size_t count;
        const char *first, *encoding;
    } cases[] = {
        {512, "1", "intset"},
        {513, "1", "hashtable"},
        {128, "a", "listpack"},
        {129, "a", "hashtable"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct set set = {0};
        set_expect(&set, cases[i].count, bytes_of(cases[i].first), &usual_limits);
        check_form(set, cases[i].encoding);
    }
}

Test(set, leaves_the_packed_form_when_that_is_full_whatever_the_limits)
{
    const struct set_limits limits = {SIZE_MAX, SIZE_MAX, SIZE_MAX};
    struct set set = {0};
    for (int64_t i = 0; i <= PACKED_MAX_COUNT; i++)
        set_add(&set, INTEGER_BYTES(i), &limits);
    cr_assert(set_add(&set, BYTES("text"), &limits));
    cr_assert_eq(set_count(&set), PACKED_MAX_COUNT + 2);
    check_form(set, "hashtable");

    static char huge[PACKED_MAX_BYTES];
    set = (struct set){0};
    cr_assert(set_add(&set, (struct bytes){huge, sizeof huge}, &limits));
    cr_assert(set_contains(&set, (struct bytes){huge, sizeof huge}));
    check_form(set, "hashtable");
}
