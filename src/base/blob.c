#include "skerry/base/blob.h"

#include "skerry/base/compiler.h"
#include "skerry/base/memory.h"

static struct blob *create(struct bytes bytes, size_t capacity, void *(*allocate)(size_t size))
{
    size_t size = memory_size_class(sizeof(struct blob) + capacity);
    struct blob *blob = allocate(size);
    atomic_init(&blob->references, 1);
    blob->size = bytes.size;
    blob->capacity = size - sizeof *blob;
    if (bytes.size)
        memcpy(blob->data, bytes.data, bytes.size);
    return blob;
}

struct blob *blob_create(size_t capacity)
{
    return create(BYTES(""), capacity, memory_alloc);
}

struct blob *blob_copy_of(struct bytes bytes)
{
    return create(bytes, bytes.size, memory_alloc);
}

struct blob *blob_lasting_copy_of(struct bytes bytes)
{
    return create(bytes, bytes.size, memory_alloc_lasting);
}

struct blob *blob_make_writable(struct blob *blob, size_t capacity)
{
    if (blob_is_shared(blob)) {
        struct blob *copy = create(blob_bytes(blob), MAX(capacity, blob->size), memory_alloc);
        blob_release(blob);
        return copy;
    }
    if (capacity > blob->capacity) {
        /* Size classes are geometric, which is what amortizes the growth. */
        size_t size = memory_size_class(sizeof *blob + capacity);
        blob = memory_resize(blob, sizeof *blob + blob->capacity, size);
        blob->capacity = size - sizeof *blob;
    }
    return blob;
}

void blob_release(struct blob *blob)
{
    if (!blob)
        return;
    /* A sole holder needs no locked instruction: nobody else can add a reference. */
    if (!blob_is_shared(blob) ||
        atomic_fetch_sub_explicit(&blob->references, 1, memory_order_acq_rel) == 1)
        memory_free(blob, sizeof *blob + blob->capacity);
}
