#include "skerry/resp/request.h"

#include <limits.h>
#include <stdio.h>

#include "skerry/base/number.h"
#include "skerry/base/words.h"
#include "skerry/resp/reply.h"

struct reader {
    struct request_parser *parser;
    const char *at, *end;
};

static enum request_status malformed(struct request_parser *parser, const char *why)
{
    snprintf(parser->error, sizeof parser->error, "%s", why);
    return REQUEST_MALFORMED;
}

static bool is_line_end(const char *at)
{
    return at[0] == '\r' && at[1] == '\n';
}

/* Reads a "*3\r\n" or "$3\r\n" line in any form. */
static NO_INLINE enum request_status read_any_length(struct reader *reader, int64_t *length)
{
    bool is_count = *reader->at == '*';
    size_t available = (size_t)(reader->end - reader->at);
    const char *line_end = memchr(reader->at, '\r', MIN(available, REQUEST_LINE_MAX));
    if (!line_end && available > REQUEST_LINE_MAX)
        return malformed(reader->parser,
                         is_count ? "too big mbulk count string" : "too big bulk count string");
    if (!line_end || line_end + 1 == reader->end)
        return REQUEST_INCOMPLETE;

    struct bytes digits = {reader->at + 1, (size_t)(line_end - reader->at - 1)};
    if (!is_line_end(line_end) || !number_parse_integer(digits, length))
        return malformed(reader->parser,
                         is_count ? "invalid multibulk length" : "invalid bulk length");
    reader->at = line_end + 2;
    return REQUEST_COMPLETE;
}

/* Nearly every length has one or two digits. */
static ALWAYS_INLINE enum request_status read_length(struct reader *reader, int64_t *length)
{
    const char *at = reader->at;
    if (LIKELY(reader->end - at >= 5)) {
        unsigned first = (unsigned)(at[1] - '0'), second = (unsigned)(at[2] - '0');
        if (first <= 9 && is_line_end(at + 2)) {
            *length = first;
            reader->at += 4;
            return REQUEST_COMPLETE;
        }
        if (first - 1 <= 8 && second <= 9 && is_line_end(at + 3)) {
            *length = first * 10 + second;
            reader->at += 5;
            return REQUEST_COMPLETE;
        }
    }
    /* The copies keep the caller's own in registers. */
    struct reader slow_reader = *reader;
    int64_t slow_length = 0;
    enum request_status status = read_any_length(&slow_reader, &slow_length);
    reader->at = slow_reader.at;
    *length = slow_length;
    return status;
}

static ALWAYS_INLINE enum request_status read_bulk(struct reader *reader, size_t max_bulk_bytes,
                                                   struct bytes *bulk)
{
    if (UNLIKELY(reader->at == reader->end))
        return REQUEST_INCOMPLETE;
    if (UNLIKELY(*reader->at != '$')) {
        snprintf(reader->parser->error, sizeof reader->parser->error, "expected '$', got '%c'",
                 *reader->at ? *reader->at : ' ');
        return REQUEST_MALFORMED;
    }
    int64_t length;
    enum request_status status = read_length(reader, &length);
    if (UNLIKELY(status != REQUEST_COMPLETE))
        return status;
    if (UNLIKELY((uint64_t)length > max_bulk_bytes))
        return malformed(reader->parser, "invalid bulk length");
    if (UNLIKELY(reader->end - reader->at - 2 < length))
        return REQUEST_INCOMPLETE;
    if (UNLIKELY(!is_line_end(reader->at + length)))
        return malformed(reader->parser, "invalid CRLF in request");

    *bulk = (struct bytes){reader->at, (size_t)length};
    reader->at += length + 2;
    return REQUEST_COMPLETE;
}

/* Goes on checking a request that was incomplete last time, without storing its arguments. */
static NO_INLINE enum request_status check_rest(struct request_parser *parser, struct bytes input,
                                                size_t max_bulk_bytes)
{
    struct reader reader = {parser, input.data + parser->checked_bytes, input.data + input.size};
    for (; parser->missing_arguments > 0; parser->missing_arguments--) {
        struct bytes bulk;
        enum request_status status = read_bulk(&reader, max_bulk_bytes, &bulk);
        if (status != REQUEST_COMPLETE)
            return status;
        parser->checked_bytes = (size_t)(reader.at - input.data);
    }
    parser->checked_bytes = 0;
    return REQUEST_COMPLETE;
}

