#include "skerry/base/words.h"

#include <ctype.h>

static const char escape_letters[] = "nrtba";
static const char escaped_bytes[] = "\n\r\t\b\a";

static char take(struct bytes *line)
{
    line->size--;
    return *line->data++;
}

static bool starts_with_space(const struct bytes *line)
{
    return line->size > 0 && isspace((unsigned char)line->data[0]);
}

static int hex_value(char digit)
{
    return isdigit((unsigned char)digit) ? digit - '0' : ascii_lower(digit) - 'a' + 10;
}

/* Takes what follows a backslash inside double quotes. */
static char take_escape(struct bytes *line)
{
    char letter = take(line);
    if (letter == 'x' && line->size >= 2 && isxdigit((unsigned char)line->data[0]) &&
        isxdigit((unsigned char)line->data[1])) {
        int high = hex_value(take(line));
        return (char)(high * 16 + hex_value(take(line)));
    }
    const char *known = memchr(escape_letters, letter, sizeof escape_letters - 1);
    return (char)(known ? escaped_bytes[known - escape_letters] : letter);
}

/* A closing quote must end the word. */
static enum word_result take_quoted(struct bytes *line, char quote, struct buffer *word)
{
    while (line->size > 0) {
        char byte = take(line);
        if (byte == quote)
            return line->size == 0 || starts_with_space(line) ? WORD_FOUND : WORD_UNBALANCED_QUOTES;
        if (byte == '\\' && line->size > 0) {
            if (quote == '"')
                byte = take_escape(line);
            else if (line->data[0] == '\'')
                byte = take(line);
        }
        buffer_append_byte(word, byte);
    }
    return WORD_UNBALANCED_QUOTES;
}

enum word_result words_next(struct bytes *line, struct buffer *word)
{
    word->size = 0;
    while (starts_with_space(line))
        take(line);
    if (line->size == 0)
        return WORD_END;

    while (line->size > 0 && !starts_with_space(line)) {
        char byte = take(line);
        if (byte == '"' || byte == '\'')
            return take_quoted(line, byte, word);
        buffer_append_byte(word, byte);
    }
    return WORD_FOUND;
}

void words_append_quoted(struct buffer *out, struct bytes text)
{
    buffer_append_byte(out, '"');
    for (size_t i = 0; i < text.size; i++) {
        char byte = text.data[i];
        const char *known = memchr(escaped_bytes, byte, sizeof escaped_bytes - 1);
        if (known)
            buffer_printf(out, "\\%c", escape_letters[known - escaped_bytes]);
        else if (byte == '"' || byte == '\\')
            buffer_printf(out, "\\%c", byte);
        else if (byte >= ' ' && byte <= '~')
            buffer_append_byte(out, byte);
        else
            buffer_printf(out, "\\x%02x", (unsigned char)byte);
    }
    buffer_append_byte(out, '"');
}
