#include "skerry/resp/reply.h"

#include "skerry/base/number.h"

enum {
    /* Below this, a copy costs less than another entry in the send's gather list. */
    ATTACH_MIN_BYTES = 8 * 1024,
    HEADER_MAX = 1 + INTEGER_TEXT_MAX + 2,
};

void reply_clear(struct reply *reply)
{
    reply_rewind(reply, 0);
}

void reply_free(struct reply *reply)
{
    reply_clear(reply);
    buffer_free(&reply->text);
    VECTOR_FREE(&reply->attachments);
}

static char *put_line_end(char *at)
{
    at[0] = '\r';
    at[1] = '\n';
    return at + 2;
}

static ALWAYS_INLINE char *put_header(char *at, char type, int64_t number)
{
    *at++ = type;
    if (LIKELY(number >= 0 && number < 100)) {
        if (number >= 10)
            *at++ = (char)('0' + number / 10);
        *at++ = (char)('0' + number % 10);
    } else {
        at += number_format_integer(at, number).size;
    }
    return put_line_end(at);
}

static void end_at(struct reply *reply, const char *end)
{
    reply->text.size = (size_t)(end - reply->text.data);
}

static void add_header(struct reply *reply, char type, int64_t number)
{
    end_at(reply, put_header(buffer_reserve(&reply->text, HEADER_MAX), type, number));
}

/* Ends the line that began at `start`, keeping it one line whatever a client put in it. */
static void end_line(struct reply *reply, size_t start)
{
    for (size_t i = start; i < reply->text.size; i++)
        if (reply->text.data[i] == '\r' || reply->text.data[i] == '\n')
            reply->text.data[i] = ' ';
    reply_raw(reply, BYTES("\r\n"));
}

static void add_line(struct reply *reply, char type, struct bytes line)
{
    size_t start = reply->text.size;
    buffer_append_byte(&reply->text, type);
    reply_raw(reply, line);
    end_line(reply, start);
}

void reply_status(struct reply *reply, const char *status)
{
    add_line(reply, '+', bytes_of(status));
}

void reply_error(struct reply *reply, const char *message)
{
    add_line(reply, '-', bytes_of(message));
}

void reply_errorf(struct reply *reply, const char *format, ...)
{
    size_t start = reply->text.size;
    buffer_append_byte(&reply->text, '-');
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&reply->text, format, arguments);
    va_end(arguments);
    end_line(reply, start);
}

void reply_integer(struct reply *reply, int64_t value)
{
    add_header(reply, ':', value);
}

void reply_bulk(struct reply *reply, struct bytes value)
{
    char *at = buffer_reserve(&reply->text, HEADER_MAX + value.size + 2);
    at = put_header(at, '$', (int64_t)value.size);
    if (value.size)
        memcpy(at, value.data, value.size);
    end_at(reply, put_line_end(at + value.size));
}

void reply_bulk_text(struct reply *reply, const char *text)
{
    reply_bulk(reply, bytes_of(text));
}

void reply_bulk_integer(struct reply *reply, int64_t value)
{
    reply_bulk(reply, INTEGER_BYTES(value));
}

static void attach(struct reply *reply, size_t offset, struct blob *blob)
{
    *VECTOR_PUSH(&reply->attachments) = (struct attachment){offset, blob_retain(blob)};
    reply->attached_bytes += blob->size;
}

void reply_raw_blob(struct reply *reply, struct blob *blob)
{
    if (blob->size < ATTACH_MIN_BYTES)
        reply_raw(reply, blob_bytes(blob));
    else
        attach(reply, reply->text.size, blob);
}

void reply_blob(struct reply *reply, struct blob *blob)
{
    add_header(reply, '$', (int64_t)blob->size);
    reply_raw_blob(reply, blob);
    reply_raw(reply, BYTES("\r\n"));
}

void reply_null(struct reply *reply)
{
    reply_raw(reply, reply->resp3 ? BYTES("_\r\n") : BYTES("$-1\r\n"));
}

void reply_null_array(struct reply *reply)
{
    reply_raw(reply, reply->resp3 ? BYTES("_\r\n") : BYTES("*-1\r\n"));
}

static void add_line_or_bulk(struct reply *reply, char resp3_type, struct bytes text)
{
    if (reply->resp3)
        add_line(reply, resp3_type, text);
    else
        reply_bulk(reply, text);
}

