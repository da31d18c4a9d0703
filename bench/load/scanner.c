#include "scanner.h"

#include "program.h"

/* Reads the number in a line that is known to end, and gives the start of the next line. */
static ALWAYS_INLINE const char *read_number(const char *line, int64_t *number)
{
    bool is_negative = line[1] == '-';
    const char *at = line + 1 + is_negative;
    uint64_t magnitude = 0;
    for (; *at >= '0' && *at <= '9'; at++)
        magnitude = magnitude * 10 + (uint64_t)(*at - '0');
    if (UNLIKELY(at[0] != '\r' || at[1] != '\n'))
        program_fail("the server sent a malformed number");
    *number = (int64_t)(is_negative ? -magnitude : magnitude);
    return at + 2;
}

/* Takes in a line that is known to end. Returns its size with that of the string it announces. */
static ALWAYS_INLINE size_t take_line(struct scanner *scanner, const char *line)
{
    if (UNLIKELY(scanner->awaited_values-- <= 0))
        program_fail("the server sent a reply that nothing asked for");
    const char *next = line;
    if (*line == '+' || *line == '-') {
        while (*next++ != '\n')
            continue;
        if (UNLIKELY(*line == '-'))
            program_fail("the server answered %.*s", (int)(next - line - 2), line);
        return (size_t)(next - line);
    }
    if (UNLIKELY(*line != '$' && *line != '*' && *line != ':'))
        program_fail("the server sent something other than RESP2");

    int64_t number;
    size_t size = (size_t)(read_number(line, &number) - line);
    if (*line == ':')
        scanner->last_integer = number;
    else if (number < 0)
        scanner->null_count++;
    else if (UNLIKELY(number > INT32_MAX))
        program_fail("the server declared an impossible length");
    else if (*line == '*')
        scanner->awaited_values += number;
    else
        size += (size_t)number + 2;
    return size;
}

static void keep(struct scanner *scanner, const char *part, size_t size)
{
    if (size > SCANNER_LINE_MAX - scanner->line_size)
        program_fail("the server sent a line of more than %d bytes", SCANNER_LINE_MAX);
    memcpy(scanner->line + scanner->line_size, part, size);
    scanner->line_size += size;
}

/* Returns how far into the input the value reaches that the last piece cut short. */
static size_t finish_cut_value(struct scanner *scanner, struct bytes input)
{
    const char *end = scanner->line_size > 0 ? memchr(input.data, '\n', input.size) : NULL;
    if (!end)
        return scanner->bytes_to_skip;
    size_t earlier_size = scanner->line_size;
    keep(scanner, input.data, (size_t)(end + 1 - input.data));
    scanner->line_size = 0;
    return take_line(scanner, scanner->line) - earlier_size;
}

bool scanner_feed(struct scanner *scanner, struct bytes input)
{
    size_t at = finish_cut_value(scanner, input);
    if (at < input.size) {
        /* A line that starts before the last line break ends, so reading it needs no bounds. */
        const char *last_break = memrchr(input.data + at, '\n', input.size - at);
        size_t whole_size = last_break ? (size_t)(last_break + 1 - input.data) : 0;
        while (at < whole_size)
            at += take_line(scanner, input.data + at);
    }
    if (at < input.size)
        keep(scanner, input.data + at, input.size - at);
    scanner->bytes_to_skip = at > input.size ? at - input.size : 0;
    return scanner->awaited_values == 0 && scanner->bytes_to_skip == 0;
}
