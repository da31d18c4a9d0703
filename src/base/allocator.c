#include "skerry/base/allocator.h"

#include <stdint.h>
#include <sys/prctl.h>

bool allocator_allow_huge_pages(bool is_allowed)
{
    return prctl(PR_SET_THP_DISABLE, (unsigned long)!is_allowed, 0UL, 0UL, 0UL) == 0;
}

#ifdef SKERRY_JEMALLOC
#include <jemalloc/jemalloc.h>
#include <stdio.h>

const char *allocator_name(void)
{
    return "jemalloc-" JEMALLOC_VERSION;
}

static bool read_size(const char *name, size_t *value)
{
    size_t size = sizeof *value;
    return mallctl(name, value, &size, NULL, 0) == 0;
}

struct allocator_statistics allocator_read_statistics(void)
{
    /* Writing the epoch is what refreshes the figures. */
    uint64_t epoch = 1;
    struct allocator_statistics statistics = {0};
    statistics.is_known = mallctl("epoch", NULL, NULL, &epoch, sizeof epoch) == 0 &&
                          read_size("stats.allocated", &statistics.allocated_bytes) &&
                          read_size("stats.active", &statistics.active_bytes) &&
                          read_size("stats.resident", &statistics.resident_bytes);
    return statistics;
}

static void append_text(void *out, const char *text)
{
    buffer_append(out, (struct bytes){text, strlen(text)});
}

bool allocator_describe(struct buffer *out)
{
    malloc_stats_print(append_text, out, NULL);
    return true;
}

bool allocator_purge(void)
{
    char name[32];
    snprintf(name, sizeof name, "arena.%d.purge", MALLCTL_ARENAS_ALL);
    return mallctl(name, NULL, NULL, NULL, 0) == 0;
}

void allocator_resume_after_fork(void)
{
    bool is_on = true;
    mallctl("background_thread", NULL, NULL, &is_on, sizeof is_on);
}

void allocator_flush_thread_cache(void)
{
    mallctl("thread.tcache.flush", NULL, NULL, NULL, 0);
}
#else
#include <malloc.h>

const char *allocator_name(void)
{
    return "libc";
}

struct allocator_statistics allocator_read_statistics(void)
{
    return (struct allocator_statistics){0};
}

bool allocator_describe(struct buffer *out)
{
    (void)out;
    return false;
}

bool allocator_purge(void)
{
    malloc_trim(0);
    return true;
}

/* The system allocator has no such thread. */
void allocator_resume_after_fork(void)
{
}

/* The system allocator has no way to ask for that. */
void allocator_flush_thread_cache(void)
{
}
#endif
