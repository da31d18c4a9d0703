#include "list_block.h"

#include "skerry/base/memory.h"

static size_t capacity_for(size_t bytes)
{
    return memory_size_class(sizeof(struct list_block) + bytes) - sizeof(struct list_block);
}

static struct list_block *allocate(size_t bytes)
{
    size_t capacity = capacity_for(bytes);
    struct list_block *block = memory_alloc(sizeof *block + capacity);
    *block = (struct list_block){.capacity = (uint32_t)capacity};
    return block;
}

static void deallocate(struct list_block *block)
{
    memory_free(block, sizeof *block + block->capacity);
}

/* Adds the elements of `source` from `offset` on to the back of `block`, which has the room. */
static void append_from(struct list_block *block, const struct list_block *source, size_t offset,
                        size_t count)
{
    memcpy(block->data + block->end, source->data + offset, source->end - offset);
    block->end += (uint32_t)(source->end - offset);
    block->count += (uint32_t)count;
}

static void encode(unsigned char *at, struct bytes element)
{
    size_t margin = LIST_SHORT_MARGIN;
    if (LIKELY(element.size < LIST_TAG_LONG)) {
        at[0] = at[1 + element.size] = (unsigned char)element.size;
    } else {
        uint16_t length = (uint16_t)element.size;
        margin = LIST_LONG_MARGIN;
        at[0] = at[2 * margin + element.size - 1] = LIST_TAG_LONG;
        memcpy(at + 1, &length, sizeof length);
        memcpy(at + margin + element.size, &length, sizeof length);
    }
    if (element.size)
        memcpy(at + margin, element.data, element.size);
}

static struct blob *huge_blob(const struct list_block *block)
{
    size_t offset = block->start;
    return list_block_step(block, LIST_FRONT, &offset).blob;
}

static struct list_block *create_huge(struct list_element element)
{
    void *blob = element.blob ? blob_retain(element.blob) : blob_copy_of(element.bytes);
    struct list_block *block = allocate(LIST_HUGE_SIZE);
    block->data[0] = block->data[LIST_HUGE_SIZE - 1] = LIST_TAG_HUGE;
    memcpy(block->data + 1, &blob, sizeof blob);
    block->end = LIST_HUGE_SIZE;
    block->count = 1;
    return block;
}

struct list_block *list_block_create(struct list_element element, enum list_end growing_end,
                                     size_t expected_bytes, struct list_limits limits)
{
    size_t size = list_encoded_size(element.bytes);
    if (!list_limits_allow(limits, size, 1))
        return create_huge(element);
    struct list_block *block = allocate(MAX(size, expected_bytes));
    block->start = block->end = growing_end == LIST_FRONT ? block->capacity : 0;
    return list_block_push(block, growing_end, element.bytes);
}

static struct list_block *copy_bytes(const struct list_block *block)
{
    struct list_block *copy = allocate(list_block_used(block));
    append_from(copy, block, block->start, block->count);
    return copy;
}

struct list_block *list_block_copy(const struct list_block *block)
{
    if (list_block_is_huge(block))
        blob_retain(huge_blob(block));
    return copy_bytes(block);
}

struct list_block *list_block_fit(struct list_block *block)
{
    if (block->capacity == capacity_for(list_block_used(block)))
        return block;
    struct list_block *fitted = copy_bytes(block);
    deallocate(block);
    return fitted;
}

size_t list_block_allocated_bytes(const struct list_block *block)
{
    size_t bytes = sizeof *block + block->capacity, offset = block->start;
    if (list_block_is_huge(block))
        bytes += blob_allocated_bytes(list_block_step(block, LIST_FRONT, &offset).blob);
    return bytes;
}

void list_block_free(struct list_block *block)
{
    if (!block)
        return;
    if (list_block_is_huge(block))
        blob_release(huge_blob(block));
    deallocate(block);
}

static size_t skip(const struct list_block *block, enum list_end from, size_t count)
{
    size_t offset = list_block_edge(block, from);
    for (; count > 0; count--)
        list_block_step(block, from, &offset);
    return offset;
}

size_t list_block_seek(const struct list_block *block, size_t index)
{
    if (index <= block->count / 2)
        return skip(block, LIST_FRONT, index);
    return skip(block, LIST_BACK, block->count - index);
}

/* Leaves spare room on both sides in proportion to the contents, so that the bytes moved here are a
 * constant multiple of those pushed before the next time. */
static NO_INLINE struct list_block *make_room(struct list_block *block, enum list_end end,
                                              size_t needed)
{
    size_t used = list_block_used(block), wanted = used + needed + used / 4;
    struct list_block *moved = block->capacity >= wanted ? block : allocate(wanted);
    size_t other_side = (moved->capacity - used - needed) / 4;
    size_t start = end == LIST_BACK ? other_side : moved->capacity - other_side - used;
    memmove(moved->data + start, block->data + block->start, used);
    moved->start = (uint32_t)start;
    moved->end = (uint32_t)(start + used);
    moved->count = block->count;
    if (moved != block)
        deallocate(block);
    return moved;
}

