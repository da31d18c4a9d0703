/* The model is a fixed array of items, each of which says whether it should be in the table. */
#include "skerry/base/memory.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "skerry/containers/table.h"
#include "support/check.h"

enum { ITEM_COUNT = 30000 };

static struct item {
    char text[INTEGER_TEXT_MAX];
    struct bytes key;
    uint64_t hash;
    bool present;
    bool pinned; /* random changes leave it alone */
    int visits;
    int64_t due_ms;
} items[ITEM_COUNT];

static struct table table;
static size_t present_count;

static struct bytes key_of(const void *item)
{
    return ((const struct item *)item)->key;
}

static void name_item(struct item *item, int64_t number)
{
    item->key = number_format_integer(item->text, number);
    item->hash = keyhash(item->key);
}

static void set_up(void)
{
    random_seed(1);
    table_init(&table, key_of);
    for (int i = 0; i < ITEM_COUNT; i++)
        name_item(&items[i], i);
}

TestSuite(table, .init = set_up);

static void set_present(struct item *item, bool present)
{
    REQUIRE(table_find(&table, item->hash, item->key) == (item->present ? item : NULL),
            "Lookup of %s is wrong", item->text);
    if (item->present == present)
        return;
    if (present)
        table_insert(&table, item->hash, item);
    else
        table_remove(&table, item->hash, item);
    present_count = present ? present_count + 1 : present_count - 1;
    item->present = present;
    item->due_ms = TABLE_NEVER;
}

static void fill(size_t count)
{
    for (size_t i = 0; i < ITEM_COUNT; i++)
        set_present(&items[i], i < count);
}

/* Moves the table toward holding this percentage of the items. */
static void churn(size_t changes, uint64_t percent)
{
    while (changes-- > 0) {
        struct item *item = &items[random_below(ITEM_COUNT)];
        if (!item->pinned)
            set_present(item, random_below(100) < percent);
    }
}

static void count_visit(void *context, void *item)
{
    (void)context;
    ((struct item *)item)->visits++;
}

static void check_each_visited_once(void)
{
    for (struct item *item = items; item < items + ITEM_COUNT; item++) {
        REQUIRE(item->visits == item->present, "%s had %d visits", item->text, item->visits);
        item->visits = 0;
    }
}

static void check_against_model(void)
{
    cr_assert_eq(table.count, present_count);
    for (size_t i = 0; i < ITEM_COUNT; i++)
        set_present(&items[i], items[i].present);

    struct table_iterator iterator = {0};
    for (void *item; (item = table_next(&table, &iterator));)
        count_visit(NULL, item);
    check_each_visited_once();

    uint32_t cursor = 0;
    do
        cursor = table_scan(&table, cursor, 1 + random_below(100), count_visit, NULL);
    while (cursor != 0);
    check_each_visited_once();

    /* Only the directory is rounded up to a size class. */
    size_t directory_bytes = sizeof(struct segment) << table.depth;
    cr_assert_leq(memory_used() - table.allocated_bytes,
                  memory_size_class(directory_bytes) - directory_bytes);
}

Test(table, agrees_with_the_model_as_it_grows_and_shrinks)
{
    static const uint64_t percentages[] = {1, 10, 100, 50, 2, 0, 80, 0};
    for (size_t i = 0; i < COUNT_OF(percentages); i++) {
        for (int round = 0; round < 6; round++) {
            churn(ITEM_COUNT, percentages[i]);
            check_against_model();
        }
    }
    fill(0);
    cr_assert_eq(memory_used(), 0);
}

Test(table, memory_follows_the_item_count)
{
    for (size_t i = 0; i < ITEM_COUNT; i++) {
        set_present(&items[i], true);
        REQUIRE(table.count < 1000 || table.allocated_bytes <= 14 * table.count,
                "%zu bytes for %zu items", table.allocated_bytes, table.count);
    }
    fill(100);
    cr_assert_eq(table.depth, 0);
    cr_assert_leq(table.allocated_bytes, (size_t)101 * CACHE_LINE);
}

