#include "skerry/base/glob.h"

#include "skerry/base/compiler.h"

struct cursor {
    const char *at, *end;
    bool any_case;
};

static unsigned char fold(const struct cursor *pattern, char byte)
{
    return (unsigned char)(pattern->any_case ? ascii_lower(byte) : byte);
}

/* Takes a class from after its '['. As in Redis, the end of the pattern closes it too. */
static bool take_class(struct cursor *pattern, unsigned char byte)
{
    bool negated = pattern->at < pattern->end && *pattern->at == '^';
    pattern->at += negated;

    bool found = false;
    while (pattern->at < pattern->end) {
        ptrdiff_t left = pattern->end - pattern->at;
        char first = *pattern->at++;
        if (first == ']')
            break;
        char last = first;
        if (first == '\\' && left >= 2) {
            first = last = *pattern->at++;
        } else if (left >= 3 && *pattern->at == '-') {
            last = pattern->at[1];
            pattern->at += 2;
        }
        unsigned char from = fold(pattern, first), to = fold(pattern, last);
        found |= byte >= MIN(from, to) && byte <= MAX(from, to);
    }
    return found != negated;
}

/* Takes the pattern's next element, which is not a star, and tells whether it matches. */
static bool take_element(struct cursor *pattern, char text_byte)
{
    unsigned char byte = fold(pattern, text_byte);
    char element = *pattern->at++;
    if (element == '?')
        return true;
    if (element == '[')
        return take_class(pattern, byte);
    if (element == '\\' && pattern->at < pattern->end)
        element = *pattern->at++;
    return fold(pattern, element) == byte;
}

/* After a mismatch only the latest star needs to take more text: it can absorb whatever an earlier
 * one could have. */
static bool match(struct cursor pattern, struct bytes text)
{
    const char *after_star = NULL;
    size_t star_end = 0;
    for (size_t position = 0; position < text.size;) {
        if (pattern.at < pattern.end && *pattern.at == '*') {
            after_star = ++pattern.at;
            star_end = position;
            if (pattern.at == pattern.end)
                return true;
        } else if (pattern.at < pattern.end && take_element(&pattern, text.data[position])) {
            position++;
        } else if (after_star) {
            pattern.at = after_star;
            position = ++star_end;
        } else {
            return false;
        }
    }
    while (pattern.at < pattern.end && *pattern.at == '*')
        pattern.at++;
    return pattern.at == pattern.end;
}

bool glob_match(struct bytes pattern, struct bytes text)
{
    return match((struct cursor){pattern.data, pattern.data + pattern.size, false}, text);
}

bool glob_match_any_case(struct bytes pattern, struct bytes text)
{
    return match((struct cursor){pattern.data, pattern.data + pattern.size, true}, text);
}
