#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "skerry/resp/request.h"
#include "support/check.h"

enum { MAX_BULK_BYTES = 1000 };

/* Parses a stream that arrives in pieces of at most `piece_max` bytes, and returns its complete
 * requests in their usual encoding, followed by "!why" if it is malformed. Each attempt gets a
 * fresh copy of exactly what has arrived, so that a sanitizer catches any read beyond or before it.
 */
static struct buffer parse_stream(struct bytes stream, size_t piece_max)
{
    struct buffer outcome = {0};
    struct request_parser parser = {0};
    argument_list arguments = {0};
    size_t start = 0, arrived = 0;
    enum request_status status = REQUEST_INCOMPLETE;
    while (status != REQUEST_MALFORMED && (status != REQUEST_INCOMPLETE || arrived < stream.size)) {
        if (status == REQUEST_INCOMPLETE) {
            size_t piece = piece_max >= stream.size ? stream.size : 1 + random_below(piece_max);
            arrived = MIN(arrived + piece, stream.size);
        }
        if (arrived == start) {
            status = REQUEST_INCOMPLETE;
            continue;
        }
        char *copy = memcpy(malloc(arrived - start), stream.data + start, arrived - start);
        size_t size = 0;
        status = request_parse(&parser, (struct bytes){copy, arrived - start}, MAX_BULK_BYTES,
                               &arguments, &size);
        if (status == REQUEST_COMPLETE)
            request_encode(&outcome, arguments.items, arguments.count);
        else
            REQUIRE(arguments.count == 0, "Arguments were left behind");
        if (status == REQUEST_INLINE)
            buffer_append(&outcome, (struct bytes){copy, size});
        if (status == REQUEST_MALFORMED)
            buffer_printf(&outcome, "!%s", parser.error);
        arguments.count = 0;
        start += size;
        free(copy);
    }
    VECTOR_FREE(&arguments);
    return outcome;
}

static void check_stream(struct bytes stream, struct bytes expected)
{
    const size_t piece_limits[] = {1 + stream.size / 1000, 7 + stream.size / 10, SIZE_MAX};
    for (size_t i = 0; i < COUNT_OF(piece_limits); i++) {
        struct buffer outcome = parse_stream(stream, piece_limits[i]);
        REQUIRE_BYTES(buffer_bytes(&outcome), expected);
        buffer_free(&outcome);
    }
}

/* Written without request_encode, so that it checks that too. */
static void append_random_request(struct buffer *stream)
{
    static const char alphabet[] = "\r\n*$-019a";
    static const size_t sizes[] = {0, 1, 2, 9, 10, 11, 99, 100};
    if (random_below(8) == 0) {
        buffer_append(stream, bytes_of(random_below(2) ? "GET \"a b\"\r\n" : "\n"));
        return;
    }
    size_t count = random_below(random_below(10) ? 4 : 12);
    buffer_printf(stream, "*%zu\r\n", count);
    while (count-- > 0) {
        size_t size = sizes[random_below(COUNT_OF(sizes))];
        buffer_printf(stream, "$%zu\r\n", size);
        while (size-- > 0)
            buffer_append_byte(stream, alphabet[random_below(sizeof alphabet)]);
        buffer_append(stream, BYTES("\r\n"));
    }
}

Test(request, pipelines_parse_alike_however_they_are_split)
{
    random_seed(1);
    struct buffer stream = {0};
    for (int round = 0; round < 1000; round++) {
        stream.size = 0;
        for (int i = 0; i < 4; i++)
            append_random_request(&stream);
        check_stream(buffer_bytes(&stream), buffer_bytes(&stream));
    }
    buffer_free(&stream);
}

/* ---- A plain reading of the protocol, for streams that are all there and have no long lines ----
 */

static const char unfinished[] = "";

static void drop(struct bytes *rest, size_t size)
{
    *rest = (struct bytes){rest->data + size, rest->size - size};
}

/* These return NULL, `unfinished`, or why the stream is malformed. */
static const char *model_length(struct bytes *rest, int64_t *length, const char *why)
{
    const char *end = memchr(rest->data, '\r', rest->size);
    if (!end || end + 1 == rest->data + rest->size)
        return unfinished;
    size_t size = (size_t)(end - rest->data);
    if (end[1] != '\n' || !number_parse_integer((struct bytes){rest->data + 1, size - 1}, length))
        return why;
    drop(rest, size + 2);
    return NULL;
}

