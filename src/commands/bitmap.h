/* Bit offsets as arguments. */
#pragma once

#include "skerry/engine/call.h"

/* Takes an offset whose byte is within proto-max-bulk-len, or replies with an error. Unless
 * `field_width` is 0, "#n" stands for the start of the nth field of that width. */
MUST_CHECK bool bitmap_parse_offset(struct call *call, struct bytes text, unsigned field_width,
                                    uint64_t *offset);
