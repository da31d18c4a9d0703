/* An input of the `commands` target is lines, each of words as redis-cli reads them:
 *
 *     SET key "a value"    the current client sends it, without waiting for earlier replies
 *     @1                   its worker takes one turn, and client 1 becomes the current one
 *     +250                 the workers come to rest, and then 250 ms pass
 *     ! "*1\r\n"           the current client sends these very bytes
 *     .                    it ends its input
 *     x                    it disconnects
 *
 * A payload for RESTORE gets its checksum repaired. */
#pragma once

#include "host.h"

enum {
    PEER_COUNT = 3,
    WITH_JOURNAL = 1 << 4, /* a bit of the mode, besides the host's */
};

/* mutator.c */
void commands_prepare_mutator(void);
void commands_add_seeds(void);
bool commands_mutate(struct buffer *input);
