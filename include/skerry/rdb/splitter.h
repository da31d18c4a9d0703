/* The first stage of reading RDB: finds each record's bounds without building its value, and checks
 * the file's SHA-256 and CRC-64. It reads versions 1 to 12 and Valkey's 80, and a later one for as
 * long as it understands everything in it.
 *
 * The caller owns the bytes, and may bring them in pieces of any size:
 *
 *     | used: whole items, each shown to the visitor | the start of the next item |
 *
 * What was not used must come again, at the front of the next input, though it may have moved. The
 * splitter remembers how far it got in it, so a huge record is not scanned twice. */
#pragma once

#include "skerry/rdb/record.h"

/* A record's body is a view of the input. Every other view lasts until the callback returns. Any
 * callback may be NULL. The checksums come last, so nothing is proven sound before RDB_DONE. */
struct rdb_visitor {
    void *context;
    void (*record)(void *context, const struct rdb_record *record, struct bytes name);
    void (*auxiliary)(void *context, struct bytes name, struct bytes value);
    void (*function)(void *context, struct bytes source);
};

enum rdb_progress {
    RDB_NEEDS_MORE,
    RDB_DONE, /* the RDB ends with the last byte used; whatever follows is the caller's */
    RDB_FAILED,
};

struct rdb_splitter;

enum { RDB_MAGIC_BYTES = 9 };

/* Whether something that starts with these bytes is meant to be RDB, as opposed to RESP. Bring
 * RDB_MAGIC_BYTES if there are that many. */
bool rdb_has_magic(struct bytes start);

/* `verifies` is rdbchecksum. */
struct rdb_splitter *rdb_splitter_create(struct rdb_visitor visitor, bool verifies);

/* `splitter` may be NULL. */
void rdb_splitter_destroy(struct rdb_splitter *splitter);

/* Sets `used` whatever it returns. Only RDB_NEEDS_MORE allows another call. If `is_last` says that
 * there is no more input, an RDB that has not ended is an error. */
enum rdb_progress rdb_split(struct rdb_splitter *splitter, struct bytes input, bool is_last,
                            size_t *used, struct rdb_error *error);
