/* Requests must be read alike whether they arrive whole or in pieces. */
#include <stdlib.h>

#include "harness.h"
#include "skerry/resp/request.h"

enum {
    SMALL_BULKS = 1 << 0,
    LONG_LINE = 1 << 1, /* the first '~' stands for nearly the longest line */
    SMALL_BULK_BYTES = 12,
    LONG_LINE_SPARE_BYTES = 4,
};

struct reading {
    struct request_parser parser;
    size_t max_bulk_bytes;
    size_t used;
    bool is_malformed;
    struct buffer notes; /* each request as an array, and the error that ended them */
};

static void note_arguments(struct reading *reading, const argument_list *args)
{
    size_t start = reading->notes.size;
    request_encode(&reading->notes, args->items, args->count);
    argument_list again = {0};
    request_read_own((struct bytes){reading->notes.data + start, reading->notes.size - start},
                     &again);
    REQUIRE(again.count == args->count, "Encoding changes the number of arguments");
    for (size_t i = 0; i < again.count; i++)
        REQUIRE_BYTES(again.items[i], args->items[i]);
    VECTOR_FREE(&again);
}

static void note_line(struct reading *reading, struct bytes line, argument_list *args)
{
    struct buffer array = {0};
    if (request_from_inline(&array, line)) {
        request_read_own(buffer_bytes(&array), args);
        note_arguments(reading, args);
    } else {
        REQUIRE(array.size == 0, "A refused line leaves bytes behind");
        buffer_printf(&reading->notes, "unbalanced\n");
    }
    buffer_free(&array);
}

static void check_smallness(const char *objection, const argument_list *args)
{
    bool is_small = args->count <= SMALL_REQUEST_ARGUMENTS;
    for (size_t i = 0; i < args->count; i++)
        is_small &= args->items[i].size <= SMALL_REQUEST_BULK_BYTES;
    REQUIRE(is_small == !objection, "The limits before login are misjudged");
}

/* Returns false if there is no whole request at the front. */
static bool read_request(struct reading *reading, struct bytes input)
{
    argument_list args = {0};
    size_t size = 0;
    const char *objection = request_check_small(input);
    enum request_status status =
        request_parse(&reading->parser, input, reading->max_bulk_bytes, &args, &size);
    REQUIRE(status == REQUEST_COMPLETE || args.count == 0, "Arguments of no whole request");
    bool is_whole = status == REQUEST_COMPLETE || status == REQUEST_INLINE;
    REQUIRE(!is_whole || (size > 0 && size <= input.size), "A request has %zu bytes", size);
    if (status == REQUEST_COMPLETE) {
        check_smallness(objection, &args);
        note_arguments(reading, &args);
    } else if (status == REQUEST_INLINE) {
        note_line(reading, (struct bytes){input.data, size}, &args);
    } else if (status == REQUEST_MALFORMED) {
        buffer_printf(&reading->notes, "%s", reading->parser.error);
        reading->is_malformed = true;
    }
    reading->used += is_whole ? size : 0;
    VECTOR_FREE(&args);
    return is_whole;
}

static void read_up_to(struct reading *reading, struct bytes input, size_t end)
{
    size_t start = reading->used;
    char *arrived = copy_exactly((struct bytes){input.data + start, end - start});
    while (reading->used < end &&
           read_request(reading,
                        (struct bytes){arrived + (reading->used - start), end - reading->used}))
        continue;
    free(arrived);
}

static struct bytes lengthen(struct bytes input, struct buffer *out)
{
    const char *mark = memchr(input.data, '~', input.size);
    if (!mark)
        return input;
    size_t before = (size_t)(mark - input.data), added = REQUEST_LINE_MAX - LONG_LINE_SPARE_BYTES;
    buffer_append(out, (struct bytes){input.data, before});
    memset(buffer_reserve(out, added), ' ', added);
    out->size += added;
    buffer_append(out, (struct bytes){mark + 1, input.size - before - 1});
    return buffer_bytes(out);
}

static void run(unsigned mode, struct bytes input)
{
    struct buffer lengthened = {0};
    if (mode & LONG_LINE)
        input = lengthen(input, &lengthened);
    struct reading whole = {.max_bulk_bytes = mode & SMALL_BULKS ? SMALL_BULK_BYTES : INT64_MAX};
    struct reading pieces = whole;
    read_up_to(&whole, input, input.size);
    random_seed(mode);
    for (size_t end = 0; end < input.size && !pieces.is_malformed;)
        read_up_to(&pieces, input, end += next_piece_size(input.size - end));

    REQUIRE_BYTES(buffer_bytes(&pieces.notes), buffer_bytes(&whole.notes));
    REQUIRE(pieces.used == whole.used, "In pieces, %zu bytes are used", pieces.used);
    buffer_free(&whole.notes);
    buffer_free(&pieces.notes);
    buffer_free(&lengthened);
}

static void add_seeds(void)
{
    seed_add(0, BYTES("*3\r\n$3\r\nSET\r\n$0\r\n\r\n$11\r\nhello\r\nyou!\r\n*0\r\n*-1\r\n"));
    seed_add(SMALL_BULKS, BYTES("*11\r\n$4\r\nPING\r\n$100\r\n"));
    seed_add(0, BYTES("SET \"a\\x41\\n\\\"\" 'it\\'s'\r\n\nPING\n"));
    seed_add(LONG_LINE, BYTES("A~b\r\n"));
    seed_add(LONG_LINE, BYTES("*1\r\n$~12\r\n"));
    seed_add(LONG_LINE, BYTES("*1\r\n$65532\r\n~\r\n"));
}

const struct target resp_target = {"resp", run, add_seeds};
