/* Numbers to and from text, by Redis's rules. The parsers take all of the text or fail. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

enum {
    INTEGER_TEXT_MAX = 20, /* "-9223372036854775808" */
    DOUBLE_TEXT_MAX = 32,
    LONG_DOUBLE_TEXT_MAX = 5 * 1024,
};

/* Only the canonical spelling: no '+', spaces, leading zeros or "-0". */
bool number_parse_integer(struct bytes text, int64_t *value);

/* Decimal digits only; leading zeros are allowed. */
bool number_parse_unsigned(struct bytes text, uint64_t *value);

/* What strtod takes, without leading space, NaN, overflow, or underflow to zero. */
bool number_parse_double(struct bytes text, double *value);
bool number_parse_long_double(struct bytes text, long double *value);

/* As the bound of a score range: anything that strtod takes but NaN. Empty text is 0. */
bool number_parse_loose_double(struct bytes text, double *value);

/* Each writes to `text`, which has the room named above, adds no NUL, and returns what it wrote. */
struct bytes number_format_integer(char *text, int64_t value);
struct bytes number_format_unsigned(char *text, uint64_t value);

/* Few digits that read back as `value`, exactly as Redis shows a score; "inf", "-inf", "nan". */
struct bytes number_format_double(char *text, double value);

/* Seventeen decimals with trailing zeros dropped and no exponent, as INCRBYFLOAT stores. */
struct bytes number_format_long_double(char *text, long double value);

/* Text that lives until the end of the enclosing block. */
#define INTEGER_BYTES(value) number_format_integer((char[INTEGER_TEXT_MAX]){0}, value)
#define DOUBLE_BYTES(value) number_format_double((char[DOUBLE_TEXT_MAX]){0}, value)
