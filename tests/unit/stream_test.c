#include "skerry/types/stream.h"

#include "skerry/base/memory.h"
#include "skerry/base/random.h"
#include "support/check.h"

enum { MODEL_MAX = 1500, FIELDS_MAX = 3 };

struct model_entry {
    struct stream_id id;
    size_t field_count;
    struct bytes fields[2 * FIELDS_MAX];
};

struct model {
    union value value;
    struct stream_counters counters;
    size_t count;
    struct model_entry entries[MODEL_MAX];
};

static struct bytes random_text(void)
{
    static char text[20000];
    if (!text[1])
        for (size_t i = 0; i < sizeof text; i++)
            text[i] = (char)(255 - i % 251);
    return (struct bytes){text + random_below(9),
                          random_below(random_below(50) ? 40 : sizeof text - 9)};
}

static void append(struct model *model, struct stream_limits limits)
{
    struct stream_id id = model->counters.last_id;
    if (random_below(3) == 0)
        id = (struct stream_id){id.ms + 1 + random_below(1ULL << random_below(40)),
                                random_below(20) ? 0 : UINT64_MAX - random_below(3)};
    else
        stream_id_increment(&id);

    struct model_entry *entry = &model->entries[model->count++];
    *entry = (struct model_entry){id, random_below(4) ? 2 : 1 + random_below(FIELDS_MAX)};
    for (size_t i = 0; i < 2 * entry->field_count; i += 2) {
        entry->fields[i] = random_below(10) ? BYTES("name") : random_text();
        entry->fields[i + 1] = random_text();
    }
    stream_append(&model->value.stream, id, entry->fields, entry->field_count, limits);
    model->counters.last_id = id;
    model->counters.entries_added++;
}

static void model_erase(struct model *model, size_t index, size_t count)
{
    model->count -= count;
    memmove(&model->entries[index], &model->entries[index + count],
            (model->count - index) * sizeof *model->entries);
}

/* How many entries have a smaller ID. */
static size_t rank_of(const struct model *model, struct stream_id id)
{
    size_t rank = 0;
    while (rank < model->count && stream_id_less(model->entries[rank].id, id))
        rank++;
    return rank;
}

/* An entry's ID, a neighbour of one, or an extreme. */
static struct stream_id random_id(const struct model *model)
{
    if (model->count == 0 || random_below(30) == 0)
        return random_below(2) ? STREAM_ID_MIN : STREAM_ID_MAX;
    struct stream_id id = model->entries[random_below(model->count)].id;
    if (random_below(3) == 0)
        (random_below(2) ? stream_id_increment : stream_id_decrement)(&id);
    return id;
}

static void delete_one(struct model *model, struct stream_id id)
{
    size_t rank = rank_of(model, id);
    bool exists = rank < model->count && stream_id_equal(model->entries[rank].id, id);
    struct stream_entry entry;
    REQUIRE(stream_find(&model->value.stream, id, &entry) == exists &&
                stream_delete(&model->value.stream, id) == exists,
            "The entry at rank %zu should %sexist", rank, exists ? "" : "not ");
    model_erase(model, rank, exists);
    if (exists && stream_id_less(model->counters.max_deleted_id, id))
        model->counters.max_deleted_id = id;
}

static void trim(struct model *model)
{
    struct stream_trim trim = {SIZE_MAX, .most_removed = SIZE_MAX};
    size_t excess = random_below(MIN(model->count, 20) + 1);
    if (random_below(2) || excess == model->count)
        trim.max_length = model->count - excess;
    else
        trim.min_id = model->entries[excess].id;
    trim.whole_blocks_only = random_below(2);
    if (trim.whole_blocks_only && random_below(2))
        trim.most_removed = random_below(20);

    size_t removed = stream_trim(&model->value.stream, &trim);
    REQUIRE(trim.whole_blocks_only ? removed <= MIN(excess, trim.most_removed) : removed == excess,
            "Trimming removed %zu of an excess of %zu", removed, excess);
    model_erase(model, 0, removed);
}

/* As XSETID can: forgets that later IDs were ever used. */
static void set_last_id_back(struct model *model)
{
    model->counters.last_id = stream_last_entry_id(&model->value.stream);
    stream_set_counters(&model->value.stream, model->counters);
}

