/* A view of bytes that someone else owns. Binary-safe, and not NUL-terminated. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <string.h>

struct bytes {
    const char *data;
    size_t size;
};

#define BYTES(literal) ((struct bytes){"" literal, sizeof(literal) - 1})

/* The two arguments of a "%.*s" that prints at most `limit` bytes. */
#define BYTES_PRINTF(text, limit) (int)((text).size < (limit) ? (text).size : (limit)), (text).data

/* How much of someone else's text an error repeats. */
enum { QUOTED_MAX = 128 };

static inline struct bytes bytes_of(const char *text)
{
    return (struct bytes){text, strlen(text)};
}

static inline bool bytes_equal(struct bytes a, struct bytes b)
{
    if (a.size != b.size)
        return false;
    /* Most keys are this long, and two comparisons that overlap cost less than a call. */
    if (a.size >= 8 && a.size <= 16)
        return memcmp(a.data, b.data, 8) == 0 &&
               memcmp(a.data + a.size - 8, b.data + a.size - 8, 8) == 0;
    return a.size == 0 || memcmp(a.data, b.data, a.size) == 0;
}

/* Orders like memcmp; a prefix comes first. */
static inline int bytes_compare(struct bytes a, struct bytes b)
{
    size_t shared = a.size < b.size ? a.size : b.size;
    int order = shared ? memcmp(a.data, b.data, shared) : 0;
    return order ? order : (a.size > b.size) - (a.size < b.size);
}

static inline char ascii_lower(char letter)
{
    return (char)(letter >= 'A' && letter <= 'Z' ? letter + ('a' - 'A') : letter);
}

/* Whether `text` spells the lower-case `keyword`, in any letter case. */
static inline bool bytes_is(struct bytes text, const char *keyword)
{
    if (text.size != strlen(keyword))
        return false;
    for (size_t i = 0; i < text.size; i++)
        if (ascii_lower(text.data[i]) != keyword[i])
            return false;
    return true;
}
