/* Finds where RESP2 replies end, in a stream that arrives in any pieces. It steps over strings
 * without reading them. Nesting needs no stack: an array adds its length to the values awaited. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

enum { SCANNER_LINE_MAX = 512 };

/* Starts zeroed. */
struct scanner {
    int64_t awaited_values; /* the caller adds one for each command that it sends */
    uint64_t null_count;
    int64_t last_integer;

    size_t bytes_to_skip; /* the rest of a string */
    size_t line_size;     /* the start of a line whose end has not come */
    char line[SCANNER_LINE_MAX];
};

/* Returns whether every awaited reply is now whole. Fails the program on an error reply, and on
 * anything that is not an awaited reply. */
bool scanner_feed(struct scanner *scanner, struct bytes input);
