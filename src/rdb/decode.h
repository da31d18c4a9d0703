/* Builds values, for files and for payloads. */
#pragma once

#include "layout.h"
#include "skerry/rdb/decoder.h"

/* The uses of a decoder's scratch buffers. */
enum { SCRATCH_SEQUENCE, SCRATCH_FIRST, SCRATCH_SECOND };

/* One value on its way. After a problem, `value` is only fit to be freed. */
struct decoding {
    struct rdb_decoder *decoder;
    struct cursor in;
    enum rdb_type type;
    const struct layout *layout;
    union value value;
    bool has_expired_fields;
};

/* rdb_decode, for a record with or without a name. */
enum rdb_outcome decode_record(struct rdb_decoder *decoder, const struct rdb_record *record,
                               bool has_name, struct key *key, struct rdb_error *error);

void decode_stream(struct decoding *decoding);

static inline struct buffer *decode_scratch(struct decoding *decoding, int use)
{
    return &decoding->decoder->scratch[use];
}