/* Keys that share their first bits make one corner of the directory deep, and at first crowd into
 * a few buckets, whose overflow wraps around the segment's end. */
Test(table, copes_with_clustered_hashes)
{
    enum { CLUSTERED = 4000 };
    int64_t number = ITEM_COUNT;
    for (size_t i = 0; i < CLUSTERED; i++)
        do
            name_item(&items[i], number++);
        while (items[i].hash >> 58 != 63);

    static const size_t counts[] = {100, 1500, CLUSTERED, ITEM_COUNT, CLUSTERED, 1500, 3, 0};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        fill(counts[i]);
        check_against_model();
    }
}

Test(table, a_replacement_takes_the_slot)
{
    fill(5000);
    for (size_t i = 0; i < 5000; i++) {
        struct item twin = items[i];
        table_replace(&table, twin.hash, &items[i], &twin);
        cr_assert_eq(table_find(&table, twin.hash, twin.key), &twin);
        table_replace(&table, twin.hash, &twin, &items[i]);
    }
    check_against_model();
}

Test(table, a_scan_visits_steady_items_once_across_resizes)
{
    enum { STEADY = 300 };
    fill(STEADY);
    for (size_t i = 0; i < STEADY; i++)
        items[i].pinned = true;

    for (size_t wanted = 1; wanted <= 100; wanted *= 10) {
        uint32_t cursor = 0;
        int growths = 0;
        for (size_t step = 0; step == 0 || cursor != 0; step++) {
            cursor = table_scan(&table, cursor, wanted, count_visit, NULL);
            if (step % (400 / wanted) < 2) {
                uint8_t depth = table.depth;
                fill(depth == 0 ? STEADY + random_below(ITEM_COUNT - STEADY) : STEADY);
                growths += table.depth > depth;
            }
            churn(10, 50);
        }
        cr_assert_gt(growths, 0);
        for (struct item *item = items; item < items + ITEM_COUNT; item++) {
            REQUIRE(item->visits == 1 || (item->visits == 0 && !item->pinned), "%s had %d visits",
                    item->text, item->visits);
            item->visits = 0;
        }
    }
}

Test(table, random_choices_reach_every_item_about_equally)
{
    enum { COUNT = 5000, DRAWS_EACH = 100 };
    cr_assert_null(table_random(&table));
    fill(ITEM_COUNT);
    fill(COUNT);
    for (int i = 0; i < COUNT * DRAWS_EACH; i++)
        count_visit(NULL, table_random(&table));
    for (size_t i = 0; i < COUNT; i++)
        REQUIRE(items[i].visits > DRAWS_EACH / 3 && items[i].visits < DRAWS_EACH * 2,
                "%s was drawn %d times", items[i].text, items[i].visits);
}

Test(table, clearing_in_slices_releases_each_item_once)
{
    fill(ITEM_COUNT);
    for (bool done = false; !done;) {
        size_t budget = 1, before = table.count;
        done = table_clear_some(&table, &budget, count_visit, NULL);
        cr_assert_leq(before - table.count, BUCKET_SLOTS);
    }
    check_each_visited_once();
    cr_assert_eq(memory_used(), 0);

    for (size_t i = 0; i < ITEM_COUNT; i++)
        items[i].present = false;
    present_count = 0;
    fill(2000);
    check_against_model();
}

struct sweep {
    int64_t now_ms;
    size_t looked_at;
    size_t due_count;
    struct item *due[ITEM_COUNT];
};

static int64_t collect_if_due(void *context, void *pointer)
{
    struct sweep *sweep = context;
    struct item *item = pointer;
    sweep->looked_at++;
    if (item->due_ms > sweep->now_ms)
        return item->due_ms;
    sweep->due[sweep->due_count++] = item;
    return TABLE_NEVER;
}

