/* The payloads of DUMP and FUNCTION DUMP: a piece of RDB with a seal.
 *
 *     | a type byte and a value, or function libraries | version | CRC-64 |
 *                                                           2         8
 */
#pragma once

#include "skerry/rdb/decoder.h"
#include "skerry/rdb/writer.h"

/* Appends the sealed value of an entry, in the oldest version that can hold it. */
void rdb_payload_dump(struct buffer *out, const struct entry *entry, bool compresses);

/* Seals what `out` holds from `start` on. */
void rdb_payload_seal(struct buffer *out, size_t start, struct rdb_style style);

/* Checks the seal, and gives a record with no name and no deadline. Any version passes: what counts
 * is whether its contents are understood. */
bool rdb_payload_open(struct bytes payload, struct rdb_record *record);

/* rdb_decode, for a record from rdb_payload_open. */
enum rdb_outcome rdb_payload_decode(struct rdb_decoder *decoder, const struct rdb_record *record,
                                    struct key *key, struct rdb_error *error);

/* Shows each library of a record from rdb_payload_open to `visit`, and returns false as soon as it
 * meets anything else. */
bool rdb_payload_functions(const struct rdb_record *record,
                           void (*visit)(void *context, struct bytes source), void *context,
                           struct rdb_error *error);