/* Adds one element's worth of unwritten bytes at `end`. */
static ALWAYS_INLINE struct list_block *extend(struct list_block *block, enum list_end end,
                                               size_t size)
{
    size_t room = end == LIST_FRONT ? block->start : block->capacity - block->end;
    if (UNLIKELY(room < size))
        block = make_room(block, end, size);
    if (end == LIST_FRONT)
        block->start -= (uint32_t)size;
    else
        block->end += (uint32_t)size;
    block->count++;
    return block;
}

struct list_block *list_block_push(struct list_block *block, enum list_end end,
                                   struct bytes element)
{
    size_t size = list_encoded_size(element);
    block = extend(block, end, size);
    encode(block->data + (end == LIST_FRONT ? block->start : block->end - size), element);
    return block;
}

struct list_block *list_block_insert(struct list_block *block, size_t index, struct bytes element)
{
    size_t size = list_encoded_size(element);
    size_t before = list_block_seek(block, index) - block->start;
    size_t after = list_block_used(block) - before;
    block = extend(block, before < after ? LIST_FRONT : LIST_BACK, size);
    unsigned char *first = block->data + block->start;
    if (before < after)
        memmove(first, first + size, before);
    else
        memmove(first + before + size, first + before, after);
    encode(first + before, element);
    return block;
}

bool list_block_overwrite(struct list_block *block, size_t index, struct bytes element)
{
    size_t offset = list_block_seek(block, index), next = offset;
    struct list_element old = list_block_step(block, LIST_FRONT, &next);
    if (old.blob || old.bytes.size != element.size)
        return false;
    encode(block->data + offset, element);
    return true;
}

void list_block_drop(struct list_block *block, enum list_end end, size_t count)
{
    if (end == LIST_FRONT)
        block->start = (uint32_t)skip(block, LIST_FRONT, count);
    else
        block->end = (uint32_t)skip(block, LIST_BACK, count);
    block->count -= (uint32_t)count;
}

/* Closes the gap between two offsets by moving the shorter side. */
static void close_gap(struct list_block *block, size_t low, size_t high)
{
    size_t before = low - block->start, after = block->end - high;
    if (before < after) {
        memmove(block->data + high - before, block->data + block->start, before);
        block->start += (uint32_t)(high - low);
    } else {
        memmove(block->data + low, block->data + high, after);
        block->end -= (uint32_t)(high - low);
    }
}

void list_block_erase(struct list_block *block, size_t index)
{
    size_t offset = list_block_seek(block, index), next = offset;
    blob_release(list_block_step(block, LIST_FRONT, &next).blob);
    close_gap(block, offset, next);
    block->count--;
}

/* The elements that stay move toward `from`, so the gap follows the reader and is closed once. */
size_t list_block_remove_equal(struct list_block *block, struct bytes unwanted, enum list_end from,
                               size_t most)
{
    size_t read = list_block_edge(block, from), written = read, removed = 0;
    for (size_t left = block->count; left > 0 && removed < most; left--) {
        size_t previous = read;
        struct list_element element = list_block_step(block, from, &read);
        if (bytes_equal(element.bytes, unwanted)) {
            blob_release(element.blob);
            removed++;
            continue;
        }
        size_t low = MIN(previous, read), size = MAX(previous, read) - low;
        size_t next = from == LIST_FRONT ? written + size : written - size;
        if (removed)
            memmove(block->data + MIN(written, next), block->data + low, size);
        written = next;
    }
    if (removed)
        close_gap(block, MIN(read, written), MAX(read, written));
    block->count -= (uint32_t)removed;
    return removed;
}

struct list_block *list_block_split(struct list_block *block, size_t index)
{
    size_t offset = list_block_seek(block, index);
    struct list_block *back = allocate(block->end - offset);
    append_from(back, block, offset, block->count - index);
    block->end = (uint32_t)offset;
    block->count = (uint32_t)index;
    return back;
}

bool list_block_can_merge(const struct list_block *front, const struct list_block *back,
                          struct list_limits limits)
{
    return list_limits_allow(limits, list_block_used(front) + list_block_used(back),
                             front->count + back->count) &&
           !list_block_is_huge(front) && !list_block_is_huge(back);
}

struct list_block *list_block_merge(struct list_block *front, struct list_block *back)
{
    if (front->capacity - front->end < list_block_used(back))
        front = make_room(front, LIST_BACK, list_block_used(back));
    append_from(front, back, back->start, back->count);
    deallocate(back);
    return front;
}