void reply_double(struct reply *reply, double value)
{
    add_line_or_bulk(reply, ',', DOUBLE_BYTES(value));
}

void reply_long_double(struct reply *reply, long double value)
{
    char text[LONG_DOUBLE_TEXT_MAX];
    add_line_or_bulk(reply, ',', number_format_long_double(text, value));
}

void reply_big_number(struct reply *reply, struct bytes digits)
{
    add_line_or_bulk(reply, '(', digits);
}

void reply_bool(struct reply *reply, bool value)
{
    if (reply->resp3)
        reply_raw(reply, value ? BYTES("#t\r\n") : BYTES("#f\r\n"));
    else
        reply_integer(reply, value);
}

void reply_verbatim(struct reply *reply, const char *format, struct bytes text)
{
    if (!reply->resp3) {
        reply_bulk(reply, text);
        return;
    }
    add_header(reply, '=', (int64_t)text.size + 4);
    buffer_printf(&reply->text, "%-3.3s:", format);
    reply_raw(reply, text);
    reply_raw(reply, BYTES("\r\n"));
}

void reply_array(struct reply *reply, size_t count)
{
    add_header(reply, '*', (int64_t)count);
}

void reply_map(struct reply *reply, size_t pair_count)
{
    add_header(reply, reply->resp3 ? '%' : '*', (int64_t)pair_count * (reply->resp3 ? 1 : 2));
}

void reply_set(struct reply *reply, size_t count)
{
    add_header(reply, reply->resp3 ? '~' : '*', (int64_t)count);
}

void reply_push(struct reply *reply, size_t count)
{
    add_header(reply, reply->resp3 ? '>' : '*', (int64_t)count);
}

void reply_attributes(struct reply *reply, size_t pair_count)
{
    INVARIANT(reply->resp3);
    add_header(reply, '|', (int64_t)pair_count);
}

/* An attachment sits strictly inside its bulk string, so it is never at a mark. */
static size_t first_attachment_after(const struct reply *reply, size_t mark)
{
    size_t low = 0, high = reply->attachments.count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (reply->attachments.items[middle].offset > mark)
            high = middle;
        else
            low = middle + 1;
    }
    return low;
}

static void insert_header(struct reply *reply, size_t mark,
                          void (*write_header)(struct reply *, size_t), size_t count)
{
    size_t end = reply->text.size;
    write_header(reply, count);
    size_t size = reply->text.size - end;

    char header[HEADER_MAX];
    char *text = reply->text.data;
    memcpy(header, text + end, size);
    memmove(text + mark + size, text + mark, end - mark);
    memcpy(text + mark, header, size);
    for (size_t i = first_attachment_after(reply, mark); i < reply->attachments.count; i++)
        reply->attachments.items[i].offset += size;
}

void reply_text_field(struct reply *reply, const char *name, const char *text)
{
    reply_bulk_text(reply, name);
    reply_bulk_text(reply, text);
}

void reply_bytes_field(struct reply *reply, const char *name, struct bytes value)
{
    reply_bulk_text(reply, name);
    reply_bulk(reply, value);
}

void reply_integer_field(struct reply *reply, const char *name, int64_t value)
{
    reply_bulk_text(reply, name);
    reply_integer(reply, value);
}

void reply_array_at(struct reply *reply, size_t mark, size_t count)
{
    insert_header(reply, mark, reply_array, count);
}

void reply_map_at(struct reply *reply, size_t mark, size_t pair_count)
{
    insert_header(reply, mark, reply_map, pair_count);
}

void reply_set_at(struct reply *reply, size_t mark, size_t count)
{
    insert_header(reply, mark, reply_set, count);
}

void reply_rewind(struct reply *reply, size_t mark)
{
    size_t kept = first_attachment_after(reply, mark);
    while (reply->attachments.count > kept) {
        struct blob *blob = reply->attachments.items[--reply->attachments.count].blob;
        reply->attached_bytes -= blob->size;
        blob_release(blob);
    }
    reply->text.size = mark;
}

void reply_share_attachments(struct reply *reply, const struct reply *source, size_t from,
                             size_t to)
{
    for (size_t i = first_attachment_after(source, from); i < source->attachments.count; i++) {
        const struct attachment *attachment = &source->attachments.items[i];
        if (attachment->offset >= to)
            break;
        attach(reply, reply->text.size + attachment->offset - from, attachment->blob);
    }
}