static const char *model_bulk(struct bytes *rest)
{
    static char wrong_type[] = "expected '$', got '?'";
    if (rest->size == 0)
        return unfinished;
    if (rest->data[0] != '$') {
        wrong_type[sizeof wrong_type - 3] = (char)(rest->data[0] ? rest->data[0] : ' ');
        return wrong_type;
    }
    int64_t size;
    const char *problem = model_length(rest, &size, "invalid bulk length");
    if (problem || size < 0 || size > MAX_BULK_BYTES)
        return problem ? problem : "invalid bulk length";
    if (rest->size < (size_t)size + 2)
        return unfinished;
    drop(rest, (size_t)size + 2);
    return memcmp(rest->data - 2, "\r\n", 2) == 0 ? NULL : "invalid CRLF in request";
}

static const char *model_request(struct bytes *rest, struct buffer *outcome)
{
    const char *start = rest->data;
    int64_t count = 0;
    if (rest->size == 0 || *start != '*') {
        const char *end = memchr(start, '\n', rest->size);
        if (!end)
            return unfinished;
        drop(rest, (size_t)(end + 1 - start));
    } else {
        const char *problem = model_length(rest, &count, "invalid multibulk length");
        if (!problem && count > INT32_MAX)
            problem = "invalid multibulk length";
        for (int64_t i = 0; i < count && !problem; i++)
            problem = model_bulk(rest);
        if (problem)
            return problem;
    }
    buffer_append(outcome, count < 0 ? BYTES("*0\r\n")
                                     : (struct bytes){start, (size_t)(rest->data - start)});
    return NULL;
}

Test(request, damaged_streams_agree_with_the_model)
{
    static const char replacements[] = "\r\n*$-+0129 x\xff";
    random_seed(2);
    struct buffer stream = {0}, expected = {0};
    int malformed_count = 0;
    for (int round = 0; round < 5000; round++) {
        stream.size = expected.size = 0;
        append_random_request(&stream);
        append_random_request(&stream);
        for (uint64_t left = 1 + random_below(3); left > 0; left--)
            stream.data[random_below(stream.size)] =
                replacements[random_below(sizeof replacements)];
        stream.size -= random_below(2) ? random_below(stream.size) : 0;

        struct bytes rest = buffer_bytes(&stream);
        const char *problem;
        do
            problem = model_request(&rest, &expected);
        while (!problem);
        if (problem != unfinished) {
            buffer_printf(&expected, "!%s", problem);
            malformed_count++;
        }
        check_stream(buffer_bytes(&stream), buffer_bytes(&expected));
    }
    cr_assert_gt(malformed_count, 1000);
    buffer_free(&stream);
    buffer_free(&expected);
}

Test(request, lengths_have_limits)
{
    check_stream(BYTES("*2147483647\r\n$1000\r\n"), BYTES(""));
    check_stream(BYTES("*2147483648\r\n"), BYTES("!invalid multibulk length"));
    check_stream(BYTES("*1\r\n$1001\r\n"), BYTES("!invalid bulk length"));
    check_stream(BYTES("*1\r\n$18446744073709551617\r\n"), BYTES("!invalid bulk length"));
    check_stream(BYTES("*1\r\n$01\r\na\r\n"), BYTES("!invalid bulk length"));
}

Test(request, lines_have_a_limit)
{
    static const char *const rows[][2] = {
        {"", "!too big inline request"},
        {"*", "!too big mbulk count string"},
        {"*1\r\n$", "!too big bulk count string"},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        struct buffer stream = {0};
        buffer_printf(&stream, "%s%0*d", rows[i][0], REQUEST_LINE_MAX - 1, 0);
        check_stream(buffer_bytes(&stream), BYTES(""));
        buffer_append(&stream, BYTES("00"));
        check_stream(buffer_bytes(&stream), bytes_of(rows[i][1]));
        buffer_free(&stream);
    }
}

Test(request, a_declared_length_allocates_nothing)
{
    struct request_parser parser = {0};
    argument_list arguments = {0};
    size_t size;
    cr_assert_eq(request_parse(&parser, BYTES("*2000000000\r\n$500000000\r\nabc"), 1 << 29,
                               &arguments, &size),
                 REQUEST_INCOMPLETE);
    cr_assert_eq(memory_used(), 0);
}

Test(request, inline_commands_become_arrays)
{
    struct buffer out = {0};
    cr_assert(request_from_inline(&out, BYTES("SET k \"a b\"\r\n")));
    cr_assert_not(request_from_inline(&out, BYTES("GET \"k\r\n")));
    cr_assert(request_from_inline(&out, BYTES("\r\n")));
    REQUIRE_BYTES(buffer_bytes(&out), BYTES("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$3\r\na b\r\n*0\r\n"));
    buffer_free(&out);
}
