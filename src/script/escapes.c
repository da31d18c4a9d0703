/* Lua 5.1 drops the backslash of an escape that it does not know, as in "a\-b", and LuaJIT refuses
 * the code. Scripts written for Redis do have such strings. */
#include <ctype.h>

#include "internal.h"

static bool starts_with(struct bytes text, struct bytes prefix)
{
    return text.size >= prefix.size && memcmp(text.data, prefix.data, prefix.size) == 0;
}

static struct bytes after(struct bytes text, size_t size)
{
    return (struct bytes){text.data + size, text.size - size};
}

/* The size of "[==[" or "]==]" at the start of `text`, or 0. */
static size_t bracket_size(struct bytes text, char bracket)
{
    if (text.size == 0 || text.data[0] != bracket)
        return 0;
    size_t size = 1;
    while (size < text.size && text.data[size] == '=')
        size++;
    return size < text.size && text.data[size] == bracket ? size + 1 : 0;
}

/* The size of the long string at the start of `text`, or 0. */
static size_t long_string_size(struct bytes text)
{
    size_t opening = bracket_size(text, '['), size = opening;
    if (opening == 0)
        return 0;
    while (size < text.size && bracket_size(after(text, size), ']') != opening)
        size++;
    return MIN(size + opening, text.size);
}

static size_t comment_size(struct bytes text)
{
    size_t size = 2 + long_string_size(after(text, 2));
    if (size == 2)
        while (size < text.size && text.data[size] != '\n' && text.data[size] != '\r')
            size++;
    return size;
}

/* Returns how much of `text` the string took. */
static size_t copy_quoted(struct bytes text, struct buffer *out)
{
    buffer_append_byte(out, text.data[0]);
    for (size_t size = 1; size < text.size; size++) {
        bool is_escaped = text.data[size] == '\\' && size + 1 < text.size;
        size += is_escaped;
        char byte = text.data[size];
        if (is_escaped && byte &&
            (isdigit((unsigned char)byte) || strchr("abfnrtv\\\"'\r\n", byte)))
            buffer_append_byte(out, '\\');
        buffer_append_byte(out, byte);
        if (!is_escaped && byte == text.data[0])
            return size + 1;
    }
    return text.size;
}

void escapes_drop_unknown(struct bytes source, struct buffer *out)
{
    for (size_t size; source.size > 0; source = after(source, size)) {
        if (source.data[0] == '"' || source.data[0] == '\'') {
            size = copy_quoted(source, out);
            continue;
        }
        size = starts_with(source, BYTES("--")) ? comment_size(source) : long_string_size(source);
        size += size == 0;
        buffer_append(out, (struct bytes){source.data, size});
    }
}
