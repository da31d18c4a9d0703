#include "skerry/types/list.h"

#include "list_deque.h"

/* An empty list is FORM_BLOCK with no block. A huge element is always in a deque. */
enum { FORM_BLOCK, FORM_DEQUE };

static bool is_deque(const struct list *list)
{
    return form_kind(list->form) == FORM_DEQUE;
}

static struct list_block *block_of(const struct list *list)
{
    return form_body(list->form);
}

static struct list_deque *deque_of(const struct list *list)
{
    return form_body(list->form);
}

static void set_block(struct list *list, struct list_block *block)
{
    list->form = form_make(FORM_BLOCK, block);
}

/* Says whether the list, which is not empty, is one block with room for `element`. Otherwise it is
 * a deque afterwards. */
static ALWAYS_INLINE bool stays_block(struct list *list, struct bytes element,
                                      struct list_limits limits)
{
    if (is_deque(list))
        return false;
    if (LIKELY(list_block_accepts(block_of(list), element, limits)))
        return true;
    list->form = form_make(FORM_DEQUE, list_deque_create(block_of(list)));
    return false;
}

/* Waiting for half a block keeps a list whose size hovers at the limit in one form. */
static bool is_small(const struct list_block *block, struct list_limits limits)
{
    return list_block_used(block) <= limits.block_bytes / 2 &&
           block->count <= limits.block_elements / 2 && !list_block_is_huge(block);
}

/* Takes the smallest form after elements were removed. */
static void settle(struct list *list, struct list_limits limits)
{
    if (is_deque(list)) {
        struct list_deque *deque = deque_of(list);
        if (deque->block_count > 1 ||
            (deque->block_count == 1 && !is_small(list_deque_slot(deque, 0)->block, limits)))
            return;
        set_block(list, list_deque_unwrap(deque));
    }
    struct list_block *block = block_of(list);
    if (block && block->count > 0) {
        set_block(list, list_block_shrink(block));
    } else {
        list_block_free(block);
        set_block(list, NULL);
    }
}

size_t list_length(const struct list *list)
{
    if (is_deque(list))
        return deque_of(list)->length;
    return block_of(list) ? block_of(list)->count : 0;
}

static ALWAYS_INLINE void push(struct list *list, enum list_end end, struct list_element element,
                               struct list_limits limits)
{
    if (!form_body(list->form)) {
        struct list_block *block = list_block_create(element, end, 0, limits);
        list->form = list_block_is_huge(block) ? form_make(FORM_DEQUE, list_deque_create(block))
                                               : form_make(FORM_BLOCK, block);
    } else if (stays_block(list, element.bytes, limits)) {
        set_block(list, list_block_push(block_of(list), end, element.bytes));
    } else {
        list_deque_push(deque_of(list), end, element, limits);
    }
}

void list_push(struct list *list, enum list_end end, struct bytes element,
               struct list_limits limits)
{
    push(list, end, (struct list_element){element}, limits);
}

struct list_element list_peek(const struct list *list, enum list_end end)
{
    const struct list_block *block =
        is_deque(list) ? list_deque_end(deque_of(list), end)->block : block_of(list);
    size_t offset = list_block_edge(block, end);
    return list_block_step(block, end, &offset);
}

void list_drop(struct list *list, enum list_end end, size_t count, struct list_limits limits)
{
    if (is_deque(list)) {
        list_deque_drop(deque_of(list), end, count);
    } else if (count < list_length(list)) {
        list_block_drop(block_of(list), end, count);
    } else {
        list_block_free(block_of(list));
        set_block(list, NULL);
    }
    settle(list, limits);
}

void list_move(struct list *source, enum list_end from, struct list *target, enum list_end to,
               struct list_limits limits)
{
    struct list_element element = list_peek(source, from);
    if (source != target) {
        push(target, to, element, limits);
        list_drop(source, from, 1, limits);
    } else if (from != to) {
        struct blob *held = element.blob ? blob_retain(element.blob) : blob_copy_of(element.bytes);
        list_drop(source, from, 1, limits);
        push(target, to, (struct list_element){blob_bytes(held), held}, limits);
        blob_release(held);
    }
}

