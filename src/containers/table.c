#include "skerry/containers/table.h"

#include "skerry/base/memory.h"
#include "skerry/base/random.h"

/* A segment takes the smallest of these sizes that holds its items, and splits when it outgrows the
 * last. The last two are about the square root of 2 apart, so a large table stays between 61% and
 * 87% full: 9 to 13 bytes an item. All are allocator size classes. */
static const uint16_t segment_sizes[] = {1, 2, 4, 8, 16, 32, 56, 80, 112, 160, 224};

enum {
    MAX_BUCKETS = 224,
    FULL_ITEMS_PER_BUCKET = 7,
    MAX_SEGMENT_ITEMS = MAX_BUCKETS * FULL_ITEMS_PER_BUCKET,
    MAX_DEPTH = 24,
    PREFETCH_ITEMS = 16,
    PREFETCH_BUCKETS = 32,
};

#define PLACE_END ((uint64_t)1 << 32)
#define MAX_BUCKET_DUE (((int64_t)1 << 48) - 1)

/* ---- Buckets ---- */

static int64_t bucket_due_ms(const struct bucket *bucket)
{
    return bucket->due ? (int64_t)bucket->due : TABLE_NEVER;
}

static void bucket_set_due(struct bucket *bucket, int64_t due_ms)
{
    int64_t stored = due_ms == TABLE_NEVER ? 0 : MAX(1, MIN(due_ms, MAX_BUCKET_DUE));
    bucket->due = (uint64_t)stored & MAX_BUCKET_DUE;
}

static void note_due(struct segment *segment, struct bucket *bucket, int64_t due_ms)
{
    if (due_ms < bucket_due_ms(bucket))
        bucket_set_due(bucket, due_ms);
    segment->due_ms = MIN(segment->due_ms, due_ms);
}

/* ---- The directory ---- */

static size_t row_count(const struct table *table)
{
    return table->directory ? (size_t)1 << table->depth : 0;
}

static size_t rows_of(const struct table *table, const struct segment *segment)
{
    return (size_t)1 << (table->depth - segment->depth);
}

static uint64_t places_at_depth(unsigned depth)
{
    return PLACE_END >> depth;
}

static uint32_t first_place(uint32_t place, unsigned depth)
{
    return place & ~(uint32_t)(places_at_depth(depth) - 1);
}

/* The row that keeps the segment's count. */
static struct segment *segment_at(const struct table *table, uint32_t place)
{
    return table_row(table, first_place(place, table_row(table, place)->depth));
}

static void install(struct table *table, uint32_t place, const struct segment *segment)
{
    struct segment *rows = table_row(table, first_place(place, segment->depth));
    for (size_t i = 0; i < rows_of(table, segment); i++)
        rows[i] = *segment;
    table->deepest_segments += segment->depth == table->depth;
}

static void set_directory_depth(struct table *table, unsigned depth)
{
    size_t old_count = row_count(table), new_count = (size_t)1 << depth;
    struct segment *rows = memory_alloc(new_count * sizeof *rows);
    table->deepest_segments = 0;
    for (size_t i = 0; i < new_count; i++) {
        rows[i] = table->directory[depth > table->depth ? i / 2 : i * 2];
        table->deepest_segments += rows[i].depth == depth;
    }
    memory_free(table->directory, old_count * sizeof *rows);
    table->allocated_bytes += (new_count - old_count) * sizeof *rows;
    table->directory = rows;
    table->depth = (uint8_t)depth;
}

/* ---- Segments ---- */

static struct segment segment_create(struct table *table, unsigned depth, size_t item_count)
{
    size_t size = 0;
    while (segment_sizes[size] < MAX_BUCKETS &&
           (size_t)segment_sizes[size] * FULL_ITEMS_PER_BUCKET < item_count)
        size++;
    size_t bytes = segment_sizes[size] * sizeof(struct bucket);
    table->allocated_bytes += bytes;
    return (struct segment){
        .buckets = memory_alloc_lines(bytes),
        .due_ms = TABLE_NEVER,
        .bucket_count = segment_sizes[size],
        .depth = (uint8_t)depth,
    };
}

static void segment_free(struct table *table, const struct segment *segment)
{
    size_t bytes = segment->bucket_count * sizeof(struct bucket);
    table->allocated_bytes -= bytes;
    table->deepest_segments -= segment->depth == table->depth;
    memory_free_lines(segment->buckets, bytes);
}

