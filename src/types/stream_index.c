/* A B+ tree whose leaves and branches are alike: IDs in order, each with an item or with the child
 * whose least ID it is.
 *
 *     branch    | 1-0 | 7-0 |
 *                  |      \
 *     leaves    | 1-0 | 1-1 | 4-0 |    | 7-0 | 9-2 |
 *
 * No node is empty. A root leaf starts small, because most consumers have few pending entries. */
#include "skerry/types/stream_index.h"

#include "skerry/base/compiler.h"
#include "skerry/base/memory.h"

enum {
    FULL_SLOTS = 42, /* makes a node 1 KiB */
    FIRST_SLOTS = 3,
    SPARSE_SLOTS = FULL_SLOTS / 3,
    MERGED_SLOTS_MAX = FULL_SLOTS * 3 / 4, /* so that a split does not follow a merge at once */
};

struct slot {
    struct stream_id id;
    void *target;
};

struct stream_index_node {
    uint32_t count, capacity;
    struct slot slots[];
};

static size_t node_size(size_t capacity)
{
    return sizeof(struct stream_index_node) + capacity * sizeof(struct slot);
}

static struct stream_index_node *create_node(struct stream_index *index, uint32_t capacity)
{
    struct stream_index_node *node = memory_alloc(node_size(capacity));
    *node = (struct stream_index_node){.capacity = capacity};
    index->node_count++;
    return node;
}

static void free_node(struct stream_index *index, struct stream_index_node *node)
{
    memory_free(node, node_size(node->capacity));
    index->node_count--;
}

static struct slot slot_for(struct stream_index_node *child)
{
    return (struct slot){child->slots[0].id, child};
}

