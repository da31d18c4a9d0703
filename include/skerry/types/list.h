/* A list of byte strings: one block while it is small, a deque of blocks when it is large.
 *
 * Pushing and dropping at either end take amortized constant time. Finding an index takes a binary
 * search over the blocks and a walk within one. Elements passed in must not be views of the same
 * list, and views of a list last until it next changes. */
#pragma once

#include "skerry/types/value.h"

enum list_end { LIST_FRONT, LIST_BACK };

/* The most that one block holds. */
struct list_limits {
    uint32_t block_bytes;
    uint32_t block_elements;
};

/* From list-max-listpack-size: an element count, or -1 to -5 for blocks of 4 to 64 KiB. */
static inline struct list_limits list_limits_for(int64_t setting)
{
    if (setting < 0)
        return (struct list_limits){2048U << (setting < -5 ? 5 : -setting), UINT32_MAX};
    return (struct list_limits){8192, setting > UINT32_MAX ? UINT32_MAX : (uint32_t)setting};
}

struct list_element {
    struct bytes bytes;
    struct blob *blob; /* holds the bytes of an element that is too large for a block, else NULL */
};

extern const struct value_class list_class;

size_t list_length(const struct list *list);

void list_push(struct list *list, enum list_end end, struct bytes element,
               struct list_limits limits);

/* The list must not be empty. */
struct list_element list_peek(const struct list *list, enum list_end end);

/* `count` is at most the length. */
void list_drop(struct list *list, enum list_end end, size_t count, struct list_limits limits);

/* Moves one element. `source` must not be empty, and may be `target`. */
void list_move(struct list *source, enum list_end from, struct list *target, enum list_end to,
               struct list_limits limits);

/* The new element gets `index`, which is at most the length. */
void list_insert(struct list *list, size_t index, struct bytes element, struct list_limits limits);

/* `index` is less than the length. */
void list_replace(struct list *list, size_t index, struct bytes element, struct list_limits limits);

/* Removes up to `most` elements that equal `unwanted`, those nearest to `from` first, and returns
 * how many it removed. */
size_t list_remove_equal(struct list *list, struct bytes unwanted, enum list_end from, size_t most,
                         struct list_limits limits);

struct list_iterator {
    const struct list_deque *deque; /* NULL if the list is one block */
    const struct list_block *block; /* NULL at the end */
    size_t slot;
    size_t offset;
    enum list_end from;
};

/* Walks away from the end `from`, after skipping that many elements. */
struct list_iterator list_iterate(const struct list *list, enum list_end from, size_t skipped);

/* Returns false at the other end. */
bool list_next(struct list_iterator *iterator, struct list_element *element);
