/* Writes a listpack, which is the only way that RDB can hold a stream's entries. compact.c has the
 * layout, and reads it. */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"

/* Zero it before its first use, and free `bytes` after its last. */
struct listpack {
    struct buffer bytes;
    size_t count;
};

/* Drops what it held. */
void listpack_begin(struct listpack *listpack);

void listpack_add_integer(struct listpack *listpack, int64_t value);
void listpack_add_text(struct listpack *listpack, struct bytes text);

/* The whole must be less than 4 GiB. */
struct bytes listpack_finish(struct listpack *listpack);
