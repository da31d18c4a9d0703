#include "list_deque.h"

#include "skerry/base/memory.h"

enum { MIN_SLOTS = 4 };

/* ---- The ring ---- */

static void resize(struct list_deque *deque, size_t capacity)
{
    struct list_slot *slots = memory_alloc(capacity * sizeof *slots);
    for (size_t i = 0; i < deque->block_count; i++)
        slots[i] = *list_deque_slot(deque, i);
    memory_free(deque->slots, deque->capacity * sizeof *slots);
    deque->slots = slots;
    deque->capacity = capacity;
    deque->head = 0;
}

/* Adds a slot before slot `at`. Its position is left to the caller. */
static struct list_slot *add_slot(struct list_deque *deque, size_t at, struct list_block *block)
{
    if (deque->block_count == deque->capacity)
        resize(deque, MAX(2 * deque->capacity, MIN_SLOTS));
    if (at < deque->block_count - at) {
        deque->head--;
        for (size_t i = 0; i < at; i++)
            *list_deque_slot(deque, i) = *list_deque_slot(deque, i + 1);
    } else {
        for (size_t i = deque->block_count; i > at; i--)
            *list_deque_slot(deque, i) = *list_deque_slot(deque, i - 1);
    }
    deque->block_count++;
    struct list_slot *slot = list_deque_slot(deque, at);
    *slot = (struct list_slot){.block = block};
    return slot;
}

static void remove_slots(struct list_deque *deque, size_t at, size_t count)
{
    if (count == 0)
        return;
    deque->block_count -= count;
    if (at < deque->block_count - at) {
        for (size_t i = at; i-- > 0;)
            *list_deque_slot(deque, i + count) = *list_deque_slot(deque, i);
        deque->head += count;
    } else {
        for (size_t i = at; i < deque->block_count; i++)
            *list_deque_slot(deque, i) = *list_deque_slot(deque, i + count);
    }
    size_t capacity = deque->capacity;
    while (capacity > MIN_SLOTS && deque->block_count <= capacity / 4)
        capacity /= 2;
    if (capacity != deque->capacity)
        resize(deque, capacity);
}

static uint64_t position_after(const struct list_slot *slot)
{
    return slot->position + slot->block->count;
}

/* Gives positions to the slots in [low, high), and to those on one side as far as they are off. */
static void renumber(struct list_deque *deque, size_t low, size_t high)
{
    if (low < deque->block_count - high) {
        for (size_t i = high; i-- > 0;) {
            struct list_slot *slot = list_deque_slot(deque, i);
            uint64_t position = list_deque_slot(deque, i + 1)->position - slot->block->count;
            if (i < low && slot->position == position)
                return;
            slot->position = position;
        }
        return;
    }
    for (size_t i = low; i < deque->block_count; i++) {
        struct list_slot *slot = list_deque_slot(deque, i);
        uint64_t position = i > 0 ? position_after(list_deque_slot(deque, i - 1)) : 0;
        if (i >= high && slot->position == position)
            return;
        slot->position = position;
    }
}

/* After changes to the blocks in [low, high): frees empty ones, merges small neighbours, and puts
 * the positions right. */
static void tidy(struct list_deque *deque, size_t low, size_t high, struct list_limits limits)
{
    low -= low > 0;
    high += high < deque->block_count;
    size_t kept = low;
    for (size_t i = low; i < high; i++) {
        struct list_block *block = list_deque_slot(deque, i)->block;
        struct list_slot *last = kept > low ? list_deque_slot(deque, kept - 1) : NULL;
        if (block->count == 0)
            list_block_free(block);
        else if (last && list_block_can_merge(last->block, block, limits))
            last->block = list_block_merge(last->block, block);
        else
            list_deque_slot(deque, kept++)->block = list_block_shrink(block);
    }
    remove_slots(deque, kept, high - kept);
    renumber(deque, low, kept);
}

size_t list_deque_find(const struct list_deque *deque, size_t *index)
{
    uint64_t origin = list_deque_slot(deque, 0)->position;
    size_t low = 0, high = deque->block_count;
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        if (list_deque_slot(deque, middle)->position - origin <= *index)
            low = middle;
        else
            high = middle;
    }
    *index -= list_deque_slot(deque, low)->position - origin;
    return low;
}

/* ---- Life cycle ---- */

struct list_deque *list_deque_create(struct list_block *block)
{
    struct list_deque *deque = memory_alloc(sizeof *deque);
    *deque = (struct list_deque){.length = block->count};
    add_slot(deque, 0, block);
    return deque;
}

struct list_deque *list_deque_copy(const struct list_deque *deque)
{
    struct list_deque *copy = memory_alloc(sizeof *copy);
    *copy = *deque;
    copy->slots = memory_alloc(copy->capacity * sizeof *copy->slots);
    for (size_t i = 0; i < deque->block_count; i++) {
        const struct list_slot *slot = list_deque_slot(deque, i);
        *list_deque_slot(copy, i) =
            (struct list_slot){slot->position, list_block_copy(slot->block)};
    }
    return copy;
}

