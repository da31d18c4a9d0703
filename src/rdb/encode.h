/* Writes values, for files and for payloads. */
#pragma once

#include "put.h"
#include "skerry/rdb/writer.h"

enum rdb_type encode_type(const struct entry *entry, struct rdb_style style);

/* `type` is what encode_type chose. */
void encode_value(struct buffer *out, const struct entry *entry, enum rdb_type type,
                  bool compresses);

void encode_stream(struct buffer *out, const struct stream *stream, enum rdb_type type,
                   bool compresses);

static inline unsigned encode_version(struct rdb_style style)
{
    return style.has_field_deadlines ? RDB_VERSION_FIELD_DEADLINES : RDB_VERSION_PLAIN;
}
