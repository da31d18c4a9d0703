/* All that the fuzzed code sees of the machine: clocks that only an input moves, no chance, and one
 * text file in memory that every path leads to. The linker puts these in place of the real ones. */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"

extern struct world {
    int64_t wall_ms;
    int64_t steady_us;  /* each reading adds a little, so that a script can take long */
    struct buffer file; /* a target that uses it frees it */
} world;

/* Also seeds base/random.h. */
void world_reset(void);