static bool sweep_slice(struct sweep *sweep, size_t budget)
{
    bool done = table_sweep(&table, sweep->now_ms, &budget, collect_if_due, sweep);
    while (sweep->due_count > 0)
        set_present(sweep->due[--sweep->due_count], false);
    return done;
}

static void set_due(struct item *item, int64_t due_ms)
{
    if (due_ms < item->due_ms)
        table_note_due(&table, item->hash, item, due_ms);
    item->due_ms = due_ms;
}

Test(table, sweeps_miss_nothing_while_the_table_changes)
{
    static struct sweep sweep;
    for (sweep.now_ms = 1; sweep.now_ms <= 60; sweep.now_ms++) {
        uint64_t percent = sweep.now_ms / 10 % 2 ? 0 : 100;
        do {
            churn(2000, percent);
            for (int i = 0; i < 200; i++) {
                struct item *item = &items[random_below(ITEM_COUNT)];
                if (item->present)
                    set_due(item, sweep.now_ms + 1 + (int64_t)random_below(10));
            }
        } while (!sweep_slice(&sweep, 1 + random_below(2000)));

        for (struct item *item = items; item < items + ITEM_COUNT; item++)
            REQUIRE(!item->present || (item->due_ms > sweep.now_ms && item->due_ms >= table.due_ms),
                    "%s was missed at %d ms", item->text, (int)sweep.now_ms);
    }
    check_against_model();
}

Test(table, a_sweep_reads_only_what_is_near_a_due_item)
{
    static struct sweep sweep = {.now_ms = 100};
    fill(ITEM_COUNT);
    set_due(&items[0], 100);
    set_due(&items[1], 200);
    cr_assert_eq(table.due_ms, 100);

    cr_assert(sweep_slice(&sweep, SIZE_MAX));
    cr_assert(!items[0].present && items[1].present);
    cr_assert_leq(sweep.looked_at, BUCKET_SLOTS);
    cr_assert(sweep_slice(&sweep, SIZE_MAX));
    cr_assert_eq(table.due_ms, 200);
}

Test(table, a_sweep_stops_within_a_segment_and_looks_at_each_item_once)
{
    static struct sweep sweep = {.now_ms = 100};
    fill(ITEM_COUNT);
    for (size_t i = 0; i < ITEM_COUNT; i++)
        set_due(&items[i], 100);
    for (bool done = false; !done;) {
        size_t before = sweep.looked_at;
        done = sweep_slice(&sweep, 1);
        cr_assert_leq(sweep.looked_at - before, 256);
    }
    cr_assert_eq(sweep.looked_at, ITEM_COUNT);
    cr_assert_eq(table.count, 0);
}

Test(bucket, simd_and_portable_matches_agree_with_a_loop)
{
    /* Neighbours of 0x00 and 0x80 are where a borrow or a carry would leak into the next byte. */
    static const uint8_t tags[] = {0x00, 0x01, 0x7f, 0x80, 0x81, 0xfe, 0xff};
    random_seed(1);
    for (int round = 0; round < 50000; round++) {
        struct bucket bucket;
        uint8_t tag = tags[random_below(COUNT_OF(tags))];
        memset(&bucket, tag, sizeof bucket);
        for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++)
            bucket.tags[slot] = tags[random_below(COUNT_OF(tags))];

        uint64_t portable = 0;
        slot_set slots = bucket_match(&bucket, tag);
        for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
            if (bucket.tags[slot] != tag)
                continue;
            portable |= (uint64_t)0x80 << 8 * slot;
            REQUIRE(slots && slot_first(slots) == slot, "Slot %u was missed", slot);
            slots &= slots - 1;
        }
        REQUIRE(!slots, "A slot matched wrongly");
        REQUIRE(bucket_match_portable(bucket.tags, tag) == portable, "The portable match is wrong");
    }
}
