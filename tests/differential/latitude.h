/* Where two right servers may answer differently: order, chance and the clock. */
#pragma once

#include "differential/outcome.h"

/* In the commands below, `;` separates, $1 is the first argument and $-1 the last. */
struct latitude {
    const char *names;
    const char *pattern; /* if set, a glob that the command must match as well */
    excuse *excuse;
    const char *before;  /* sent to both servers; the replies are ignored */
    const char *witness; /* sent right after; the excuse sees its reply */
    const char *after;   /* like `before`; it brings both to the same state again */
    size_t cursor_word;  /* if set, a scan from cursor 0 is followed to its end */
};

/* Returns NULL if the command's reply and effect are fully determined. */
const struct latitude *latitude_of(const char *command);
