/* A run of list elements in one allocation, with free room on both sides.
 *
 *     | header | room | element | element | ... | room |
 *                     ^ start                   ^ end  ^ capacity
 *
 * An element has its length on both sides, so that it can be read from either:
 *
 *     short   | length | bytes | length |                 one byte each, up to 253
 *     long    | 254 | length | bytes | length | 254 |     two bytes each
 *     huge    | 255 | address of a blob | 255 |           always alone in its block
 *
 * Functions that return a block may have moved the one they were given. */
#pragma once

#include "skerry/base/compiler.h"
#include "skerry/types/list.h"

enum { LIST_TAG_LONG = 254, LIST_TAG_HUGE = 255 };

enum {
    LIST_SHORT_MARGIN = 1,
    LIST_LONG_MARGIN = 1 + sizeof(uint16_t),
    LIST_HUGE_SIZE = 2 + sizeof(void *),
};

struct list_block {
    uint32_t start, end, capacity; /* offsets into `data` */
    uint32_t count;
    unsigned char data[];
};

static inline size_t list_block_used(const struct list_block *block)
{
    return block->end - block->start;
}

static inline size_t list_block_edge(const struct list_block *block, enum list_end end)
{
    return end == LIST_FRONT ? block->start : block->end;
}

static inline bool list_block_is_huge(const struct list_block *block)
{
    return block->count == 1 && block->data[block->start] == LIST_TAG_HUGE;
}

static inline size_t list_encoded_size(struct bytes element)
{
    size_t margin = element.size < LIST_TAG_LONG ? LIST_SHORT_MARGIN : LIST_LONG_MARGIN;
    return element.size + 2 * margin;
}

/* Whether one block may hold `count` elements that take `used` bytes. One element always counts as
 * few enough. */
static inline bool list_limits_allow(struct list_limits limits, size_t used, size_t count)
{
    return sizeof(struct list_block) + used <= limits.block_bytes &&
           (count <= limits.block_elements || count == 1);
}

static inline bool list_block_accepts(const struct list_block *block, struct bytes element,
                                      struct list_limits limits)
{
    return list_limits_allow(limits, list_block_used(block) + list_encoded_size(element),
                             block->count + 1) &&
           !list_block_is_huge(block);
}

/* Returns the element next to `*offset` on the side away from `from`, and steps over it. */
static ALWAYS_INLINE struct list_element list_block_step(const struct list_block *block,
                                                         enum list_end from, size_t *offset)
{
    bool forward = from == LIST_FRONT;
    const unsigned char *edge = block->data + *offset;
    size_t size = forward ? edge[0] : edge[-1];
    size_t margin = LIST_SHORT_MARGIN;
    if (UNLIKELY(size == LIST_TAG_HUGE)) {
        void *blob;
        memcpy(&blob, block->data + block->start + 1, sizeof blob);
        *offset = forward ? block->end : block->start;
        return (struct list_element){blob_bytes(blob), blob};
    }
    if (UNLIKELY(size == LIST_TAG_LONG)) {
        uint16_t length;
        memcpy(&length, forward ? edge + 1 : edge - LIST_LONG_MARGIN, sizeof length);
        size = length;
        margin = LIST_LONG_MARGIN;
    }
    *offset = forward ? *offset + size + 2 * margin : *offset - size - 2 * margin;
    const unsigned char *bytes = forward ? edge + margin : edge - margin - size;
    return (struct list_element){{(const char *)bytes, size}, NULL};
}

/* The offset of the element at `index`, or the end if that is the count. */
size_t list_block_seek(const struct list_block *block, size_t index);

/* A block of one element, with room for about `expected_bytes` in all toward `growing_end`. */
struct list_block *list_block_create(struct list_element element, enum list_end growing_end,
                                     size_t expected_bytes, struct list_limits limits);
struct list_block *list_block_copy(const struct list_block *block);

/* With the blob of a huge element. */
size_t list_block_allocated_bytes(const struct list_block *block);

/* `block` may be NULL. */
void list_block_free(struct list_block *block);

/* For both, the block must accept the element. */
struct list_block *list_block_push(struct list_block *block, enum list_end end,
                                   struct bytes element);
struct list_block *list_block_insert(struct list_block *block, size_t index, struct bytes element);

/* Overwrites the element at `index` if the new one is as long, and says whether it was. */
bool list_block_overwrite(struct list_block *block, size_t index, struct bytes element);

/* `count` is less than the block's. */
void list_block_drop(struct list_block *block, enum list_end end, size_t count);

/* These two may leave the block empty. The second is like list_remove_equal. */
void list_block_erase(struct list_block *block, size_t index);
size_t list_block_remove_equal(struct list_block *block, struct bytes unwanted, enum list_end from,
                               size_t most);

/* Moves the elements from `index` on to a new block. Neither part may be empty. */
struct list_block *list_block_split(struct list_block *block, size_t index);

bool list_block_can_merge(const struct list_block *front, const struct list_block *back,
                          struct list_limits limits);

/* Returns one block in place of both. */
struct list_block *list_block_merge(struct list_block *front, struct list_block *back);

/* Gives back all spare room. */
struct list_block *list_block_fit(struct list_block *block);

/* Gives back spare room if the block is mostly that. */
static inline struct list_block *list_block_shrink(struct list_block *block)
{
    enum { WORTHWHILE_BYTES = 256 };
    bool is_sparse = block->capacity > 3 * list_block_used(block) + WORTHWHILE_BYTES;
    return UNLIKELY(is_sparse) ? list_block_fit(block) : block;
}
