/* Snapshots: every key as it was at one point in the order, with no fork and no pause. From that
 * point each shard walks its table in slices, and saves an entry early if it is about to change.
 * Keys that expire before the walk reaches them are left out. */
#pragma once

#include "skerry/base/blob.h"
#include "skerry/base/buffer.h"
#include "skerry/rdb/writer.h"
#include "skerry/store/entry.h"

struct call;
struct engine;

/* Some of one database's entries, from one shard. Chunks come in no particular order. */
struct snapshot_chunk {
    unsigned database;
    size_t entry_count;
    struct buffer bytes;
};

/* The callbacks come from any shard's holder, several at a time. */
struct snapshot_sink {
    /* Appends to `chunk->bytes`. `entry_count` is 0 for a chunk's first entry. */
    void (*encode)(struct snapshot_sink *sink, struct snapshot_chunk *chunk,
                   const struct entry *entry);

    /* Takes over the chunk's buffer. It must not wait. */
    void (*write)(struct snapshot_sink *sink, struct snapshot_chunk chunk);

    /* While this is true the walks rest, and ask again every millisecond. Entries that are about to
     * change still come: to stop those too, close GATE_SNAPSHOT_BEHIND. */
    bool (*is_full)(struct snapshot_sink *sink);

    /* The last callback, also after a cancel. Another snapshot may begin from here on. */
    void (*finish)(struct snapshot_sink *sink);
};

/* Both need every shard. There is one snapshot at a time, and it does not begin inside a
 * transaction or script. */
bool snapshot_is_running(const struct call *call);
void snapshot_begin(struct call *call, struct snapshot_sink *sink);

/* For any thread. The running snapshot, if any, stops writing and finishes soon. */
void snapshot_cancel(struct engine *engine);

/* Function libraries, which snapshots hold beside the keys. Both functions need every shard. */
struct library_store {
    /* Appends them all as RDB. */
    void (*save)(struct library_store *store, struct buffer *out, struct rdb_style style);

    /* Puts these in place of all, or with `keeps_others` of those with the same names. If one is
     * bad, it changes nothing and appends to `error`. */
    bool (*replace)(struct library_store *store, struct call *call, struct blob *const *sources,
                    size_t count, bool keeps_others, struct buffer *error);
};

/* The host sets it before the workers start, if it saves or loads. */
void engine_set_library_store(struct engine *engine, struct library_store *store);
struct library_store *engine_library_store(const struct engine *engine);
