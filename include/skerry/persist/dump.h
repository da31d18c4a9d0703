/* Turns a snapshot into one stream of RDB, for a file or a replica. */
#pragma once

#include "skerry/engine/call.h"

struct dump_target {
    /* Runs at the snapshot's point in the order, with every shard, and may write auxiliary fields.
     * Returns false to be asked again a little later instead. */
    bool (*begin)(struct dump_target *target, struct call *call, struct buffer *auxiliary);

    /* Takes the RDB's next bytes, on the thread that called dump_stream. While it is slow, the walk
     * rests and then writes wait. Returns false to give up. */
    bool (*write)(struct dump_target *target, struct bytes bytes);

    /* If there is one: whether the walk should rest though `write` keeps up. On any thread. */
    bool (*is_full)(struct dump_target *target);

    /* Any thread may set it to give up. */
    _Atomic bool is_cancelled;
};

/* Blocks the caller, which is no worker, and first waits for a running snapshot to end. Returns
 * false if it was given up. */
bool dump_stream(struct engine *engine, struct dump_target *target);