static void check_entry(struct stream_entry entry, const struct model_entry *expected)
{
    REQUIRE(stream_id_equal(entry.id, expected->id) && entry.field_count == expected->field_count,
            "Got the entry %.*s", BYTES_PRINTF(STREAM_ID_BYTES(entry.id), STREAM_ID_TEXT_MAX));
    for (size_t i = 0; i < entry.field_count; i++) {
        struct stream_field field = stream_next_field(&entry);
        REQUIRE_BYTES(field.name, expected->fields[2 * i]);
        REQUIRE_BYTES(field.value, expected->fields[2 * i + 1]);
    }
}

static void check_range(const struct model *model, const struct stream *stream,
                        struct stream_range range, size_t most)
{
    struct stream_id past = range.high;
    size_t low = rank_of(model, range.low);
    size_t high = stream_id_increment(&past) ? rank_of(model, past) : model->count;
    bool is_forward = random_below(2);
    struct stream_iterator iterator =
        stream_iterate(stream, range, is_forward ? STREAM_FORWARD : STREAM_BACKWARD);
    struct stream_entry entry;
    for (; low < high && most > 0; most--) {
        REQUIRE(stream_next(&iterator, &entry), "The range lacks %zu entries", high - low);
        check_entry(entry, &model->entries[is_forward ? low++ : --high]);
    }
    REQUIRE(low < high || !stream_next(&iterator, &entry), "The range goes on past its end");
}

static void check_figures(const struct model *model, const struct stream *stream)
{
    struct stream_counters counters = stream_counters(stream);
    struct stream_id first = model->count ? model->entries[0].id : STREAM_ID_MIN;
    struct stream_id last = model->count ? model->entries[model->count - 1].id : STREAM_ID_MIN;
    REQUIRE(stream_length(stream) == model->count, "The length is wrong");
    REQUIRE(stream_id_equal(stream_first_entry_id(stream), first), "The first ID is wrong");
    REQUIRE(stream_id_equal(stream_last_entry_id(stream), last), "The last ID is wrong");
    REQUIRE(stream_id_equal(counters.last_id, model->counters.last_id) &&
                stream_id_equal(counters.max_deleted_id, model->counters.max_deleted_id) &&
                counters.entries_added == model->counters.entries_added,
            "The counters are wrong");
}

static void free_in_slices(union value *value)
{
    for (size_t budget = 3; !stream_class.free_some(value, &budget); budget = 3)
        REQUIRE(budget == 0, "Freeing stopped with budget left");
}

static void exercise(struct stream_limits limits)
{
    static struct model model;
    memset(&model, 0, sizeof model);
    size_t memory_before = memory_used();
    for (size_t step = 0; step < 12000; step++) {
        uint64_t choice = random_below(step / 2000 % 2 ? 100 : 400);
        if (choice < 4)
            trim(&model);
        else if (choice < 8)
            set_last_id_back(&model);
        else if (choice < 16 && model.count > 0)
            delete_one(&model, model.entries[model.count - 1].id);
        else if (choice < 60 || model.count == MODEL_MAX)
            delete_one(&model, random_id(&model));
        else
            append(&model, limits);

        check_figures(&model, &model.value.stream);
        check_range(&model, &model.value.stream,
                    (struct stream_range){random_id(&model), random_id(&model)}, 5);
        if (step % 300 == 0) {
            union value copy = stream_class.copy(&model.value);
            check_figures(&model, &copy.stream);
            check_range(&model, &copy.stream, STREAM_WHOLE, SIZE_MAX);
            free_in_slices(&copy);
        }
    }
    free_in_slices(&model.value);
    cr_assert_eq(memory_used(), memory_before);
}

Test(stream, follows_a_model_with_the_usual_blocks)
{
    random_seed(1);
    exercise((struct stream_limits){4096, 100});
}

Test(stream, follows_a_model_with_tiny_blocks)
{
    random_seed(2);
    exercise((struct stream_limits){0, 1});
    exercise((struct stream_limits){150, 0});
}

