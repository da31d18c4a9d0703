/* The "#!" line of a script or a library, and the flags that a script declares. */
#pragma once

#include "skerry/base/buffer.h"

enum script_flag {
    SCRIPT_NO_WRITES = 1 << 0,
    SCRIPT_ALLOW_OOM = 1 << 1,
    SCRIPT_ALLOW_STALE = 1 << 2,
    SCRIPT_NO_CLUSTER = 1 << 3,
    SCRIPT_ALLOW_CROSS_SLOT_KEYS = 1 << 4,
    SCRIPT_HAS_FLAGS = 1 << 5, /* it declared them, even if there are none */
};

enum { SCRIPT_FLAG_COUNT = 5 };

/* In the order of their bits. */
extern const char *const script_flag_names[SCRIPT_FLAG_COUNT];

/* In any letter case. 0 for an unknown name. */
unsigned script_flag_of(struct bytes name);

/* Both give the code after the line, from its line break on so that line numbers stay true. Both
 * append to `error` if they fail. */
bool header_parse_script(struct bytes body, unsigned *flags, struct bytes *code,
                         struct buffer *error);
bool header_parse_library(struct bytes source, struct buffer *name, struct bytes *code,
                          struct buffer *error);