static struct bucket *segment_insert(struct segment *segment, uint64_t hash, const void *item)
{
    for (unsigned index = segment_home(segment, table_place(hash));;
         index = segment_after(segment, index)) {
        struct bucket *bucket = &segment->buckets[index];
        slot_set free_slots = bucket_match(bucket, BUCKET_EMPTY_TAG);
        if (free_slots) {
            bucket->tags[slot_first(free_slots)] = bucket_tag(hash);
            bucket_set_item(bucket, slot_first(free_slots), item);
            segment->count++;
            return bucket;
        }
        bucket->overflow++;
    }
}

struct slot {
    struct bucket *bucket;
    unsigned index;
};

static struct slot segment_locate(const struct segment *segment, uint64_t hash, const void *item)
{
    unsigned index = segment_home(segment, table_place(hash));
    for (unsigned left = segment->bucket_count;; left--, index = segment_after(segment, index)) {
        INVARIANT(left > 0);
        struct bucket *bucket = &segment->buckets[index];
        for (slot_set slots = bucket_match(bucket, bucket_tag(hash)); slots; slots &= slots - 1)
            if (bucket_item(bucket, slot_first(slots)) == item)
                return (struct slot){bucket, slot_first(slots)};
    }
}

/* ---- Resizing: take the items out of one or two segments, and make new ones of them ---- */

struct moving_item {
    void *item;
    uint64_t hash;
    int64_t due_ms; /* its old bucket's bound */
};

struct move {
    size_t count;
    struct moving_item items[MAX_SEGMENT_ITEMS];
};

static void move_out(struct table *table, const struct segment *segment, struct move *move)
{
    size_t first = move->count;
    for (unsigned index = 0; index < segment->bucket_count; index++) {
        const struct bucket *bucket = &segment->buckets[index];
        for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++)
            if (bucket->tags[slot] != BUCKET_EMPTY_TAG)
                move->items[move->count++] = (struct moving_item){.item = bucket_item(bucket, slot),
                                                                  .due_ms = bucket_due_ms(bucket)};
    }
    segment_free(table, segment);

    for (size_t i = first; i < move->count; i++) {
        if (i + PREFETCH_ITEMS < move->count)
            __builtin_prefetch(move->items[i + PREFETCH_ITEMS].item);
        move->items[i].hash = keyhash(table->key_of(move->items[i].item));
    }
}

/* Makes the segment of this depth that covers `place`, with room for one more item. */
static void move_in(struct table *table, const struct move *move, uint32_t place, unsigned depth)
{
    place = first_place(place, depth);
    size_t count = 0;
    for (size_t i = 0; i < move->count; i++)
        count += first_place(table_place(move->items[i].hash), depth) == place;

    struct segment segment = segment_create(table, depth, count + 1);
    for (size_t i = 0; i < move->count; i++) {
        const struct moving_item *moving = &move->items[i];
        if (first_place(table_place(moving->hash), depth) == place)
            note_due(&segment, segment_insert(&segment, moving->hash, moving->item),
                     moving->due_ms);
    }
    install(table, place, &segment);
}

/* Gives the segment at `place` the size that suits its items, splitting it if there is none. */
static NO_INLINE void resize(struct table *table, uint32_t place)
{
    const struct segment *segment = segment_at(table, place);
    unsigned depth = segment->depth;
    struct move move;
    move.count = 0;
    move_out(table, segment, &move);

    if (move.count == MAX_SEGMENT_ITEMS) {
        INVARIANT(depth < MAX_DEPTH);
        if (depth++ == table->depth)
            set_directory_depth(table, depth);
        move_in(table, &move, place ^ (uint32_t)places_at_depth(depth), depth);
    }
    move_in(table, &move, place, depth);
}

static NO_INLINE void merge(struct table *table, uint32_t place, const struct segment *segment,
                            const struct segment *sibling)
{
    struct move move;
    move.count = 0;
    move_out(table, segment, &move);
    move_out(table, sibling, &move);
    move_in(table, &move, place, segment->depth - 1U);
    while (table->deepest_segments == 0)
        set_directory_depth(table, table->depth - 1U);
}

/* Both thresholds are far from those of growth, so that a steady table does not go to and fro. */
static void shrink_if_sparse(struct table *table, uint32_t place, const struct segment *segment)
{
    if (segment->depth > 0 && segment->count <= MAX_SEGMENT_ITEMS / 4) {
        const struct segment *sibling =
            segment_at(table, place ^ (uint32_t)places_at_depth(segment->depth));
        if (sibling->depth == segment->depth &&
            segment->count + sibling->count <= MAX_SEGMENT_ITEMS / 4) {
            merge(table, place, segment, sibling);
            return;
        }
    }
    if (segment->count < segment->bucket_count && segment->bucket_count > 1)
        resize(table, place);
}

