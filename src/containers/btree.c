/* Leaves and branches start alike, so one search and one way to move entries serve both.
 *
 *     branch, 2 KiB   | scores   1.0  4.5  9.0  NaN ... |   entry i is the first item under
 *                     | items     a    k    c           |   child i
 *                     | children  .    .    .           |
 *                     | sizes     60   58   41          |   how many items are under child i
 *                                      |
 *     leaf, 1 KiB     | scores   4.5  4.5  7.0  ... NaN |
 *                     | items     k    m    b   ...     |
 *
 * A search reads an item only when scores tie. Unused scores are NaN, which is below nothing, so a
 * search need not look at a node's count either.
 *
 * A full node first shares its entries with a neighbour, and splits only if both neighbours are
 * nearly full. That keeps nodes about 85% full under random insertion and 95% under ascending or
 * descending insertion. Leaves are not linked: a cursor finds the next one by rank. */
#include "skerry/containers/btree.h"

#include <math.h>

#include "skerry/base/memory.h"

enum {
    MAX_ENTRIES = BTREE_NODE_ENTRIES,
    MIN_ENTRIES = MAX_ENTRIES / 3, /* in any node but the root */
    MIN_SHARED_ROOM = 4,           /* a neighbour with less would be full again at once */
    MAX_LEVELS = 16,               /* MIN_ENTRIES to this power is over 2^64 */
    SCORES_PER_LINE = CACHE_LINE / sizeof(double),
    PREFETCH_ITEMS = 8,
};

_Static_assert(MAX_ENTRIES == SCORES_PER_LINE * SCORES_PER_LINE - 1, "a search takes two steps");

struct branch {
    struct btree_node node;
    struct btree_node *children[MAX_ENTRIES];
    size_t sizes[MAX_ENTRIES];
};

/* The way to one entry of a leaf. Level 0 is the leaf, and level `height` the root. */
struct path {
    struct btree_node *nodes[MAX_LEVELS];
    size_t indexes[MAX_LEVELS];
    unsigned height;
};

/* ---- Items ---- */

static size_t item_bytes(size_t member_size)
{
    size_t size_bytes = member_size < BTREE_LONG_MEMBER ? 0 : sizeof member_size;
    return memory_size_class(offsetof(struct btree_item, data) + size_bytes + member_size);
}

static struct btree_item *item_create(struct btree *tree, double score, struct bytes member)
{
    struct btree_item *item = memory_alloc(item_bytes(member.size));
    tree->allocated_bytes += item_bytes(member.size);
    item->score = score;
    item->size = (uint8_t)MIN(member.size, BTREE_LONG_MEMBER);
    char *data = item->data;
    if (item->size == BTREE_LONG_MEMBER)
        data = mempcpy(data, &member.size, sizeof member.size);
    if (member.size)
        memcpy(data, member.data, member.size);
    return item;
}

static void item_free(struct btree *tree, struct btree_item *item)
{
    size_t bytes = item_bytes(btree_member(item).size);
    tree->allocated_bytes -= bytes;
    memory_free(item, bytes);
}

/* ---- Nodes ---- */

static struct branch *as_branch(const struct btree_node *node)
{
    return (struct branch *)node;
}

static size_t node_bytes(unsigned level)
{
    return memory_size_class(level ? sizeof(struct branch) : sizeof(struct btree_node));
}

static struct btree_node *node_create(struct btree *tree, unsigned level)
{
    struct btree_node *node = memory_alloc(node_bytes(level));
    tree->allocated_bytes += node_bytes(level);
    node->count = 0;
    for (size_t i = 0; i < MAX_ENTRIES; i++)
        node->scores[i] = NAN;
    return node;
}

static void node_free(struct btree *tree, struct btree_node *node, unsigned level)
{
    tree->allocated_bytes -= node_bytes(level);
    memory_free(node, node_bytes(level));
}

