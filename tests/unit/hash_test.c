#include "skerry/types/hash.h"

#include "skerry/base/memory.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "support/check.h"

enum { MAX_FIELDS = 5000, MAX_VALUE_BYTES = 300 };

static const struct hash_limits usual_limits = {128, 64};

/* ---- A model: a field's name is its number, and its value is a stretch of `noise` ---- */

static char noise[2 * MAX_VALUE_BYTES];

struct model {
    union value value;
    struct hash_limits limits;
    size_t range; /* fields are numbered below this */
    size_t value_bytes;
    unsigned timed_percent;
    int64_t now_ms;
    size_t count;
    struct hash_field fields[MAX_FIELDS]; /* a missing one has no value.data; names are unused */
};

static size_t number_of(const struct model *model, struct bytes name)
{
    uint64_t number = 0;
    REQUIRE(number_parse_unsigned(name, &number) && number < model->range &&
                model->fields[number].value.data,
            "The hash has a stray field: %.*s", BYTES_PRINTF(name, 80));
    return number;
}

static size_t check_field(const struct model *model, const struct hash_field *field)
{
    size_t number = number_of(model, field->name);
    REQUIRE_BYTES(field->value, model->fields[number].value);
    REQUIRE(field->deadline_ms == model->fields[number].deadline_ms, "Deadline of %zu", number);
    REQUIRE(field->deadline_ms >= hash_class.next_deadline_ms(&model->value),
            "Field %zu is due before the hash says", number);
    return number;
}

struct roll_call {
    const struct model *model;
    size_t count;
    bool answered[MAX_FIELDS];
};

static void count_field(void *context, const struct hash_field *field)
{
    struct roll_call *roll = context;
    size_t number = check_field(roll->model, field);
    REQUIRE(!roll->answered[number], "Field %zu came twice", number);
    roll->answered[number] = true;
    roll->count++;
}

static bool take_field(void *context, const struct hash_field *field)
{
    count_field(context, field);
    return true;
}

static void check_walks(const struct model *model)
{
    const struct hash *hash = &model->value.hash;
    struct roll_call walk = {model}, scan = {model}, choice = {model};
    struct hash_iterator iterator = {.hash = hash};
    for (struct hash_field field; hash_next(&iterator, &field);)
        count_field(&walk, &field);
    for (uint32_t cursor = 0; (cursor = hash_scan(hash, cursor, 10, count_field, &scan)) != 0;)
        continue;
    size_t wanted = random_below(model->count + 1);
    hash_choose(hash, (struct choice){wanted, false}, take_field, &choice);
    cr_assert(walk.count == model->count && scan.count == model->count && choice.count == wanted);
}

static int64_t random_deadline_ms(const struct model *model)
{
    if (random_below(100) >= model->timed_percent)
        return NO_DEADLINE;
    return random_below(20) ? model->now_ms + (int64_t)random_below(50) : HASH_DEADLINE_MAX_MS;
}

static void change(struct model *model, unsigned writing_percent)
{
    struct hash *hash = &model->value.hash;
    size_t number = random_below(model->range);
    struct hash_field *expected = &model->fields[number];
    struct bytes name = INTEGER_BYTES((int64_t)number);
    struct hash_spot spot;
    REQUIRE(hash_find(hash, name, &spot) == (expected->value.data != NULL), "Finding %zu", number);
    if (spot.is_found)
        check_field(model, &spot.field);

    if (random_below(100) < writing_percent) {
        expected->value.data = noise + random_below(MAX_VALUE_BYTES);
        expected->value.size = random_below(model->value_bytes + 1);
        expected->deadline_ms =
            random_below(4) ? random_deadline_ms(model) : spot.field.deadline_ms;
        hash_write(hash, &spot, expected->value, expected->deadline_ms, &model->limits);
        model->count += !spot.is_found;
    } else if (spot.is_found && random_below(2)) {
        expected->deadline_ms = random_deadline_ms(model);
        hash_set_deadline(hash, &spot, expected->deadline_ms, &model->limits);
    } else if (spot.is_found) {
        hash_erase(hash, &spot);
        expected->value.data = NULL;
        model->count--;
    }
    REQUIRE(hash_count(hash) == model->count, "The count is wrong");
}

static void forget_expired(void *context, struct bytes name)
{
    struct model *model = context;
    struct hash_field *field = &model->fields[number_of(model, name)];
    REQUIRE(field->deadline_ms < model->now_ms, "A field expired early");
    field->value.data = NULL;
    model->count--;
}

/* A small budget leaves a sweep half done while the hash goes on changing. */
static void let_time_pass(struct model *model)
{
    model->now_ms += (int64_t)random_below(3);
    size_t budget = random_below(2) ? SIZE_MAX : random_below(20);
    hash_class.expire_fields(&model->value, model->now_ms, &budget, forget_expired, model);
    if (budget == 0)
        return;
    REQUIRE(hash_class.next_deadline_ms(&model->value) >= model->now_ms, "The hash is still due");
    for (size_t i = 0; i < model->range; i++)
        REQUIRE(!model->fields[i].value.data || model->fields[i].deadline_ms >= model->now_ms,
                "Field %zu outlived its deadline", i);
}

static void play(struct model *model)
{
    for (unsigned phase = 0; phase < 8; phase++) {
        for (size_t step = 0; step < model->range / 3 + 20; step++) {
            change(model, phase < 5 ? 80 : 5);
            if (random_below(model->range / 10 + 2) == 0)
                let_time_pass(model);
        }
        check_walks(model);
        union value original = model->value;
        model->value = hash_class.copy(&original);
        for (size_t budget = 50; !hash_class.free_some(&original, &budget); budget = 50)
            cr_assert_eq(budget, 0);
    }
    value_free(TYPE_HASH, &model->value);
}

