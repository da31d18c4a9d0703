/* The decimal digits of a double. Use it through number.h. */
#pragma once

#include "skerry/base/number.h"

/* A positive number as digits[0] . digits[1..] x 10^exponent. */
struct decimal {
    char digits[DOUBLE_TEXT_MAX];
    int count;
    int exponent;
};

/* `value` is positive and finite. The digits always read back as `value`. For about one double in a
 * thousand there are fewer that would too, but these are the ones that Redis writes. */
struct decimal decimal_of(double value);
