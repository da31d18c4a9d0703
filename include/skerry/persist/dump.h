/* Turns a snapshot into one stream of RDB, for a file or a replica. */
#pragma once

#include "skerry/engine/call.h"

struct dump_target {
    /* Runs at the snapshot's point in the order, with every shard. It may add to the header. */
    void (*begin)(struct dump_target *target, struct call *call, struct buffer *header);

    /* Takes the RDB's next bytes, on the thread that called dump_stream. While it is slow, the walk
     * rests and then writes wait. Returns false to give up. */
    bool (*write)(struct dump_target *target, struct bytes bytes);

    /* Any thread may set it to give up. */
    _Atomic bool is_cancelled;
};

/* Blocks the caller, which is no worker, and first waits for a running snapshot to end. Returns
 * false if it was given up. */
bool dump_stream(struct engine *engine, struct dump_target *target);