Test(hash, agrees_with_a_model_through_every_form)
{
    static const size_t ranges[] = {2, 20, 200, MAX_FIELDS};
    static const unsigned timed_percents[] = {0, 3, 60, 100};
    static const struct hash_limits limits[] = {{128, 64}, {8, 200}, {0}, {1000, 1000}};
    static struct model model;
    for (size_t i = 0; i < sizeof noise; i++)
        noise[i] = (char)(i * i);
    size_t used_before = memory_used();
    for (size_t round = 0; round < 128; round++) {
        random_seed(round);
        model = (struct model){
            .limits = limits[round % 4],
            .timed_percent = timed_percents[round / 4 % 4],
            .range = ranges[round / 16 % 4],
            .value_bytes = round < 64 ? 20 : MAX_VALUE_BYTES,
            .now_ms = round % 3 ? INT64_C(1800000000000) : 1,
        };
        play(&model);
        cr_assert_eq(memory_used(), used_before, "round %zu", round);
    }
}

/* ---- Forms ---- */

static void put(union value *value, const char *name, const char *text, int64_t deadline_ms,
                const struct hash_limits *limits)
{
    hash_set(&value->hash, &(struct hash_field){bytes_of(name), bytes_of(text), deadline_ms},
             limits);
}

static void put_numbered(union value *value, int64_t count, int64_t deadline_ms,
                         const struct hash_limits *limits)
{
    for (int64_t i = 0; i < count; i++)
        hash_set(&value->hash, &(struct hash_field){INTEGER_BYTES(i), BYTES("v"), deadline_ms},
                 limits);
}

static void check_form_and_free(union value *value, const char *encoding)
{
    cr_assert_str_eq(hash_class.encoding(value), encoding);
    value_free(TYPE_HASH, value);
    *value = (union value){0};
}

Test(hash, changes_form_exactly_at_its_limits)
{
    const struct hash_limits limits = {2, 3};
    union value value = {0};
    put(&value, "abc", "def", NO_DEADLINE, &limits);
    put(&value, "b", "", NO_DEADLINE, &limits);
    put(&value, "b", "new", NO_DEADLINE, &limits);
    cr_assert_str_eq(hash_class.encoding(&value), "listpack");
    put(&value, "b", "new", 5, &limits);
    cr_assert_str_eq(hash_class.encoding(&value), "listpackex");
    put(&value, "c", "", NO_DEADLINE, &limits);
    cr_assert_eq(hash_class.next_deadline_ms(&value), 5);
    check_form_and_free(&value, "hashtable");

    put(&value, "long", "", NO_DEADLINE, &limits);
    check_form_and_free(&value, "hashtable");
    put(&value, "a", "long", 5, &limits);
    check_form_and_free(&value, "hashtable");
}

Test(hash, leaves_the_compact_forms_when_they_are_full_whatever_the_limits)
{
    const struct hash_limits limits = {SIZE_MAX, SIZE_MAX};
    union value value = {0};
    put_numbered(&value, PACKED_MAX_COUNT / 2 + 1, NO_DEADLINE, &limits);
    check_form_and_free(&value, "hashtable");

    put_numbered(&value, PACKED_MAX_COUNT / 3 + 1, NO_DEADLINE, &limits);
    cr_assert_str_eq(hash_class.encoding(&value), "listpack");
    put(&value, "7", "v", 5, &limits);
    cr_assert_eq(hash_count(&value.hash), PACKED_MAX_COUNT / 3 + 1);
    check_form_and_free(&value, "hashtable");
}

Test(hash, spends_no_memory_on_deadlines_that_it_does_not_have)
{
    union value value = {0};
    size_t used_before = memory_used();
    put(&value, "name", "sixteen bytes...", NO_DEADLINE, &usual_limits);
    put(&value, "mail", "twenty-four bytes.......", NO_DEADLINE, &usual_limits);
    put(&value, "age", "42", NO_DEADLINE, &usual_limits);
    cr_assert_eq(memory_used() - used_before, 64);
    check_form_and_free(&value, "listpack");

    const struct hash_limits table_only = {0};
    put(&value, "first", "", NO_DEADLINE, &table_only);
    used_before = memory_used();
    put(&value, "fifteen bytes..", "fifteen bytes..", 5, &table_only);
    put(&value, "fifteen bytes..", "fifteen bytes..", NO_DEADLINE, &table_only);
    cr_assert_eq(memory_used() - used_before, 32);
    check_form_and_free(&value, "hashtable");
}

static void count_expired(void *context, struct bytes name)
{
    (void)name;
    ++*(size_t *)context;
}

Test(hash, finds_one_due_field_among_many_without_reading_them)
{
    union value value = {0};
    put_numbered(&value, 50000, 9000, &usual_limits);
    put(&value, "soon", "v", 10, &usual_limits);
    size_t budget = 200, expired = 0;
    hash_class.expire_fields(&value, 10, &budget, count_expired, &expired);
    cr_assert_eq(expired, 0);
    hash_class.expire_fields(&value, 11, &budget, count_expired, &expired);
    cr_assert_eq(expired, 1);
    cr_assert_gt(budget, 0);
    cr_assert_eq(hash_class.next_deadline_ms(&value), 9000);

    /* When all are due, a slice still ends with the segment that used up its budget. */
    budget = 100;
    hash_class.expire_fields(&value, 9001, &budget, count_expired, &expired);
    cr_assert(expired > 1 && expired < 2000);
    budget = SIZE_MAX;
    hash_class.expire_fields(&value, 9001, &budget, count_expired, &expired);
    cr_assert(hash_class.is_empty(&value));
    cr_assert_eq(hash_class.next_deadline_ms(&value), NO_DEADLINE);
    check_form_and_free(&value, "hashtable");
}