Test(stream, follows_a_model_without_block_limits)
{
    random_seed(3);
    exercise((struct stream_limits){0, 0});
}

/* ---- Groups: the model tells which consumer has each entry, from 1; 0 if it is not pending ----
 */

enum { PENDING_MAX = 2000, CONSUMER_COUNT = 5 };

static struct bytes consumer_name(size_t owner)
{
    return (struct bytes){"aaaaa", owner - 1};
}

static void check_pending(const struct stream_index *index, const size_t *owners, size_t only_owner)
{
    const struct stream_pending *pending = stream_index_first(index);
    for (size_t i = 0; i < PENDING_MAX; i++) {
        if (!owners[i] || (only_owner && owners[i] != only_owner))
            continue;
        REQUIRE(pending && pending->id.ms == i && pending->delivered_ms == (int64_t)i,
                "Entry %zu should be pending", i);
        REQUIRE_BYTES(pending->consumer->name, consumer_name(owners[i]));
        pending = stream_index_after(index, pending->id);
    }
    REQUIRE(!pending, "A stray entry is pending");
}

static void check_group(const struct stream *stream, const size_t *owners)
{
    const struct stream_group *group = stream_roster_find(stream_groups(stream), BYTES("group"));
    check_pending(&group->pending, owners, 0);
    for (size_t i = 0, last_owner = 0; i < group->consumers.members.count; i++) {
        const struct stream_consumer *consumer = group->consumers.members.items[i];
        size_t owner = consumer->name.size + 1;
        REQUIRE(owner > last_owner, "The consumers are out of order");
        check_pending(&consumer->pending, owners, owner);
        last_owner = owner;
    }
}

static void change_group(struct stream_group *group, size_t *owners)
{
    size_t owner = 1 + random_below(CONSUMER_COUNT);
    struct stream_consumer *consumer = stream_roster_find(&group->consumers, consumer_name(owner));
    struct stream_consumer *added = stream_consumer_add(group, consumer_name(owner), 0);
    REQUIRE(!consumer != !added, "A consumer must be either found or added");
    consumer = consumer ? consumer : added;

    struct stream_id id = {random_below(PENDING_MAX), 0};
    if (random_below(1000) == 0) {
        stream_consumer_remove(group, consumer);
        for (size_t i = 0; i < PENDING_MAX; i++)
            owners[i] = owners[i] == owner ? 0 : owners[i];
    } else if (random_below(3) == 0) {
        REQUIRE(stream_pending_remove(group, id) == (owners[id.ms] > 0), "Wrong acknowledgement");
        owners[id.ms] = 0;
    } else {
        stream_pending_assign(owners[id.ms] ? stream_index_find(&group->pending, id)
                                            : stream_pending_add(group, id, (int64_t)id.ms),
                              consumer);
        owners[id.ms] = owner;
    }
}

Test(stream, groups_follow_a_model)
{
    random_seed(4);
    size_t memory_before = memory_used();
    static size_t owners[PENDING_MAX];
    union value value = {0};
    struct stream_roster *groups = stream_edit_groups(&value.stream);
    struct stream_group *group = stream_group_add(groups, BYTES("group"), STREAM_ID_MIN, 0);
    cr_assert_null(stream_group_add(groups, BYTES("group"), STREAM_ID_MIN, 0));
    for (size_t step = 0; step < 30000; step++) {
        change_group(group, owners);
        if (step % 1000 == 0) {
            union value copy = stream_class.copy(&value);
            check_group(&value.stream, owners);
            check_group(&copy.stream, owners);
            free_in_slices(&copy);
        }
    }
    stream_group_remove(groups, group);
    cr_assert_eq(groups->members.count, 0);
    free_in_slices(&value);
    cr_assert_eq(memory_used(), memory_before);
}

Test(stream, frees_a_group_whose_pending_entries_have_no_consumer_yet)
{
    size_t memory_before = memory_used();
    union value value = {0};
    struct stream_group *group =
        stream_group_add(stream_edit_groups(&value.stream), BYTES("g"), STREAM_ID_MIN, 0);
    stream_pending_add(group, (struct stream_id){1, 0}, 0);
    free_in_slices(&value);
    cr_assert_eq(memory_used(), memory_before);
}
