/* CLIENT PAUSE: two gates that open by themselves. Expiry waits too, so the keyspace stands still.
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct call;

/* Both need every shard. A pause never shortens or weakens one that is running. The first needs
 * USES_SESSION too: it answers once every command that had passed the gates has run. */
void pause_begin(struct call *call, int64_t duration_ms, bool is_for_all);
void pause_end(struct call *call);
