#include "skerry/containers/choice.h"

#include "skerry/base/memory.h"
#include "skerry/base/random.h"

/* A draw costs about as much as this many steps of a walk. */
enum { STEPS_PER_DRAW = 8 };

/* The items of a table, or without one the positions below `size`. */
struct population {
    const struct table *table;
    size_t size;
    choice_visitor *visit;
    void *context;
};

static uintptr_t draw(const struct population *from)
{
    return from->table ? (uintptr_t)table_random(from->table) : random_below(from->size);
}

static void draw_freely(const struct population *from, size_t count)
{
    while (count > 0 && from->visit(from->context, draw(from)))
        count--;
}

/* An open-addressed set of words. It keeps their complements, so that zero marks a free slot. */
struct seen {
    uintptr_t *slots;
    unsigned slot_bits;
};

static bool seen_add(struct seen *seen, uintptr_t word)
{
    size_t mask = ((size_t)1 << seen->slot_bits) - 1;
    size_t index = word * UINT64_C(0x9e3779b97f4a7c15) >> (64 - seen->slot_bits);
    for (; seen->slots[index]; index = (index + 1) & mask)
        if (seen->slots[index] == ~word)
            return false;
    seen->slots[index] = ~word;
    return true;
}

static void draw_distinct(const struct population *from, size_t count)
{
    struct seen seen = {.slot_bits = 65 - (unsigned)__builtin_clzll(count)};
    size_t bytes = sizeof *seen.slots << seen.slot_bits;
    seen.slots = memory_alloc_zeroed(bytes);
    while (count > 0) {
        uintptr_t drawn = draw(from);
        if (!seen_add(&seen, drawn))
            continue;
        if (!from->visit(from->context, drawn))
            break;
        count--;
    }
    memory_free(seen.slots, bytes);
}

/* Takes each element with the chance that the rest of the count gives it (selection sampling). */
static void select_while_walking(const struct population *from, size_t count)
{
    struct table_iterator iterator = {0};
    for (size_t position = 0; count > 0; position++) {
        uintptr_t element = from->table ? (uintptr_t)table_next(from->table, &iterator) : position;
        size_t left = from->size - position;
        if (count < left && random_below(left) >= count)
            continue;
        if (!from->visit(from->context, element))
            break;
        count--;
    }
}

static void choose(const struct population *from, struct choice choice)
{
    if (from->size == 0)
        return;
    if (choice.repeats || choice.count <= 1)
        draw_freely(from, choice.count);
    else if (choice.count <= from->size / STEPS_PER_DRAW)
        draw_distinct(from, choice.count);
    else
        select_while_walking(from, MIN(choice.count, from->size));
}

void choice_of_positions(size_t size, struct choice choice, choice_visitor *visit, void *context)
{
    choose(&(struct population){NULL, size, visit, context}, choice);
}

void choice_of_table(const struct table *table, struct choice choice, choice_visitor *visit,
                     void *context)
{
    choose(&(struct population){table, table->count, visit, context}, choice);
}

/* Turns positions into offsets, reading the sequence once and only as far as it must. */
struct packed_index {
    const struct packed *packed;
    size_t stride;
    choice_visitor *visit;
    void *context;
    size_t known_count;
    uint32_t offsets[PACKED_MAX_COUNT];
};

static bool visit_offset(void *context, uintptr_t position)
{
    struct packed_index *index = context;
    while (index->known_count <= position) {
        size_t offset = index->offsets[index->known_count - 1];
        for (size_t i = 0; i < index->stride; i++)
            packed_next(index->packed, &offset);
        index->offsets[index->known_count++] = (uint32_t)offset;
    }
    return index->visit(index->context, index->offsets[position]);
}

void choice_of_packed(const struct packed *packed, size_t stride, struct choice choice,
                      choice_visitor *visit, void *context)
{
    /* An initializer would clear all the offsets. */
    struct packed_index index;
    index.packed = packed;
    index.stride = stride;
    index.visit = visit;
    index.context = context;
    index.known_count = 1;
    index.offsets[0] = 0;
    choice_of_positions(packed_count(packed) / stride, choice, visit_offset, &index);
}
