#include "skerry/rdb/payload.h"

#include "decode.h"
#include "digest.h"
#include "encode.h"

enum { VERSION_BYTES = 2, SEAL_BYTES = VERSION_BYTES + RDB_CRC_BYTES };

void rdb_payload_dump(struct buffer *out, const struct entry *entry, bool compresses)
{
    size_t start = out->size;
    enum rdb_type type = encode_type(entry, (struct rdb_style){0});
    put_byte(out, type);
    encode_value(out, entry, type, compresses);
    rdb_payload_seal(out, start,
                     (struct rdb_style){.has_field_deadlines = type == RDB_TIMED_HASH_2});
}

void rdb_payload_seal(struct buffer *out, size_t start, struct rdb_style style)
{
    put_little_endian(out, encode_version(style), VERSION_BYTES);
    put_little_endian(out, digest_crc_of(0, (struct bytes){out->data + start, out->size - start}),
                      RDB_CRC_BYTES);
}

bool rdb_payload_open(struct bytes payload, struct rdb_record *record)
{
    if (payload.size < SEAL_BYTES)
        return false;
    struct cursor in = cursor_over(payload);
    *record = (struct rdb_record){
        .body = cursor_bytes(&in, payload.size - SEAL_BYTES),
        .deadline_ms = NO_DEADLINE,
        .frequency = -1,
    };
    record->is_valkey = cursor_little_endian(&in, VERSION_BYTES) >= RDB_VERSION_VALKEY;
    return cursor_little_endian(&in, RDB_CRC_BYTES) ==
           digest_crc_of(0, (struct bytes){payload.data, payload.size - RDB_CRC_BYTES});
}

enum rdb_outcome rdb_payload_decode(struct rdb_decoder *decoder, const struct rdb_record *record,
                                    struct key *key, struct rdb_error *error)
{
    return decode_record(decoder, record, false, key, error);
}

bool rdb_payload_functions(const struct rdb_record *record,
                           void (*visit)(void *context, struct bytes source), void *context,
                           struct rdb_error *error)
{
    struct buffer scratch = {0};
    struct cursor in = cursor_over(record->body);
    while (cursor_left(&in) > 0) {
        cursor_require(&in, cursor_byte(&in) == RDB_FUNCTION, "given type is not a function");
        struct bytes source = cursor_string(&in, &scratch);
        if (!in.problem)
            visit(context, source);
    }
    buffer_free(&scratch);
    if (in.problem)
        error_set(error, (uint64_t)(in.at - record->body.data), "%s", in.problem);
    return !in.problem;
}
