/* An arena whose mappings ask for huge pages. The rest of the heap does not ask: there the first
 * touch of one would be a long pause for a small write, and freeing a buffer or a segment of a
 * table would soon split it again. */

#include "huge_pages.h"

#ifdef SKERRY_JEMALLOC
#include <jemalloc/jemalloc.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>

#include "skerry/base/compiler.h"

/* Written once, by create_arena. */
static extent_hooks_t *usual_hooks, hooks;
static unsigned arena;

static void *map_extent(extent_hooks_t *own_hooks, void *place, size_t size, size_t alignment,
                        bool *is_zeroed, bool *is_committed, unsigned arena_index)
{
    (void)own_hooks;
    void *extent = usual_hooks->alloc(usual_hooks, place, size, alignment, is_zeroed, is_committed,
                                      arena_index);
    /* A kernel without huge pages refuses, and gives small ones. */
    if (extent)
        madvise(extent, size, MADV_HUGEPAGE);
    return extent;
}

static void create_arena(void)
{
    size_t size = sizeof arena;
    INVARIANT(mallctl("arenas.create", &arena, &size, NULL, 0) == 0);

    char name[48];
    snprintf(name, sizeof name, "arena.%u.extent_hooks", arena);
    size = sizeof(extent_hooks_t *);
    INVARIANT(mallctl(name, (void *)&usual_hooks, &size, NULL, 0) == 0);
    hooks = *usual_hooks;
    hooks.alloc = map_extent;
    INVARIANT(mallctl(name, NULL, NULL, (void *)&(extent_hooks_t *){&hooks}, size) == 0);
}

void *huge_pages_alloc(size_t size)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_arena);
    return mallocx(size, MALLOCX_ARENA(arena));
}
#else
#include <stdlib.h>

/* The system allocator has no way to ask for them. */
void *huge_pages_alloc(size_t size)
{
    return malloc(size);
}
#endif