static void free_directory(struct table *table)
{
    memory_free(table->directory, row_count(table) * sizeof(struct segment));
    table_init(table, table->key_of);
}

/* ---- Items ---- */

void table_init(struct table *table, table_key_reader *key_of)
{
    *table = (struct table){.key_of = key_of, .due_ms = TABLE_NEVER, .sweep_due_ms = TABLE_NEVER};
}

void *table_find(const struct table *table, uint64_t hash, struct bytes key)
{
    return table_find_with(table, hash, key, table->key_of);
}

void table_insert(struct table *table, uint64_t hash, void *item)
{
    if (UNLIKELY(!table->directory)) {
        table->directory = memory_alloc(sizeof(struct segment));
        table->allocated_bytes = sizeof(struct segment);
        struct segment first = segment_create(table, 0, 1);
        install(table, 0, &first);
    }
    struct segment *segment = segment_at(table, table_place(hash));
    while (UNLIKELY(segment->count == segment->bucket_count * FULL_ITEMS_PER_BUCKET)) {
        resize(table, table_place(hash));
        segment = segment_at(table, table_place(hash));
    }
    segment_insert(segment, hash, item);
    table->count++;
}

void table_remove(struct table *table, uint64_t hash, const void *item)
{
    struct segment *segment = segment_at(table, table_place(hash));
    struct slot slot = segment_locate(segment, hash, item);
    slot.bucket->tags[slot.index] = BUCKET_EMPTY_TAG;
    for (unsigned index = segment_home(segment, table_place(hash));
         &segment->buckets[index] != slot.bucket; index = segment_after(segment, index))
        segment->buckets[index].overflow--;
    segment->count--;

    if (--table->count == 0)
        table_clear(table, NULL, NULL);
    else
        shrink_if_sparse(table, table_place(hash), segment);
}

void table_replace(struct table *table, uint64_t hash, const void *old_item, void *item)
{
    struct slot slot = segment_locate(table_row(table, table_place(hash)), hash, old_item);
    bucket_set_item(slot.bucket, slot.index, item);
}

/* Draws slots until one is in use. That is uniform within a segment, and a segment is drawn by its
 * share of all places, which is its expected share of the items. */
void *table_random(const struct table *table)
{
    if (table->count == 0)
        return NULL;
    for (;;) {
        uint64_t bits = random_next();
        const struct segment *segment = table_row(table, table_place(bits));
        const struct bucket *bucket = &segment->buckets[segment_home(segment, table_place(bits))];
        if (bucket->tags[bits % BUCKET_SLOTS] != BUCKET_EMPTY_TAG)
            return bucket_item(bucket, bits % BUCKET_SLOTS);
    }
}

/* ---- Walks ---- */

/* GCC drops a call to a function that only prefetches. */
static ALWAYS_INLINE void prefetch_items(const struct bucket *bucket)
{
    for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++)
        if (bucket->tags[slot] != BUCKET_EMPTY_TAG)
            __builtin_prefetch(bucket_item(bucket, slot));
}

/* The first place whose home is past bucket `index` of the segment that covers `place`. */
static uint64_t place_after_bucket(const struct segment *segment, uint32_t place, unsigned index)
{
    uint64_t scaled = (index + 1) * places_at_depth(segment->depth);
    return first_place(place, segment->depth) +
           (scaled + segment->bucket_count - 1) / segment->bucket_count;
}

struct scan {
    table_visitor *visit;
    void *context;
    uint64_t place; /* where it goes on */
    size_t visited;
};

/* Visits the items whose homes are the next `homes` buckets, wherever they overflowed to. */
static void scan_homes(const struct table *table, struct scan *scan, size_t homes)
{
    uint32_t from = (uint32_t)scan->place;
    const struct segment *segment = table_row(table, from);
    unsigned index = segment_home(segment, from);
    homes = MIN(MIN(homes, PREFETCH_BUCKETS), segment->bucket_count - index);
    scan->place = place_after_bucket(segment, from, index + (unsigned)homes - 1);

    for (size_t i = 0; i < homes; i++)
        prefetch_items(&segment->buckets[index + i]);
    for (size_t read = 1; read <= segment->bucket_count; read++) {
        const struct bucket *bucket = &segment->buckets[index];
        index = segment_after(segment, index);
        if (read >= homes && bucket->overflow > 0)
            prefetch_items(&segment->buckets[index]);
        for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
            if (bucket->tags[slot] == BUCKET_EMPTY_TAG)
                continue;
            void *item = bucket_item(bucket, slot);
            uint32_t place = table_place(keyhash(table->key_of(item)));
            if (place >= from && place < scan->place) {
                scan->visit(scan->context, item);
                scan->visited++;
            }
        }
        if (read >= homes && bucket->overflow == 0)
            break;
    }
}

