#include "encode.h"

void rdb_write_magic(struct buffer *out, struct rdb_style style)
{
    buffer_printf(out, "REDIS%04u", encode_version(style));
}

void rdb_write_auxiliary(struct buffer *out, struct bytes name, struct bytes value)
{
    put_byte(out, RDB_AUXILIARY);
    put_verbatim(out, name);
    put_string(out, value, false);
}

void rdb_write_function(struct buffer *out, struct bytes source, struct rdb_style style)
{
    put_byte(out, RDB_FUNCTION);
    put_string(out, source, style.compresses);
}

void rdb_write_size_hint(struct buffer *out, unsigned database, uint64_t key_count,
                         uint64_t deadline_count)
{
    rdb_write_select(out, database);
    put_byte(out, RDB_SIZE_HINT);
    put_length(out, key_count);
    put_length(out, deadline_count);
}

void rdb_write_select(struct buffer *out, unsigned database)
{
    put_byte(out, RDB_SELECT);
    put_length(out, database);
}

void rdb_write_entry(struct buffer *out, const struct entry *entry, struct rdb_style style)
{
    if (entry->has_deadline) {
        put_byte(out, RDB_DEADLINE_MS);
        put_little_endian(out, (uint64_t)entry_deadline_ms(entry), 8);
    }
    enum rdb_type type = encode_type(entry, style);
    INVARIANT(type != RDB_TIMED_HASH_2 || style.has_field_deadlines);
    put_byte(out, type);
    put_string(out, entry_key(entry), style.compresses);
    encode_value(out, entry, type, style.compresses);
}
