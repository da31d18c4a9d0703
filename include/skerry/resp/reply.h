/* Writes replies in RESP2 or RESP3. A RESP3 type falls back to the form that Redis gives it in
 * RESP2. A large value is attached by reference instead of being copied:
 *
 *     text:         *2\r\n$70000\r\n\r\n:1\r\n
 *     attachments:                  ^ blob
 */
#pragma once

#include <stdint.h>

#include "skerry/base/blob.h"
#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

enum protocol { RESP2 = 2, RESP3 = 3 };

struct attachment {
    size_t offset; /* the blob's bytes go before this byte of the text */
    struct blob *blob;
};

/* A zeroed reply is empty and speaks RESP2. */
struct reply {
    struct buffer text;
    VECTOR(struct attachment) attachments;
    size_t attached_bytes;
    bool resp3;
};

/* Bytes on the wire. */
static inline size_t reply_size(const struct reply *reply)
{
    return reply->text.size + reply->attached_bytes;
}

/* Empties the reply. The first keeps its room, the second does not. */
void reply_clear(struct reply *reply);
void reply_free(struct reply *reply);

/* Bytes that are RESP already. */
static inline void reply_raw(struct reply *reply, struct bytes encoded)
{
    buffer_append(&reply->text, encoded);
}

/* The same from a blob. Takes its own reference if the blob is large enough to be worth attaching.
 * Something must be written before it and after it, before the next mark. */
void reply_raw_blob(struct reply *reply, struct blob *blob);

static inline void reply_ok(struct reply *reply)
{
    reply_raw(reply, BYTES("+OK\r\n"));
}

/* In statuses and errors, line breaks become spaces. An error starts with its code: "ERR ...". */
void reply_status(struct reply *reply, const char *status);
void reply_error(struct reply *reply, const char *message);
void reply_errorf(struct reply *reply, const char *format, ...) PRINTF_LIKE(2);

void reply_integer(struct reply *reply, int64_t value);
void reply_bulk(struct reply *reply, struct bytes value);
void reply_bulk_text(struct reply *reply, const char *text);
void reply_bulk_integer(struct reply *reply, int64_t value);

/* A bulk string, attached if it is large. */
void reply_blob(struct reply *reply, struct blob *blob);

void reply_null(struct reply *reply);       /* RESP2: $-1 */
void reply_null_array(struct reply *reply); /* RESP2: *-1 */
void reply_double(struct reply *reply, double value);
void reply_long_double(struct reply *reply, long double value); /* up to 17 decimals */
void reply_bool(struct reply *reply, bool value);
void reply_big_number(struct reply *reply, struct bytes digits);

/* `format` has three letters, such as "txt". */
void reply_verbatim(struct reply *reply, const char *format, struct bytes text);

/* Headers: the elements follow. Attributes exist only in RESP3. */
void reply_array(struct reply *reply, size_t count);
void reply_map(struct reply *reply, size_t pair_count);
void reply_set(struct reply *reply, size_t count);
void reply_push(struct reply *reply, size_t count);
void reply_attributes(struct reply *reply, size_t pair_count);

/* One pair of a map. */
void reply_text_field(struct reply *reply, const char *name, const char *text);
void reply_bytes_field(struct reply *reply, const char *name, struct bytes value);
void reply_integer_field(struct reply *reply, const char *name, int64_t value);

/* For a count that is known only afterwards: take a mark, write the elements, and then put the
 * header in at the mark. That moves the elements, so finish inner aggregates first. */
static inline size_t reply_mark(const struct reply *reply)
{
    return reply->text.size;
}

void reply_array_at(struct reply *reply, size_t mark, size_t count);
void reply_map_at(struct reply *reply, size_t mark, size_t pair_count);
void reply_set_at(struct reply *reply, size_t mark, size_t count);

/* Whether what was written since the mark starts with an error. */
static inline bool reply_is_error_at(const struct reply *reply, size_t mark)
{
    return reply->text.size > mark && reply->text.data[mark] == '-';
}

/* Takes back everything written since the mark. */
void reply_rewind(struct reply *reply, size_t mark);

/* The part of reply_append_range that is not inline. */
void reply_share_attachments(struct reply *reply, const struct reply *source, size_t from,
                             size_t to);

/* Appends what `source` holds between two of its marks, sharing the attachments. */
static inline void reply_append_range(struct reply *reply, const struct reply *source, size_t from,
                                      size_t to)
{
    if (from == to)
        return;
    if (UNLIKELY(source->attachments.count > 0))
        reply_share_attachments(reply, source, from, to);
    reply_raw(reply, (struct bytes){source->text.data + from, to - from});
}
