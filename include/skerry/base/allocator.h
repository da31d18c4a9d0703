/* The allocator behind memory.h, as an operator sees it. */
#pragma once

#include "skerry/base/buffer.h"

/* With its version. */
const char *allocator_name(void);

struct allocator_statistics {
    bool is_known;          /* only jemalloc tells */
    size_t allocated_bytes; /* in blocks, including those that threads keep for reuse */
    size_t active_bytes;    /* in pages that hold such a block */
    size_t resident_bytes;  /* also its own records, and free pages that it has not returned yet */
};

struct allocator_statistics allocator_read_statistics(void);

/* Appends the allocator's own account of its state. Returns false if it gives none. */
bool allocator_describe(struct buffer *out);

/* Returns free pages to the system now. Returns false if that failed. */
bool allocator_purge(void);

/* In the child of a fork: starts the thread that returns freed pages again. */
void allocator_resume_after_fork(void);

/* Gives back the free blocks that the calling thread keeps for itself. */
void allocator_flush_thread_cache(void);

/* For memory that is first touched from now on. Returns false, with errno, on failure. */
bool allocator_allow_huge_pages(bool is_allowed);