static void copy_entries(struct btree_node *target, size_t to, const struct btree_node *source,
                         size_t from, size_t count, unsigned level)
{
    memmove(target->scores + to, source->scores + from, count * sizeof(double));
    memmove(target->items + to, source->items + from, count * sizeof(struct btree_item *));
    if (level == 0)
        return;
    memmove(as_branch(target)->children + to, as_branch(source)->children + from,
            count * sizeof(struct btree_node *));
    memmove(as_branch(target)->sizes + to, as_branch(source)->sizes + from, count * sizeof(size_t));
}

static void open_gap(struct btree_node *node, size_t index, size_t width, unsigned level)
{
    copy_entries(node, index + width, node, index, node->count - index, level);
    node->count += width;
}

static void close_gap(struct btree_node *node, size_t index, size_t width, unsigned level)
{
    node->count -= width;
    copy_entries(node, index, node, index + width, node->count - index, level);
    for (size_t i = 0; i < width; i++)
        node->scores[node->count + i] = NAN;
}

static size_t items_before_child(const struct btree_node *node, size_t index)
{
    size_t total = 0;
    for (size_t i = 0; i < index; i++)
        total += as_branch(node)->sizes[i];
    return total;
}

/* ---- Searching ---- */

/* Picks a cache line by its last score, then counts within it. There is no branch to mispredict,
 * and the lines of a cold node load together instead of one after another. */
static ALWAYS_INLINE size_t scores_below(const struct btree_node *node, double score, bool or_equal)
{
    size_t lines = 0, within = 0;
#pragma GCC unroll 7
    for (size_t i = SCORES_PER_LINE - 1; i < MAX_ENTRIES; i += SCORES_PER_LINE)
        lines += or_equal ? node->scores[i] <= score : node->scores[i] < score;
    const double *line = node->scores + lines * SCORES_PER_LINE;
#pragma GCC unroll 7
    for (size_t i = 0; i < SCORES_PER_LINE - 1; i++)
        within += or_equal ? line[i] <= score : line[i] < score;
    return lines * SCORES_PER_LINE + within;
}

/* The first entry in [low, high) whose member is above `member`, or with `or_equal` unset, not
 * below it. */
