/* Writes RDB, Redis's snapshot format, into buffers. docs/formats.md has the layout. A file is:
 *
 *     rdb_write_magic
 *     rdb_write_auxiliary, rdb_write_function, rdb_write_size_hint     any number of each
 *     rdb_write_select, then rdb_write_entry for each key              a chunk; any number of them,
 *                                                                      in any order
 *     rdb_digest_finish                                                after rdb_digest_add has
 *                                                                      seen all of the above
 *
 * Every function appends to `out`, and any number of threads may write buffers of their own. */
#pragma once

#include "skerry/base/buffer.h"
#include "skerry/store/entry.h"

/* Zeroed, it writes version 10 without compression. */
struct rdb_style {
    /* Version 12 in place of 10. It must be set if any field of any hash has a deadline. */
    bool has_field_deadlines;
    bool compresses; /* rdbcompression */
};

void rdb_write_magic(struct buffer *out, struct rdb_style style);
void rdb_write_auxiliary(struct buffer *out, struct bytes name, struct bytes value);

/* One function library, from its "#!" line on. */
void rdb_write_function(struct buffer *out, struct bytes source, struct rdb_style style);

/* Tells a reader how many keys to make room for. It selects the database too. */
void rdb_write_size_hint(struct buffer *out, unsigned database, uint64_t key_count,
                         uint64_t deadline_count);

void rdb_write_select(struct buffer *out, unsigned database);

/* The key with its deadline and value. The entry is only read. */
void rdb_write_entry(struct buffer *out, const struct entry *entry, struct rdb_style style);

/* The running SHA-256 and CRC-64 of a file. */
struct rdb_digest;

/* `is_on` is rdbchecksum. Without it nothing is computed, and the trailer says so. */
struct rdb_digest *rdb_digest_create(bool is_on);

/* `digest` may be NULL. */
void rdb_digest_destroy(struct rdb_digest *digest);

/* Takes the file's bytes in the file's order. */
void rdb_digest_add(struct rdb_digest *digest, struct bytes bytes);

/* Appends the trailer: the sha256 field, the end mark and the CRC-64. Nothing may be added
 * afterwards. */
void rdb_digest_finish(struct rdb_digest *digest, struct buffer *out);