/* How many slots have an ID that is not greater. Most searches end at one of the edges. */
static size_t count_up_to(const struct stream_index_node *node, struct stream_id id)
{
    size_t low = 0, high = node->count - 1;
    if (!stream_id_less(id, node->slots[high].id))
        return node->count;
    if (high > 1 && stream_id_less(id, node->slots[1].id))
        high = 1;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (stream_id_less(id, node->slots[middle].id))
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static void add_slot(struct stream_index_node *node, size_t at, struct slot slot)
{
    memmove(&node->slots[at + 1], &node->slots[at], (node->count++ - at) * sizeof slot);
    node->slots[at] = slot;
}

static void remove_slot(struct stream_index_node *node, size_t at)
{
    memmove(&node->slots[at], &node->slots[at + 1], (--node->count - at) * sizeof(struct slot));
}

/* Moves the slots of `source` from `first` on to the end of `target`. */
static void move_slots(struct stream_index_node *target, struct stream_index_node *source,
                       uint32_t first)
{
    uint32_t count = source->count - first;
    memcpy(&target->slots[target->count], &source->slots[first], count * sizeof(struct slot));
    target->count += count;
    source->count = first;
}

/* ---- Searching ---- */

/* Returns the last slot whose ID is not greater. Sets `following`, if there is a greater ID, to a
 * slot at any level that has the least such. */
static const struct slot *search(const struct stream_index *index, struct stream_id id,
                                 const struct slot **following)
{
    const struct stream_index_node *node = index->root;
    if (!node)
        return NULL;
    for (unsigned height = index->height;; height--) {
        size_t count = count_up_to(node, id);
        if (count < node->count)
            *following = &node->slots[count];
        if (count == 0)
            return NULL;
        if (height == 0)
            return &node->slots[count - 1];
        node = node->slots[count - 1].target;
    }
}

void *stream_index_find(const struct stream_index *index, struct stream_id id)
{
    const struct slot *following, *slot = search(index, id, &following);
    return slot && stream_id_equal(slot->id, id) ? slot->target : NULL;
}

void *stream_index_at_or_before(const struct stream_index *index, struct stream_id id)
{
    const struct slot *following, *slot = search(index, id, &following);
    return slot ? slot->target : NULL;
}

void *stream_index_at_or_after(const struct stream_index *index, struct stream_id id)
{
    const struct slot *following = NULL, *slot = search(index, id, &following);
    if (slot && stream_id_equal(slot->id, id))
        return slot->target;
    if (slot && following == slot + 1) /* in the same leaf */
        return slot[1].target;
    return following ? stream_index_find(index, following->id) : NULL;
}

/* ---- Inserting ---- */

/* Returns the node's new right sibling if it had to split. `is_last` says that no node is to its
 * right: an ID that goes after all others leaves the full node full. */
static struct stream_index_node *insert_under(struct stream_index *index,
                                              struct stream_index_node *node, unsigned height,
                                              bool is_last, struct slot slot)
{
    size_t at = count_up_to(node, slot.id);
    if (height > 0) {
        at = MAX(at, 1);
        struct stream_index_node *child = node->slots[at - 1].target;
        struct stream_index_node *sibling =
            insert_under(index, child, height - 1, is_last && at == node->count, slot);
        node->slots[at - 1] = slot_for(child);
        if (!sibling)
            return NULL;
        slot = slot_for(sibling);
    }
    if (node->count < node->capacity) {
        add_slot(node, at, slot);
        return NULL;
    }
    uint32_t kept = is_last && at == node->count ? node->count : node->count / 2;
    struct stream_index_node *sibling = create_node(index, FULL_SLOTS);
    move_slots(sibling, node, kept);
    if (at < kept)
        add_slot(node, at, slot);
    else
        add_slot(sibling, at - kept, slot);
    return sibling;
}

void stream_index_insert(struct stream_index *index, struct stream_id id, void *item)
{
    index->count++;
    if (!index->root) {
        index->root = create_node(index, FIRST_SLOTS);
        add_slot(index->root, 0, (struct slot){id, item});
        return;
    }
    struct stream_index_node *root = index->root;
    if (root->count == root->capacity && root->capacity < FULL_SLOTS) {
        uint32_t capacity = MIN(2 * root->capacity + 1, FULL_SLOTS);
        root = memory_resize(root, node_size(root->capacity), node_size(capacity));
        root->capacity = capacity;
        index->root = root;
    }
    struct stream_index_node *sibling =
        insert_under(index, root, index->height, true, (struct slot){id, item});
    if (sibling) {
        index->root = create_node(index, FULL_SLOTS);
        add_slot(index->root, 0, slot_for(root));
        add_slot(index->root, 1, slot_for(sibling));
        index->height++;
    }
}

/* ---- Removing ---- */

/* Merges the children at `at` and after it, if they are small enough. */
static bool merge_children(struct stream_index *index, struct stream_index_node *node, size_t at)
{
    struct stream_index_node *left = node->slots[at].target, *right = node->slots[at + 1].target;
    if (left->count + right->count > MERGED_SLOTS_MAX)
        return false;
    move_slots(left, right, 0);
    free_node(index, right);
    remove_slot(node, at + 1);
    return true;
}

static void mend_child(struct stream_index *index, struct stream_index_node *node, size_t at)
{
    struct stream_index_node *child = node->slots[at].target;
    if (child->count == 0) {
        free_node(index, child);
        remove_slot(node, at);
        return;
    }
    node->slots[at] = slot_for(child);
    if (child->count > SPARSE_SLOTS || (at > 0 && merge_children(index, node, at - 1)))
        return;
    if (at + 1 < node->count)
        merge_children(index, node, at);
}

static void *remove_under(struct stream_index *index, struct stream_index_node *node,
                          unsigned height, struct stream_id id)
{
    size_t count = count_up_to(node, id);
    if (count == 0)
        return NULL;
    struct slot slot = node->slots[count - 1];
    if (height > 0) {
        void *item = remove_under(index, slot.target, height - 1, id);
        mend_child(index, node, count - 1);
        return item;
    }
    if (!stream_id_equal(slot.id, id))
        return NULL;
    remove_slot(node, count - 1);
    index->count--;
    return slot.target;
}

void *stream_index_remove(struct stream_index *index, struct stream_id id)
{
    if (!index->root)
        return NULL;
    void *item = remove_under(index, index->root, index->height, id);
    for (; index->height > 0 && index->root->count == 1; index->height--) {
        struct stream_index_node *only_child = index->root->slots[0].target;
        free_node(index, index->root);
        index->root = only_child;
    }
    if (index->count == 0) {
        free_node(index, index->root);
        index->root = NULL;
    }
    return item;
}

void *stream_index_remove_last(struct stream_index *index)
{
    const struct slot *following, *last = search(index, STREAM_ID_MAX, &following);
    return last ? stream_index_remove(index, last->id) : NULL;
}

/* Only a root that is alone can be smaller than the others. */
size_t stream_index_allocated_bytes(const struct stream_index *index)
{
    return index->root ? index->node_count * memory_size_class(node_size(index->root->capacity))
                       : 0;
}
