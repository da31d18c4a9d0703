/* Reference-counted bytes that threads can share without a copy. */
#pragma once

#include <stdatomic.h>

#include "skerry/base/bytes.h"

struct blob {
    /* The release that drops it to zero sees every earlier holder's reads finished. */
    _Atomic size_t references;
    /* Bytes below `size` change only while there is one reference. */
    size_t size;
    size_t capacity;
    char data[];
};

/* An empty blob with one reference and room for at least `capacity` bytes. */
struct blob *blob_create(size_t capacity);
struct blob *blob_copy_of(struct bytes bytes);
struct blob *blob_lasting_copy_of(struct bytes bytes); /* see memory_alloc_lasting */

/* Gives up the caller's reference for the only reference to a blob with the same contents and
 * room for `capacity` bytes. Growth is amortized. */
struct blob *blob_make_writable(struct blob *blob, size_t capacity);

/* `blob` may be NULL. */
void blob_release(struct blob *blob);

static inline struct blob *blob_retain(struct blob *blob)
{
    atomic_fetch_add_explicit(&blob->references, 1, memory_order_relaxed);
    return blob;
}

static inline bool blob_is_shared(const struct blob *blob)
{
    return atomic_load_explicit(&blob->references, memory_order_acquire) > 1;
}

static inline size_t blob_allocated_bytes(const struct blob *blob)
{
    return sizeof *blob + blob->capacity;
}

static inline struct bytes blob_bytes(const struct blob *blob)
{
    return (struct bytes){blob->data, blob->size};
}
