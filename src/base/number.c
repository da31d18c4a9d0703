#include "skerry/base/number.h"

#include <ctype.h>
#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "decimal.h"
#include "skerry/base/compiler.h"

bool number_parse_unsigned(struct bytes text, uint64_t *value)
{
    uint64_t total = 0;
    for (size_t i = 0; i < text.size; i++) {
        unsigned digit = (unsigned)(text.data[i] - '0');
        if (digit > 9 || __builtin_mul_overflow(total, 10, &total) ||
            __builtin_add_overflow(total, digit, &total))
            return false;
    }
    *value = total;
    return text.size > 0;
}

bool number_parse_integer(struct bytes text, int64_t *value)
{
    if (text.size == 0 || text.size > INTEGER_TEXT_MAX)
        return false;
    bool negative = text.data[0] == '-';
    struct bytes digits = {text.data + negative, text.size - negative};
    uint64_t magnitude;
    if (!number_parse_unsigned(digits, &magnitude) || (digits.data[0] == '0' && text.size > 1) ||
        magnitude > (uint64_t)INT64_MAX + negative)
        return false;
    *value = (int64_t)(negative ? 0 - magnitude : magnitude);
    return true;
}

/* Gives strtod and strtold the NUL that they need. */
static bool terminate(struct bytes text, char copy[LONG_DOUBLE_TEXT_MAX])
{
    if (text.size == 0 || text.size >= LONG_DOUBLE_TEXT_MAX || isspace((unsigned char)text.data[0]))
        return false;
    memcpy(copy, text.data, text.size);
    copy[text.size] = '\0';
    errno = 0;
    return true;
}

static bool is_acceptable(int category)
{
    return category != FP_NAN &&
           !(errno == ERANGE && (category == FP_INFINITE || category == FP_ZERO));
}

bool number_parse_double(struct bytes text, double *value)
{
    /* Most scores are whole numbers, and up to 15 digits are exact. */
    uint64_t whole;
    if (text.size <= 15 && number_parse_unsigned(text, &whole)) {
        *value = (double)whole;
        return true;
    }
    char copy[LONG_DOUBLE_TEXT_MAX];
    char *end;
    if (!terminate(text, copy))
        return false;
    *value = strtod(copy, &end);
    return end == copy + text.size && is_acceptable(fpclassify(*value));
}

bool number_parse_long_double(struct bytes text, long double *value)
{
    char copy[LONG_DOUBLE_TEXT_MAX];
    char *end;
    if (!terminate(text, copy))
        return false;
    *value = strtold(copy, &end);
    return end == copy + text.size && is_acceptable(fpclassify(*value));
}

bool number_parse_loose_double(struct bytes text, double *value)
{
    if (number_parse_double(text, value))
        return true;
    if (text.size >= LONG_DOUBLE_TEXT_MAX)
        return false;
    char copy[LONG_DOUBLE_TEXT_MAX];
    char *end;
    snprintf(copy, sizeof copy, "%.*s", (int)text.size, text.data);
    *value = strtod(copy, &end);
    return *end == '\0' && !isnan(*value);
}

struct bytes number_format_unsigned(char *text, uint64_t value)
{
    size_t size = 1;
    for (uint64_t rest = value; rest >= 10; rest /= 10)
        size++;
    for (size_t i = size; i-- > 0; value /= 10)
        text[i] = (char)('0' + value % 10);
    return (struct bytes){text, size};
}

struct bytes number_format_integer(char *text, int64_t value)
{
    if (value >= 0)
        return number_format_unsigned(text, (uint64_t)value);
    text[0] = '-';
    return (struct bytes){text, 1 + number_format_unsigned(text + 1, 0 - (uint64_t)value).size};
}

static char *put(char *at, const char *text, int size)
{
    return mempcpy(at, text, (size_t)size);
}

/* Redis writes an exponent only beyond 7 padding zeros, or for a long and small fraction. */
static char *lay_out(char *at, const struct decimal *decimal)
{
    static const char zeros[] = "0000000";
    const char *digits = decimal->digits;
    int count = decimal->count, exponent = decimal->exponent;
    int last_exponent = exponent - (count - 1);

    if (last_exponent >= 0 && last_exponent <= 7)
        return put(put(at, digits, count), zeros, last_exponent);
    if (last_exponent < 0 && (last_exponent > -7 || abs(exponent) < 4)) {
        if (exponent < 0)
            return put(put(put(at, "0.", 2), zeros, -exponent - 1), digits, count);
        at = put(put(at, digits, exponent + 1), ".", 1);
        return put(at, digits + exponent + 1, -last_exponent);
    }
    *at++ = digits[0];
    if (count > 1)
        at = put(put(at, ".", 1), digits + 1, count - 1);
    at = put(at, exponent < 0 ? "e-" : "e+", 2);
    return at + number_format_integer(at, abs(exponent)).size;
}

struct bytes number_format_double(char *text, double value)
{
    if (value != 0 && fabs(value) <= 0x1p62 && value == (double)(int64_t)value)
        return number_format_integer(text, (int64_t)value);

    char *at = text;
    if (signbit(value) && !isnan(value))
        *at++ = '-';
    if (value == 0) {
        *at++ = '0';
    } else if (!isfinite(value)) {
        at = put(at, isnan(value) ? "nan" : "inf", 3);
    } else {
        struct decimal decimal = decimal_of(fabs(value));
        at = lay_out(at, &decimal);
    }
    return (struct bytes){text, (size_t)(at - text)};
}

struct bytes number_format_long_double(char *text, long double value)
{
    size_t size = (size_t)snprintf(text, LONG_DOUBLE_TEXT_MAX, "%.17Lf", value);
    INVARIANT(size < LONG_DOUBLE_TEXT_MAX);
    if (isfinite(value)) {
        while (text[size - 1] == '0')
            size--;
        size -= text[size - 1] == '.';
    }
    struct bytes result = {text, size};
    return bytes_equal(result, BYTES("-0")) ? (struct bytes){text + 1, 1} : result;
}
