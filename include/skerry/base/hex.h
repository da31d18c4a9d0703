/* Bytes as lower-case hexadecimal. */
#pragma once

#include "skerry/base/bytes.h"

/* Writes two digits for each byte to `text`, adds no NUL, and returns what it wrote. */
static inline struct bytes hex_format(char *text, const unsigned char *bytes, size_t size)
{
    static const char digits[] = "0123456789abcdef";
    for (size_t i = 0; i < size; i++) {
        text[2 * i] = digits[bytes[i] >> 4];
        text[2 * i + 1] = digits[bytes[i] & 0xf];
    }
    return (struct bytes){text, 2 * size};
}