static size_t members_below(const struct btree_node *node, size_t low, size_t high,
                            struct bytes member, bool or_equal)
{
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (bytes_compare(btree_member(node->items[middle]), member) < (int)or_equal)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* How many entries are not after `item`. */
static ALWAYS_INLINE size_t entries_up_to(const struct btree_node *node,
                                          const struct btree_item *item)
{
    size_t high = scores_below(node, item->score, true);
    if (high == 0 || node->scores[high - 1] != item->score)
        return high;
    size_t low = scores_below(node, item->score, false);
    return members_below(node, low, high, btree_member(item), true);
}

/* What comes after `entries` of a branch's entries is under the last of them. */
static size_t child_after(size_t entries)
{
    return entries - (entries > 0);
}

static ALWAYS_INLINE void prefetch_leaf(const struct btree_node *leaf)
{
#pragma GCC unroll 16
    for (size_t offset = 0; offset < sizeof *leaf; offset += CACHE_LINE)
        __builtin_prefetch((const char *)leaf + offset);
}

/* Starts loading the leaf where `score` most likely belongs. */
static ALWAYS_INLINE void prefetch_score(const struct btree *tree, double score)
{
    const struct btree_node *node = tree->root;
    for (unsigned level = tree->height; level > 0; level--)
        node = as_branch(node)->children[child_after(scores_below(node, score, true))];
    prefetch_leaf(node);
}

/* Sets the path as far as the leaf where `item` is or belongs, and returns that leaf. */
static ALWAYS_INLINE struct btree_node *find_leaf(const struct btree *tree,
                                                  const struct btree_item *item, struct path *path)
{
    struct btree_node *node = tree->root;
    path->height = tree->height;
    for (unsigned level = path->height; level > 0; level--) {
        path->nodes[level] = node;
        path->indexes[level] = child_after(entries_up_to(node, item));
        node = as_branch(node)->children[path->indexes[level]];
    }
    prefetch_leaf(node);
    path->nodes[0] = node;
    return node;
}

/* Within the leaf, an item's address tells it from those that it ties with. */
static void find_item(const struct btree *tree, const struct btree_item *item, struct path *path)
{
    const struct btree_node *leaf = find_leaf(tree, item, path);
    size_t index = scores_below(leaf, item->score, false);
    while (index < leaf->count && leaf->items[index] != item)
        index++;
    INVARIANT(index < leaf->count);
    path->indexes[0] = index;
}

static void find_rank(const struct btree *tree, size_t rank, struct path *path)
{
    INVARIANT(rank < tree->count);
    struct btree_node *node = tree->root;
    path->height = tree->height;
    for (unsigned level = path->height; level > 0; level--) {
        size_t index = 0;
        for (; rank >= as_branch(node)->sizes[index]; index++)
            rank -= as_branch(node)->sizes[index];
        path->nodes[level] = node;
        path->indexes[level] = index;
        node = as_branch(node)->children[index];
    }
    path->nodes[0] = node;
    path->indexes[0] = rank;
}

size_t btree_rank(const struct btree *tree, const struct btree_item *item)
{
    struct path path;
    find_item(tree, item, &path);
    size_t rank = path.indexes[0];
    for (unsigned level = 1; level <= path.height; level++)
        rank += items_before_child(path.nodes[level], path.indexes[level]);
    return rank;
}

/* Compares by `member` if there is one, else by `score`. */
static size_t count_below(const struct btree *tree, double score, const struct bytes *member,
                          bool or_equal)
{
    if (!tree->root)
        return 0;
    const struct btree_node *node = tree->root;
    size_t passed = 0;
    for (unsigned level = tree->height;; level--) {
        size_t entries = member ? members_below(node, 0, node->count, *member, or_equal)
                                : scores_below(node, score, or_equal);
        if (level == 0)
            return passed + entries;
        passed += items_before_child(node, child_after(entries));
        node = as_branch(node)->children[child_after(entries)];
    }
}

size_t btree_count_below_score(const struct btree *tree, double score, bool or_equal)
{
    return count_below(tree, score, NULL, or_equal);
}

size_t btree_count_below_member(const struct btree *tree, struct bytes member, bool or_equal)
{
    return count_below(tree, 0, &member, or_equal);
}

/* ---- Balancing. `level` is that of the children. ---- */

static void copy_first_entry(struct btree_node *parent, size_t index)
{
    const struct btree_node *child = as_branch(parent)->children[index];
    parent->scores[index] = child->scores[0];
    parent->items[index] = child->items[0];
}

/* Moves entries between children `index` and `index + 1` until the first has `left_count`. */
static void shift_entries(struct branch *parent, size_t index, size_t left_count, unsigned level)
{
    struct btree_node *left = parent->children[index], *right = parent->children[index + 1];
    if (left_count < left->count) {
        size_t moved = left->count - left_count;
        open_gap(right, 0, moved, level);
        copy_entries(right, 0, left, left_count, moved, level);
        close_gap(left, left_count, moved, level);
    } else {
        size_t moved = left_count - left->count;
        copy_entries(left, left->count, right, 0, moved, level);
        left->count = left_count;
        close_gap(right, 0, moved, level);
    }
    size_t left_size = level ? items_before_child(left, left_count) : left_count;
    parent->sizes[index + 1] += parent->sizes[index] - left_size;
    parent->sizes[index] = left_size;
    copy_first_entry(&parent->node, index + 1);
}

static size_t pair_count(const struct branch *parent, size_t index)
{
    return parent->children[index]->count + parent->children[index + 1]->count;
}

static void even_out(struct branch *parent, size_t index, unsigned level)
{
    shift_entries(parent, index, pair_count(parent, index) / 2, level);
}

/* Pairs child `index` with its emptier neighbour, and returns the first of the two. */
static size_t emptier_pair(const struct branch *parent, size_t index)
{
    if (index == 0)
        return 0;
    bool is_last = index + 1 == parent->node.count;
    return is_last || pair_count(parent, index - 1) <= pair_count(parent, index) ? index - 1
                                                                                 : index;
}

static void split_child(struct btree *tree, struct branch *parent, size_t index, unsigned level)
{
    open_gap(&parent->node, index + 1, 1, level + 1);
    parent->children[index + 1] = node_create(tree, level);
    parent->sizes[index + 1] = 0;
    even_out(parent, index, level);
}

static void split_root(struct btree *tree)
{
    struct branch *root = as_branch(node_create(tree, tree->height + 1));
    root->node.count = 1;
    root->children[0] = tree->root;
    root->sizes[0] = tree->count;
    copy_first_entry(&root->node, 0);
    split_child(tree, root, 0, tree->height);
    tree->root = &root->node;
    tree->height++;
}

/* Makes room in the path's full leaf, or else in the branch that keeps it from splitting. Either
 * way the path is stale afterwards. */
static NO_INLINE void make_room(struct btree *tree, const struct path *path)
{
    for (unsigned level = 0; level < path->height; level++) {
        struct branch *parent = as_branch(path->nodes[level + 1]);
        size_t index = path->indexes[level + 1], pair = emptier_pair(parent, index);
        if (pair_count(parent, pair) + MIN_SHARED_ROOM <= (size_t)2 * MAX_ENTRIES) {
            even_out(parent, pair, level);
            return;
        }
        if (parent->node.count < MAX_ENTRIES) {
            split_child(tree, parent, index, level);
            return;
        }
    }
    split_root(tree);
}

/* Refills the nodes on the path that have too few entries, from the leaf up. */
static NO_INLINE void refill(struct btree *tree, const struct path *path)
{
    for (unsigned level = 0; level < path->height && path->nodes[level]->count < MIN_ENTRIES;
         level++) {
        struct branch *parent = as_branch(path->nodes[level + 1]);
        size_t pair = emptier_pair(parent, path->indexes[level + 1]);
        if (pair_count(parent, pair) > MAX_ENTRIES) {
            even_out(parent, pair, level);
            return;
        }
        shift_entries(parent, pair, pair_count(parent, pair), level);
        node_free(tree, parent->children[pair + 1], level);
        close_gap(&parent->node, pair + 1, 1, level + 1);
    }
    struct btree_node *root = tree->root;
    if (tree->height > 0 && root->count == 1) {
        tree->root = as_branch(root)->children[0];
        node_free(tree, root, tree->height--);
    } else if (root->count == 0) {
        tree->root = NULL;
        node_free(tree, root, 0);
    }
}

/* ---- Changes ---- */

/* Tells the branches on the path that the leaf gained or lost entries at its index. */
static void update_branches(struct btree *tree, const struct path *path, ptrdiff_t change)
{
    tree->count += (size_t)change;
    for (unsigned level = 1; level <= path->height; level++)
        as_branch(path->nodes[level])->sizes[path->indexes[level]] += (size_t)change;
    for (unsigned level = 1; level <= path->height && path->indexes[level - 1] == 0; level++)
        copy_first_entry(path->nodes[level], path->indexes[level]);
}

static void link_item(struct btree *tree, struct btree_item *item)
{
    if (!tree->root)
        tree->root = node_create(tree, 0);
    struct path path;
    struct btree_node *leaf;
    while ((leaf = find_leaf(tree, item, &path))->count == MAX_ENTRIES)
        make_room(tree, &path);

    size_t index = path.indexes[0] = entries_up_to(leaf, item);
    open_gap(leaf, index, 1, 0);
    leaf->scores[index] = item->score;
    leaf->items[index] = item;
    update_branches(tree, &path, 1);
}

/* Takes out `count` entries of one leaf. Only the root may be left with none. */
static void unlink_entries(struct btree *tree, const struct path *path, size_t count)
{
    close_gap(path->nodes[0], path->indexes[0], count, 0);
    update_branches(tree, path, -(ptrdiff_t)count);
    if (path->nodes[0]->count < MIN_ENTRIES)
        refill(tree, path);
}

static void unlink_item(struct btree *tree, const struct btree_item *item)
{
    struct path path;
    find_item(tree, item, &path);
    unlink_entries(tree, &path, 1);
}

struct btree_item *btree_insert(struct btree *tree, double score, struct bytes member)
{
    struct btree_item *item = item_create(tree, score, member);
    link_item(tree, item);
    return item;
}

void btree_remove(struct btree *tree, struct btree_item *item)
{
    unlink_item(tree, item);
    item_free(tree, item);
}

void btree_rescore(struct btree *tree, struct btree_item *item, double score)
{
    prefetch_score(tree, score);
    unlink_item(tree, item);
    item->score = score;
    link_item(tree, item);
}

static void free_items(struct btree *tree, const struct btree_node *leaf, size_t index,
                       size_t count)
{
    for (size_t i = index; i < index + count; i++)
        __builtin_prefetch(leaf->items[i]);
    for (size_t i = index; i < index + count; i++)
        item_free(tree, leaf->items[i]);
}

void btree_remove_ranks(struct btree *tree, size_t rank, size_t count)
{
    while (count > 0) {
        struct path path;
        find_rank(tree, rank, &path);
        size_t index = path.indexes[0], kept = MAX(index, tree->height > 0);
        size_t run = MIN(count, path.nodes[0]->count - kept);
        free_items(tree, path.nodes[0], index, run);
        unlink_entries(tree, &path, run);
        count -= run;
    }
}

/* Returns true if the node is gone. Children go from the last, so `count` keeps the position. */
static bool clear_node(struct btree *tree, struct btree_node *node, unsigned level, size_t *budget)
{
    if (*budget == 0)
        return false;
    if (level == 0) {
        free_items(tree, node, 0, node->count);
        *budget -= MIN(*budget, node->count + 1);
    } else {
        for (; node->count > 0; node->count--)
            if (!clear_node(tree, as_branch(node)->children[node->count - 1], level - 1, budget))
                return false;
    }
    node_free(tree, node, level);
    return true;
}

bool btree_clear_some(struct btree *tree, size_t *budget)
{
    if (tree->root && !clear_node(tree, tree->root, tree->height, budget))
        return false;
    *tree = (struct btree){0};
    return true;
}

/* ---- Cursors ---- */

struct btree_cursor btree_seek(const struct btree *tree, size_t rank)
{
    struct path path;
    find_rank(tree, rank, &path);
    return (struct btree_cursor){tree, path.nodes[0], path.indexes[0], rank};
}

bool btree_step_forward(struct btree_cursor *cursor)
{
    if (cursor->rank + 1 == cursor->tree->count)
        return false;
    cursor->rank++;
    if (++cursor->index == cursor->leaf->count)
        *cursor = btree_seek(cursor->tree, cursor->rank);
    if (cursor->index + PREFETCH_ITEMS < cursor->leaf->count)
        __builtin_prefetch(cursor->leaf->items[cursor->index + PREFETCH_ITEMS]);
    return true;
}

bool btree_step_backward(struct btree_cursor *cursor)
{
    if (cursor->rank == 0)
        return false;
    cursor->rank--;
    if (cursor->index-- == 0)
        *cursor = btree_seek(cursor->tree, cursor->rank);
    if (cursor->index >= PREFETCH_ITEMS)
        __builtin_prefetch(cursor->leaf->items[cursor->index - PREFETCH_ITEMS]);
    return true;
}
