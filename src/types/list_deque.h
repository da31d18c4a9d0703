/* The large form of a list: a ring of blocks, none of them empty.
 *
 *     slots:  | 9, block | 14, block |  unused  | -3, block | 2, block |
 *                                                 ^ head
 *
 * Each slot has the position of its block's first element. Only differences between positions
 * matter, so a change at either end of the list touches one slot, and an index is found by binary
 * search. A change in the middle renumbers the slots on its shorter side.
 *
 * The functions are those of list.h. They may leave the deque without blocks. */
#pragma once

#include "list_block.h"

struct list_slot {
    uint64_t position; /* wraps around */
    struct list_block *block;
};

struct list_deque {
    size_t length; /* in elements */
    size_t block_count;
    size_t head;
    size_t capacity; /* a power of two */
    struct list_slot *slots;
};

/* Slots are numbered from the front of the list. */
static inline struct list_slot *list_deque_slot(const struct list_deque *deque, size_t slot)
{
    return &deque->slots[(deque->head + slot) & (deque->capacity - 1)];
}

static inline struct list_slot *list_deque_end(const struct list_deque *deque, enum list_end end)
{
    return list_deque_slot(deque, end == LIST_FRONT ? 0 : deque->block_count - 1);
}

/* Takes over its first block. */
struct list_deque *list_deque_create(struct list_block *block);
struct list_deque *list_deque_copy(const struct list_deque *deque);

/* Frees a deque of at most one block, and returns that block or NULL. */
struct list_block *list_deque_unwrap(struct list_deque *deque);

/* As in a value_class. */
size_t list_deque_allocated_bytes(const struct list_deque *deque, size_t samples);
bool list_deque_free_some(struct list_deque *deque, size_t *budget);

/* Returns the slot that holds `*index`, and makes that an index within the slot's block. */
size_t list_deque_find(const struct list_deque *deque, size_t *index);

void list_deque_push(struct list_deque *deque, enum list_end end, struct list_element element,
                     struct list_limits limits);
void list_deque_drop(struct list_deque *deque, enum list_end end, size_t count);
void list_deque_insert(struct list_deque *deque, size_t index, struct bytes element,
                       struct list_limits limits);
void list_deque_replace(struct list_deque *deque, size_t index, struct bytes element,
                        struct list_limits limits);
size_t list_deque_remove_equal(struct list_deque *deque, struct bytes unwanted, enum list_end from,
                               size_t most, struct list_limits limits);
