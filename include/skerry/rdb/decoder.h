/* The second stage of reading RDB: turns one record into a key, in the form that the settings
 * choose. It trusts nothing in the record. Each thread needs a decoder of its own.
 *
 *     struct rdb_decoder decoder = {.settings = settings, .now_ms = now, .expired_before_ms = now};
 *     ... open the key named rdb_decode_name(&decoder, record) for writing ...
 *     rdb_decode(&decoder, record, &key, &error);
 *     rdb_decoder_free(&decoder);
 */
#pragma once

#include "skerry/base/settings.h"
#include "skerry/rdb/record.h"
#include "skerry/store/key.h"

struct rdb_decoder {
    const struct settings *settings;
    int64_t now_ms; /* idle times count back from here */

    /* Keys and hash fields with an earlier deadline are left out. INT64_MIN keeps them all. */
    int64_t expired_before_ms;

    /* The decoder's own: room for strings that the file has compressed, or holds as integers. */
    struct buffer name, scratch[3];
};

/* Leaves the decoder usable. */
void rdb_decoder_free(struct rdb_decoder *decoder);

/* The name that the splitter showed with this record. It lasts until the next call, and no longer
 * than the record's body. */
struct bytes rdb_decode_name(struct rdb_decoder *decoder, const struct rdb_record *record);

enum rdb_outcome {
    RDB_STORED,  /* in place of whatever the key held; the other outcomes leave the key alone */
    RDB_EXPIRED, /* the key's deadline has passed, or that of each of its fields */
    RDB_EMPTY,   /* a collection with nothing in it */
    RDB_INVALID, /* see the error */
};

/* Sets the key's value, deadline and last use, and tells the shard of its fields' deadlines. */
enum rdb_outcome rdb_decode(struct rdb_decoder *decoder, const struct rdb_record *record,
                            struct key *key, struct rdb_error *error);
