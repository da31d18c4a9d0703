/* A shard with no server around it, for tests of the RDB codec. */
#pragma once

#include "skerry/rdb/payload.h"
#include "skerry/rdb/splitter.h"
#include "skerry/store/shard.h"
#include "support/check.h"

enum { KEYSPACE_DATABASES = 16 };

struct keyspace {
    struct shard shard;
    struct settings settings;   /* Redis's defaults */
    struct rdb_decoder decoder; /* lets nothing expire */

    /* From the last load or restore. */
    struct rdb_error error;
    size_t used;
    struct buffer notes; /* a line for each item that is not a record */
};

struct keyspace *keyspace_create(void);
void keyspace_destroy(struct keyspace *keyspace);

struct key keyspace_open(struct keyspace *keyspace, unsigned database, struct bytes name);

/* Feeds the file in pieces, each in an allocation of its exact size. Returns whether it loaded. */
bool keyspace_load(struct keyspace *keyspace, struct bytes file, size_t piece_bytes, bool verifies);

/* Puts the file in place of what `file` held. */
struct bytes keyspace_save(struct keyspace *keyspace, struct rdb_style style, struct buffer *file);

/* Decodes an unsealed payload into database 0's key "k". */
enum rdb_outcome keyspace_restore(struct keyspace *keyspace, struct bytes body, bool is_valkey);

/* A line for each key, in order: database, name, deadline if any, type and contents. Sets and
 * hashes are sorted. The text takes the place of what `out` held. */
const char *keyspace_describe(struct keyspace *keyspace, struct buffer *out);

/* Damages the file in `round_count` ways, with no checksum to catch that. Each must be refused, or
 * give keys that survive another save and load. Returns how many were refused. */
size_t keyspace_try_damage(struct bytes file, size_t round_count);