uint32_t table_scan(const struct table *table, uint32_t cursor, size_t wanted, table_visitor *visit,
                    void *context)
{
    if (table->count == 0)
        return 0;
    /* A table that fits in one reply ends in it. */
    if (table->count <= wanted)
        wanted = SIZE_MAX;
    struct scan scan = {visit, context, cursor, 0};
    while (scan.place < PLACE_END && scan.visited < wanted)
        scan_homes(table, &scan, MAX(1, (wanted - scan.visited) / FULL_ITEMS_PER_BUCKET));
    return (uint32_t)scan.place;
}

void *table_next(const struct table *table, struct table_iterator *iterator)
{
    while (iterator->row < row_count(table)) {
        const struct segment *segment = &table->directory[iterator->row];
        for (; iterator->bucket < segment->bucket_count; iterator->bucket++, iterator->slot = 0) {
            const struct bucket *bucket = &segment->buckets[iterator->bucket];
            if (iterator->slot == 0 && iterator->bucket + 2 < segment->bucket_count)
                prefetch_items(bucket + 2);
            for (; iterator->slot < BUCKET_SLOTS; iterator->slot++)
                if (bucket->tags[iterator->slot] != BUCKET_EMPTY_TAG)
                    return bucket_item(bucket, iterator->slot++);
        }
        *iterator = (struct table_iterator){.row = iterator->row + rows_of(table, segment)};
    }
    return NULL;
}

size_t table_allocated_bytes(const struct table *table)
{
    size_t directory_bytes = row_count(table) * sizeof(struct segment);
    size_t slack_bytes =
        table->directory ? memory_size_class(directory_bytes) - directory_bytes : 0;
    return table->allocated_bytes + slack_bytes;
}

size_t table_item_bytes(const struct table *table, size_t samples,
                        size_t (*size_of)(const void *item))
{
    size_t bytes = 0, sampled = 0;
    struct table_iterator iterator = {0};
    for (const void *item; sampled < samples && (item = table_next(table, &iterator)); sampled++)
        bytes += memory_size_class(size_of(item));
    return memory_extrapolate(bytes, sampled, table->count);
}

/* Takes them out of their slots, so that a later call goes on with the rest. */
static void release_items(struct table *table, struct segment *segment, size_t *budget,
                          table_visitor *release, void *context)
{
    for (unsigned index = 0; *budget > 0 && index < segment->bucket_count; index++) {
        struct bucket *bucket = &segment->buckets[index];
        if (index + 2 < segment->bucket_count)
            prefetch_items(bucket + 2);
        for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
            if (bucket->tags[slot] == BUCKET_EMPTY_TAG)
                continue;
            release(context, bucket_item(bucket, slot));
            bucket->tags[slot] = BUCKET_EMPTY_TAG;
            segment->count--;
            table->count--;
            *budget -= *budget > 0;
        }
    }
}

/* Frees segments from the last to the first, and keeps its position in `sweep_place`. */
bool table_clear_some(struct table *table, size_t *budget, table_visitor *release, void *context)
{
    if (!table->directory)
        return true;
    if (table->directory[row_count(table) - 1].buckets)
        table->sweep_place = 0;
    do {
        if (*budget == 0)
            return false;
        uint32_t last_place = table->sweep_place - 1;
        struct segment *segment = segment_at(table, last_place);
        if (release) {
            release_items(table, segment, budget, release, context);
            if (segment->count > 0)
                return false;
        }
        *budget -= MIN(*budget, segment->count + 1U);
        table->count -= segment->count;
        table->sweep_place = first_place(last_place, segment->depth);
        segment_free(table, segment);
        table_row(table, last_place)->buckets = NULL;
    } while (table->sweep_place != 0);
    free_directory(table);
    return true;
}

void table_clear(struct table *table, table_visitor *release, void *context)
{
    size_t budget = SIZE_MAX;
    table_clear_some(table, &budget, release, context);
}

