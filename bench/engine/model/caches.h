/* A private cache for each modelled core, and a directory that keeps them coherent. A line *moves*
 * when a core reads what another has written and still holds, or writes what another holds. Any
 * other miss would also happen on one core, and is not counted.
 *
 * One thread at a time may call these. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MAX_CORES = 64 };

struct memory_access {
    uintptr_t site; /* an address inside the instruction that makes it */
    bool is_write;
    bool is_atomic;
};

/* Moves with one cause: an access, and the last write to its line before it. */
struct move_tally {
    struct memory_access access, last_write;
    uint64_t count;
};

/* The line that writers took from other cores most often. */
struct hottest_line {
    uint64_t takings;
    uintptr_t site; /* of the last of them */
};

/* Empties the caches and gives each this size, in a whole number of sets of eight lines. */
void caches_reset(size_t cache_bytes);

/* `line` is an address divided by CACHE_LINE. Returns whether the line moved. */
bool caches_access(unsigned core, uintptr_t line, struct memory_access access);

bool caches_has_ever_moved(uintptr_t line);

/* The rest is about the accesses since the last of these. */
void caches_reset_counts(void);

/* Start with a cursor of 0. Returns NULL at the end. */
const struct move_tally *caches_next_tally(size_t *cursor);
struct hottest_line caches_hottest_line(void);