struct list_block *list_deque_unwrap(struct list_deque *deque)
{
    struct list_block *block = deque->block_count ? list_deque_slot(deque, 0)->block : NULL;
    memory_free(deque->slots, deque->capacity * sizeof *deque->slots);
    memory_free(deque, sizeof *deque);
    return block;
}

size_t list_deque_allocated_bytes(const struct list_deque *deque, size_t samples)
{
    size_t sampled = MIN(samples, deque->block_count), bytes = 0;
    for (size_t i = 0; i < sampled; i++)
        bytes += list_block_allocated_bytes(list_deque_slot(deque, i)->block);
    return memory_size_class(sizeof *deque) + deque->capacity * sizeof *deque->slots +
           memory_extrapolate(bytes, sampled, deque->block_count);
}

bool list_deque_free_some(struct list_deque *deque, size_t *budget)
{
    for (; deque->block_count > 0; --*budget) {
        if (*budget == 0)
            return false;
        list_block_free(list_deque_slot(deque, --deque->block_count)->block);
    }
    list_deque_unwrap(deque);
    return true;
}

/* ---- The ends ---- */

static NO_INLINE void push_block(struct list_deque *deque, enum list_end end,
                                 struct list_element element, struct list_limits limits)
{
    /* The block before the one that just filled is done growing. Fitting the newer one instead
     * would copy it again and again while the length hovers at a block's edge. */
    if (deque->block_count > 2) {
        struct list_slot *settled =
            list_deque_slot(deque, end == LIST_FRONT ? 1 : deque->block_count - 2);
        settled->block = list_block_fit(settled->block);
    }
    struct list_slot full = *list_deque_end(deque, end);
    struct list_block *block = list_block_create(element, end, list_block_used(full.block), limits);
    if (end == LIST_FRONT)
        add_slot(deque, 0, block)->position = full.position - 1;
    else
        add_slot(deque, deque->block_count, block)->position = position_after(&full);
}

void list_deque_push(struct list_deque *deque, enum list_end end, struct list_element element,
                     struct list_limits limits)
{
    struct list_slot *slot = list_deque_end(deque, end);
    deque->length++;
    if (LIKELY(list_block_accepts(slot->block, element.bytes, limits))) {
        slot->block = list_block_push(slot->block, end, element.bytes);
        slot->position -= end == LIST_FRONT;
    } else {
        push_block(deque, end, element, limits);
    }
}

void list_deque_drop(struct list_deque *deque, enum list_end end, size_t count)
{
    deque->length -= count;
    while (count > 0) {
        struct list_slot *slot = list_deque_end(deque, end);
        if (LIKELY(count < slot->block->count)) {
            list_block_drop(slot->block, end, count);
            slot->position += end == LIST_FRONT ? count : 0;
            return;
        }
        count -= slot->block->count;
        list_block_free(slot->block);
        remove_slots(deque, end == LIST_FRONT ? 0 : deque->block_count - 1, 1);
    }
}

/* ---- The middle ---- */

/* If the block has no room, it is cut there and the element gets a block of its own, which tidying
 * merges with whichever side can take it. */
static void insert_in_block(struct list_deque *deque, size_t at, size_t index, struct bytes element,
                            struct list_limits limits)
{
    struct list_block *block = list_deque_slot(deque, at)->block;
    size_t high = at + 1;
    if (list_block_accepts(block, element, limits)) {
        list_deque_slot(deque, at)->block = list_block_insert(block, index, element);
    } else {
        if (index > 0 && index < block->count)
            add_slot(deque, high++, list_block_split(block, index));
        add_slot(deque, index > 0 ? at + 1 : at,
                 list_block_create((struct list_element){element}, LIST_BACK, 0, limits));
        high++;
    }
    tidy(deque, at, high, limits);
}

void list_deque_insert(struct list_deque *deque, size_t index, struct bytes element,
                       struct list_limits limits)
{
    size_t at = list_deque_find(deque, &index);
    insert_in_block(deque, at, index, element, limits);
    deque->length++;
}

void list_deque_replace(struct list_deque *deque, size_t index, struct bytes element,
                        struct list_limits limits)
{
    size_t at = list_deque_find(deque, &index);
    struct list_block *block = list_deque_slot(deque, at)->block;
    if (list_block_overwrite(block, index, element))
        return;
    list_block_erase(block, index);
    insert_in_block(deque, at, index, element, limits);
}

size_t list_deque_remove_equal(struct list_deque *deque, struct bytes unwanted, enum list_end from,
                               size_t most, struct list_limits limits)
{
    size_t removed = 0, low = SIZE_MAX, high = 0;
    for (size_t i = 0; i < deque->block_count && removed < most; i++) {
        size_t at = from == LIST_FRONT ? i : deque->block_count - 1 - i;
        struct list_block *block = list_deque_slot(deque, at)->block;
        size_t count = list_block_remove_equal(block, unwanted, from, most - removed);
        if (count > 0) {
            removed += count;
            low = MIN(low, at);
            high = MAX(high, at + 1);
        }
    }
    if (removed > 0)
        tidy(deque, low, high, limits);
    deque->length -= removed;
    return removed;
}
