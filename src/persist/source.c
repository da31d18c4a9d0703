#include "skerry/persist/loader.h"

enum { READ_BYTES = (1 << 20) - sizeof(struct blob), SMALLEST_READ_BYTES = 64 * 1024 };

struct bytes source_unused(const struct source *source)
{
    if (!source->block)
        return BYTES("");
    return (struct bytes){source->block->data + source->start, source->block->size - source->start};
}

void source_use(struct source *source, size_t size)
{
    source->start += size;
    source->offset += size;
}

static void move_to_new_block(struct source *source)
{
    struct bytes unused = source_unused(source);
    struct blob *block = blob_create(MAX(READ_BYTES, 2 * unused.size));
    memcpy(block->data, unused.data, unused.size);
    block->size = unused.size;
    blob_release(source->block);
    source->block = block;
    source->start = 0;
}

bool source_read_more(struct source *source)
{
    if (!source->block || source->block->capacity - source->block->size < SMALLEST_READ_BYTES)
        move_to_new_block(source);
    struct blob *block = source->block;
    ssize_t size = source->read(source, block->data + block->size, block->capacity - block->size);
    if (size < 0)
        return false;
    block->size += (size_t)size;
    source->has_ended = size == 0;
    return true;
}

void source_free(struct source *source)
{
    blob_release(source->block);
    source->block = NULL;
    source->start = 0;
}