static NO_INLINE enum request_status find_line(struct request_parser *parser, struct bytes input,
                                               size_t *size)
{
    size_t searched = MIN(input.size, REQUEST_LINE_MAX + 1);
    const char *line_end =
        memchr(input.data + parser->checked_bytes, '\n', searched - parser->checked_bytes);
    if (line_end) {
        parser->checked_bytes = 0;
        *size = (size_t)(line_end + 1 - input.data);
        return REQUEST_INLINE;
    }
    parser->checked_bytes = searched;
    return input.size > REQUEST_LINE_MAX ? malformed(parser, "too big inline request")
                                         : REQUEST_INCOMPLETE;
}

enum request_status request_parse(struct request_parser *parser, struct bytes input,
                                  size_t max_bulk_bytes, argument_list *arguments, size_t *size)
{
    if (UNLIKELY(input.size == 0))
        return REQUEST_INCOMPLETE;
    if (UNLIKELY(input.data[0] != '*'))
        return find_line(parser, input, size);

    enum request_status status;
    if (UNLIKELY(parser->missing_arguments > 0)) {
        status = check_rest(parser, input, max_bulk_bytes);
        if (status != REQUEST_COMPLETE)
            return status;
    }

    struct reader reader = {parser, input.data, input.data + input.size};
    int64_t missing;
    status = read_length(&reader, &missing);
    if (UNLIKELY(status != REQUEST_COMPLETE))
        return status;
    if (UNLIKELY(missing > INT_MAX))
        return malformed(parser, "invalid multibulk length");

    size_t first_argument = arguments->count;
    for (; missing > 0; missing--) {
        size_t checked_bytes = (size_t)(reader.at - input.data);
        struct bytes bulk;
        status = read_bulk(&reader, max_bulk_bytes, &bulk);
        if (UNLIKELY(status != REQUEST_COMPLETE)) {
            parser->checked_bytes = checked_bytes;
            parser->missing_arguments = (size_t)missing;
            arguments->count = first_argument;
            return status;
        }
        *VECTOR_PUSH(arguments) = bulk;
    }
    *size = (size_t)(reader.at - input.data);
    return REQUEST_COMPLETE;
}

const char *request_check_small(struct bytes input)
{
    struct request_parser parser;
    struct reader reader = {&parser, input.data, input.data + input.size};
    int64_t count, length;
    if (*reader.at != '*' || read_any_length(&reader, &count) != REQUEST_COMPLETE)
        return NULL;
    if (count > SMALL_REQUEST_ARGUMENTS)
        return "unauthenticated multibulk length";
    for (; count > 0 && reader.at < reader.end && *reader.at == '$'; count--) {
        if (read_any_length(&reader, &length) != REQUEST_COMPLETE || length < 0)
            break;
        if (length > SMALL_REQUEST_BULK_BYTES)
            return "unauthenticated bulk length";
        reader.at += MIN(length + 2, reader.end - reader.at);
    }
    return NULL;
}

struct bytes request_read_own(struct bytes requests, argument_list *arguments)
{
    struct request_parser parser;
    parser.checked_bytes = parser.missing_arguments = 0;
    size_t size = 0;
    enum request_status status = request_parse(&parser, requests, INT64_MAX, arguments, &size);
    INVARIANT(status == REQUEST_COMPLETE);
    return (struct bytes){requests.data, size};
}

/* A request is written like an array reply, so both encoders borrow the reply writer. */

bool request_from_inline(struct buffer *out, struct bytes line)
{
    struct reply writer = {.text = *out};
    size_t start = reply_mark(&writer);
    size_t count = 0;
    struct buffer word = {0};
    enum word_result result;
    for (; (result = words_next(&line, &word)) == WORD_FOUND; count++)
        reply_bulk(&writer, buffer_bytes(&word));
    buffer_free(&word);

    if (result == WORD_END)
        reply_array_at(&writer, start, count);
    else
        reply_rewind(&writer, start);
    *out = writer.text;
    return result == WORD_END;
}

void request_encode(struct buffer *out, const struct bytes *arguments, size_t count)
{
    struct reply writer = {.text = *out};
    reply_array(&writer, count);
    for (size_t i = 0; i < count; i++)
        reply_bulk(&writer, arguments[i]);
    *out = writer.text;
}