/* ---- Due times ---- */

void table_note_due(struct table *table, uint64_t hash, const void *item, int64_t due_ms)
{
    if (due_ms == TABLE_NEVER)
        return;
    struct segment *segment = segment_at(table, table_place(hash));
    note_due(segment, segment_locate(segment, hash, item).bucket, due_ms);
    table->due_ms = MIN(table->due_ms, due_ms);
    table->sweep_due_ms = MIN(table->sweep_due_ms, due_ms);
}

/* Returns how many items it looked at. */
static size_t sweep_bucket(struct bucket *bucket, table_sweeper *sweep, void *context)
{
    size_t swept = 0;
    int64_t earliest_ms = TABLE_NEVER;
    for (unsigned slot = 0; slot < BUCKET_SLOTS; slot++) {
        if (bucket->tags[slot] == BUCKET_EMPTY_TAG)
            continue;
        int64_t due_ms = sweep(context, bucket_item(bucket, slot));
        earliest_ms = MIN(earliest_ms, due_ms);
        swept++;
    }
    bucket_set_due(bucket, earliest_ms);
    return swept;
}

static ALWAYS_INLINE void prefetch_due_items(const struct bucket *buckets, size_t count,
                                             int64_t now_ms)
{
    for (size_t i = 0; i < count; i++)
        if (bucket_due_ms(&buckets[i]) <= now_ms)
            prefetch_items(&buckets[i]);
}

/* Returns false if the budget ends first. The next call then finds those buckets no longer due. */
static bool sweep_segment(struct segment *segment, int64_t now_ms, size_t *budget,
                          table_sweeper *sweep, void *context)
{
    int64_t due_ms = TABLE_NEVER;
    for (unsigned index = 0; index < segment->bucket_count; index++) {
        struct bucket *bucket = &segment->buckets[index];
        if (index % PREFETCH_BUCKETS == 0) {
            if (*budget == 0)
                return false;
            prefetch_due_items(bucket, MIN(segment->bucket_count - index, PREFETCH_BUCKETS),
                               now_ms);
        }
        if (bucket_due_ms(bucket) <= now_ms) {
            size_t swept = sweep_bucket(bucket, sweep, context);
            *budget -= MIN(*budget, swept);
        }
        due_ms = MIN(due_ms, bucket_due_ms(bucket));
    }
    segment->due_ms = due_ms;
    return true;
}

bool table_sweep(struct table *table, int64_t now_ms, size_t *budget, table_sweeper *sweep,
                 void *context)
{
    if (!table->directory)
        return true;
    do {
        if (*budget == 0)
            return false;
        struct segment *segment = segment_at(table, table->sweep_place);
        size_t cost = 1;
        if (segment->due_ms <= now_ms) {
            if (!sweep_segment(segment, now_ms, budget, sweep, context))
                return false;
            cost += segment->bucket_count / BUCKET_SLOTS;
        }
        *budget -= MIN(*budget, cost);
        table->sweep_due_ms = MIN(table->sweep_due_ms, segment->due_ms);
        table->sweep_place = (uint32_t)(first_place(table->sweep_place, segment->depth) +
                                        places_at_depth(segment->depth));
    } while (table->sweep_place != 0);
    table->due_ms = table->sweep_due_ms;
    table->sweep_due_ms = TABLE_NEVER;
    return true;
}

uint32_t table_scan_timed(struct table *table, uint32_t cursor, size_t wanted, size_t *cost,
                          table_sweeper *sweep, void *context)
{
    ++*cost;
    if (!table->directory)
        return 0;
    struct segment *segment = segment_at(table, cursor);
    unsigned end = segment->bucket_count;
    if (segment->due_ms == TABLE_NEVER)
        return (uint32_t)place_after_bucket(segment, cursor, end - 1);

    unsigned index = segment_home(segment, cursor);
    for (size_t swept = 0; index < end && swept < wanted; index++) {
        struct bucket *bucket = &segment->buckets[index];
        if (index + 2 < end && bucket[2].due)
            prefetch_items(bucket + 2);
        if (bucket->due)
            swept += sweep_bucket(bucket, sweep, context);
    }
    if (index == end) {
        *cost += end / BUCKET_SLOTS;
        segment->due_ms = TABLE_NEVER;
        for (unsigned i = 0; i < end; i++)
            segment->due_ms = MIN(segment->due_ms, bucket_due_ms(&segment->buckets[i]));
    }
    return (uint32_t)place_after_bucket(segment, cursor, index - 1);
}
