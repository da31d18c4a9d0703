/* A counted B+ tree of items, ordered by score and then by member. An item's *rank* is the number
 * of items before it; going from one to the other takes O(log n) in both directions.
 *
 * The tree owns its items. They never move, so a table may point at them. No score is NaN, and no
 * two items are equal. A zeroed tree is empty and owns nothing. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"
#include "skerry/base/compiler.h"

enum { BTREE_NODE_ENTRIES = 63, BTREE_LONG_MEMBER = UINT8_MAX };

struct btree_item {
    double score;
    uint8_t size; /* BTREE_LONG_MEMBER means that `data` starts with the size, as a size_t */
    char data[];
};

/* A leaf, and the start of a branch. */
struct btree_node {
    double scores[BTREE_NODE_ENTRIES];
    size_t count;
    struct btree_item *items[BTREE_NODE_ENTRIES];
};

struct btree {
    struct btree_node *root;
    size_t count;
    size_t allocated_bytes; /* nodes and items */
    unsigned height;        /* levels above the leaves */
};

static inline struct bytes btree_member(const struct btree_item *item)
{
    if (LIKELY(item->size != BTREE_LONG_MEMBER))
        return (struct bytes){item->data, item->size};
    size_t size;
    memcpy(&size, item->data, sizeof size);
    return (struct bytes){item->data + sizeof size, size};
}

/* Adds an item with a copy of `member`. */
struct btree_item *btree_insert(struct btree *tree, double score, struct bytes member);

/* These three need an item of this tree. */
void btree_remove(struct btree *tree, struct btree_item *item);
void btree_rescore(struct btree *tree, struct btree_item *item, double score);
size_t btree_rank(const struct btree *tree, const struct btree_item *item);

/* Removes `count` items from `rank` on, which must all exist. */
void btree_remove_ranks(struct btree *tree, size_t rank, size_t count);

/* How many items have a lower score, or also an equal one. */
size_t btree_count_below_score(const struct btree *tree, double score, bool or_equal);

/* The same by member, for a tree whose scores are all equal. In any other it is some number up to
 * the tree's count. */
size_t btree_count_below_member(const struct btree *tree, struct bytes member, bool or_equal);

/* Frees items and nodes, taking one from `budget` for each. Returns true when the tree is empty and
 * usable again; until then, only this function may be called. */
bool btree_clear_some(struct btree *tree, size_t *budget);

/* A position in a tree. It lasts until the tree changes. */
struct btree_cursor {
    const struct btree *tree;
    const struct btree_node *leaf;
    size_t index;
    size_t rank;
};

/* `rank` must be below the tree's count. */
struct btree_cursor btree_seek(const struct btree *tree, size_t rank);

static inline const struct btree_item *btree_item_at(const struct btree_cursor *cursor)
{
    return cursor->leaf->items[cursor->index];
}

/* Each moves to the neighbouring item, or returns false and stays if there is none. */
bool btree_step_forward(struct btree_cursor *cursor);
bool btree_step_backward(struct btree_cursor *cursor);
