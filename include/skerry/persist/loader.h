/* Loads RDB into the keyspace. The calling thread, which is no worker, splits it into records and
 * checks its sums; the workers decode the records of their own shards. */
#pragma once

#include <sys/types.h>

#include "skerry/engine/call.h"

/* A file or a socket, with the bytes that were read from it and not used yet. */
struct source {
    /* Returns 0 at the end, or -1 with errno. */
    ssize_t (*read)(struct source *source, char *into, size_t room);

    struct blob *block;
    size_t start;
    uint64_t offset; /* of the first unused byte */
    bool has_ended;
};

struct bytes source_unused(const struct source *source);
void source_use(struct source *source, size_t size);

/* Adds to the unused bytes, or sets `has_ended`. Returns false with errno. Views of bytes that were
 * used last while their block has a reference. */
bool source_read_more(struct source *source);

void source_free(struct source *source);

struct rdb_load {
    struct engine *engine;
    const struct settings *settings;
    bool keeps_expired;   /* because a journal follows that says when they went */
    bool is_staged;       /* into the staging databases: see engine.h */
    bool keeps_libraries; /* those that the RDB has no namesake of */

    /* Results. */
    uint64_t keys_loaded, keys_expired;
    int64_t stream_database;         /* the one that a replication stream after it has selected */
    VECTOR(struct blob *) libraries; /* their sources; left for the caller only if it is staged */
};

/* Uses the source up to the RDB's end. On failure it appends the offset and the reason to `error`,
 * and the keys loaded so far stay. Only on success do its function libraries replace the server's.
 */
bool loader_read_rdb(struct rdb_load *load, struct source *source, struct buffer *error);

/* For a staged load. The first needs every shard, and changes nothing if it fails. */
bool loader_install_libraries(struct call *call, const struct rdb_load *load, struct buffer *error);
void loader_free_libraries(struct rdb_load *load);