void list_insert(struct list *list, size_t index, struct bytes element, struct list_limits limits)
{
    if (index == list_length(list))
        list_push(list, LIST_BACK, element, limits);
    else if (stays_block(list, element, limits))
        set_block(list, list_block_insert(block_of(list), index, element));
    else
        list_deque_insert(deque_of(list), index, element, limits);
}

void list_replace(struct list *list, size_t index, struct bytes element, struct list_limits limits)
{
    if (!stays_block(list, element, limits)) {
        list_deque_replace(deque_of(list), index, element, limits);
    } else if (!list_block_overwrite(block_of(list), index, element)) {
        list_block_erase(block_of(list), index);
        set_block(list, list_block_insert(block_of(list), index, element));
    }
    settle(list, limits);
}

size_t list_remove_equal(struct list *list, struct bytes unwanted, enum list_end from, size_t most,
                         struct list_limits limits)
{
    if (list_length(list) == 0)
        return 0;
    size_t removed = is_deque(list)
                         ? list_deque_remove_equal(deque_of(list), unwanted, from, most, limits)
                         : list_block_remove_equal(block_of(list), unwanted, from, most);
    if (removed > 0)
        settle(list, limits);
    return removed;
}

struct list_iterator list_iterate(const struct list *list, enum list_end from, size_t skipped)
{
    struct list_iterator iterator = {.from = from};
    size_t length = list_length(list);
    if (skipped >= length)
        return iterator;
    size_t index = from == LIST_FRONT ? skipped : length - 1 - skipped;
    if (is_deque(list)) {
        iterator.deque = deque_of(list);
        iterator.slot = list_deque_find(iterator.deque, &index);
        iterator.block = list_deque_slot(iterator.deque, iterator.slot)->block;
    } else {
        iterator.block = block_of(list);
    }
    iterator.offset = list_block_seek(iterator.block, from == LIST_FRONT ? index : index + 1);
    return iterator;
}

static void enter_next_block(struct list_iterator *iterator)
{
    /* Stepping back from slot 0 wraps to a number past the last slot. */
    iterator->slot = iterator->from == LIST_FRONT ? iterator->slot + 1 : iterator->slot - 1;
    if (iterator->deque && iterator->slot < iterator->deque->block_count) {
        iterator->block = list_deque_slot(iterator->deque, iterator->slot)->block;
        iterator->offset = list_block_edge(iterator->block, iterator->from);
    } else {
        iterator->block = NULL;
    }
}

bool list_next(struct list_iterator *iterator, struct list_element *element)
{
    const struct list_block *block = iterator->block;
    if (!block)
        return false;
    *element = list_block_step(block, iterator->from, &iterator->offset);
    if (UNLIKELY(iterator->offset == (iterator->from == LIST_FRONT ? block->end : block->start)))
        enter_next_block(iterator);
    return true;
}

static bool is_empty(const union value *value)
{
    return !form_body(value->list.form);
}

static union value copy(const union value *value)
{
    const struct list *list = &value->list;
    if (is_deque(list))
        return (union value){form_make(FORM_DEQUE, list_deque_copy(deque_of(list)))};
    if (is_empty(value))
        return *value;
    return (union value){form_make(FORM_BLOCK, list_block_copy(block_of(list)))};
}

static bool free_some(union value *value, size_t *budget)
{
    if (is_deque(&value->list))
        return list_deque_free_some(deque_of(&value->list), budget);
    list_block_free(block_of(&value->list));
    *budget -= *budget > 0;
    return true;
}

static const char *encoding(const union value *value)
{
    return is_deque(&value->list) ? "quicklist" : "listpack";
}

static size_t allocated_bytes(const union value *value, size_t samples)
{
    if (is_deque(&value->list))
        return list_deque_allocated_bytes(deque_of(&value->list), samples);
    return is_empty(value) ? 0 : list_block_allocated_bytes(block_of(&value->list));
}

const struct value_class list_class = {
    .name = "list",
    .is_empty = is_empty,
    .copy = copy,
    .free_some = free_some,
    .encoding = encoding,
    .allocated_bytes = allocated_bytes,
};
