/* From a place in the program's code to its place in the sources, by the debug information. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { SITE_NAME_MAX = 64 };

struct site {
    char name[SITE_NAME_MAX]; /* "engine/plan.c:36" */
    bool is_keyspace_code;    /* in store, containers or types, or inlined into them */
};

/* Code from base that was inlined is named after its caller. The site 0 is "nothing". It ends the
 * program if that has no debug information. */
struct site site_at(uintptr_t address);
