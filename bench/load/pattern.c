#include "pattern.h"

#include <endian.h>

#include "program.h"
#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "skerry/base/words.h"

enum { DIGITS = 10, MAX_VALUE_BYTES = 64 * 1024 * 1024 };

static void append_filler(struct buffer *out, char byte, size_t size)
{
    memset(buffer_reserve(out, size), byte, size);
    out->size += size;
}

static void expand_placeholder(struct pattern *pattern, struct bytes name, struct buffer *out)
{
    uint64_t size;
    if (number_parse_unsigned(name, &size) && size >= 1 && size <= MAX_VALUE_BYTES) {
        append_filler(out, 'x', size);
        return;
    }
    enum hole_kind kind;
    if (bytes_is(name, "random"))
        kind = HOLE_RANDOM;
    else if (bytes_is(name, "serial"))
        kind = HOLE_SERIAL;
    else if (bytes_is(name, "same") && pattern->holes.count > 0)
        kind = HOLE_SAME;
    else
        program_fail("{%.*s} has no meaning here", BYTES_PRINTF(name, 40));
    pattern->has_serial |= kind == HOLE_SERIAL;
    *VECTOR_PUSH(&pattern->holes) = (struct hole){out->size, kind};
    append_filler(out, '0', DIGITS);
}

/* Puts a length's line in at `start`, and keeps the holes after it on their digits. */
static void insert_header(struct pattern *pattern, size_t start, char type, size_t length)
{
    struct buffer header = {0}, *text = &pattern->text;
    buffer_printf(&header, "%c%zu\r\n", type, length);
    buffer_reserve(text, header.size);
    memmove(text->data + start + header.size, text->data + start, text->size - start);
    memcpy(text->data + start, header.data, header.size);
    text->size += header.size;
    for (size_t i = 0; i < pattern->holes.count; i++)
        if (pattern->holes.items[i].offset >= start)
            pattern->holes.items[i].offset += header.size;
    buffer_free(&header);
}

static void add_word(struct pattern *pattern, struct bytes word)
{
    struct buffer *text = &pattern->text;
    size_t start = text->size;
    for (const char *at = word.data, *end = at + word.size; at < end; at++) {
        const char *close = *at == '{' ? memchr(at, '}', (size_t)(end - at)) : NULL;
        if (close) {
            expand_placeholder(pattern, (struct bytes){at + 1, (size_t)(close - at - 1)}, text);
            at = close;
        } else {
            buffer_append_byte(text, *at);
        }
    }
    insert_header(pattern, start, '$', text->size - start);
    buffer_append(text, BYTES("\r\n"));
}

void pattern_add_command(struct pattern *pattern, const char *command)
{
    struct bytes line = bytes_of(command);
    struct buffer word = {0};
    size_t start = pattern->text.size, word_count = 0;
    enum word_result result;
    for (; (result = words_next(&line, &word)) == WORD_FOUND; word_count++)
        add_word(pattern, buffer_bytes(&word));
    if (result != WORD_END || word_count == 0)
        program_fail("'%s' is empty or has unbalanced quotes", command);
    insert_header(pattern, start, '*', word_count);
    pattern->command_count++;
    buffer_free(&word);
}

/* The last eight digits are split in one word: into two lanes of four, then four of two, then
 * eight of one. Each multiplication and shift divides every lane at once. */
static void write_digits(char *out, uint64_t number)
{
    uint64_t high = number / 100000000, low = number % 100000000;
    uint64_t fours = low / 10000 | low % 10000 << 32;
    uint64_t hundreds = (fours * 10486 >> 20) & 0x0000007f0000007f;
    uint64_t twos = hundreds | (fours - hundreds * 100) << 16;
    uint64_t tens = (twos * 103 >> 10) & 0x000f000f000f000f;
    uint64_t text = htole64(tens | (twos - tens * 10) << 8 | 0x3030303030303030);
    out[0] = (char)('0' + high / 10);
    out[1] = (char)('0' + high % 10);
    memcpy(out + 2, &text, sizeof text);
}

void pattern_fill(const struct pattern *pattern, char *copies, size_t count, uint64_t first_serial)
{
    const struct pattern own = *pattern; /* which the stores below cannot alias */
    uint64_t number = 0;
    for (size_t copy = 0; copy < count; copy++, copies += own.text.size) {
        for (size_t i = 0; i < own.holes.count; i++) {
            struct hole hole = own.holes.items[i];
            if (hole.kind == HOLE_RANDOM)
                number = random_below(own.key_count);
            else if (hole.kind == HOLE_SERIAL)
                number = first_serial + copy;
            write_digits(copies + hole.offset, number);
        }
    }
}

void pattern_free(struct pattern *pattern)
{
    buffer_free(&pattern->text);
    VECTOR_FREE(&pattern->holes);
}
