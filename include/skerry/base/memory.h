/* All allocation. Frees are sized, and every block is counted at its real size.
 * Running out of memory logs a line and aborts, so no function here returns NULL.
 * Any thread may free a block that another allocated. */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Blocks larger than 8 bytes are aligned to 16. */
void *memory_alloc(size_t size) __attribute__((malloc, returns_nonnull));
void *memory_alloc_zeroed(size_t size) __attribute__((malloc, returns_nonnull));

/* For stored data, not buffers. A large block gets huge pages, which spare it page faults. */
void *memory_alloc_lasting(size_t size) __attribute__((malloc, returns_nonnull));

/* Zeroed and aligned to a cache line. The size must be a multiple of CACHE_LINE. */
void *memory_alloc_lines(size_t size) __attribute__((malloc, returns_nonnull));
void memory_free_lines(void *block, size_t size);

/* `block` may be NULL. Costs nothing while both sizes are in one size class. */
void *memory_resize(void *block, size_t old_size, size_t new_size) __attribute__((returns_nonnull));

/* `block` may be NULL. `size` is any size in the class that the block was allocated with. */
void memory_free(void *block, size_t size);

/* The real size of a block of `size` bytes. Allocate this much to use the slack. */
static inline size_t memory_size_class(size_t size)
{
    if (size <= 128)
        return size <= 8 ? 8 : (size + 15) & ~(size_t)15;
    size_t step = (size_t)1 << (61 - __builtin_clzll(size - 1)); /* four classes per doubling */
    return (size + step - 1) & ~(step - 1);
}

/* What `count` things take, if `sampled` of them take `bytes`. */
static inline size_t memory_extrapolate(size_t bytes, size_t sampled, size_t count)
{
    return sampled ? (size_t)((unsigned __int128)bytes * count / sampled) : 0;
}

/* Bytes allocated and not yet freed, by all threads. */
size_t memory_used(void);

/* The most that memory_used has been. It may miss a brief rise of up to a megabyte a thread. */
size_t memory_peak(void);

/* What this thread has allocated, less what it has freed. Only differences have a meaning. */
int64_t memory_thread_balance(void);

/* Like memory_used and memory_thread_balance, in blocks of any size. */
int64_t memory_blocks(void);
int64_t memory_thread_blocks(void);
