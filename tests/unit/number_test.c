#include <float.h>
#include <inttypes.h>
#include <math.h>
#include <stdio.h>

#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "support/check.h"

Test(number, integers_have_one_spelling)
{
    static const char *const refused[] = {
        "",
        "-",
        "+1",
        " 1",
        "1 ",
        "01",
        "00",
        "-0",
        "-01",
        "1.0",
        "1e3",
        "0x1",
        "9223372036854775808",
        "-9223372036854775809",
        "18446744073709551617",
    };
    int64_t value;
    for (size_t i = 0; i < COUNT_OF(refused); i++)
        cr_assert_not(number_parse_integer(bytes_of(refused[i]), &value), "%s", refused[i]);
    cr_assert_not(number_parse_integer(BYTES("1\0"), &value));
}

static void check_integer(int64_t value)
{
    char expected[INTEGER_TEXT_MAX + 1];
    snprintf(expected, sizeof expected, "%" PRId64, value);
    REQUIRE_BYTES(INTEGER_BYTES(value), bytes_of(expected));
    int64_t parsed;
    cr_assert(number_parse_integer(bytes_of(expected), &parsed) && parsed == value, "%s", expected);
}

Test(number, integers_agree_with_printf)
{
    check_integer(INT64_MIN);
    check_integer(INT64_MAX);
    for (int64_t power = 1; power <= INT64_MAX / 10; power *= 10) {
        check_integer(power - 1);
        check_integer(power * 10);
        check_integer(-power);
    }
    random_seed(1);
    for (int i = 0; i < 10000; i++)
        check_integer((int64_t)random_next() >> (i % 64));
}

Test(number, unsigned_numbers_fill_64_bits)
{
    uint64_t value;
    cr_assert(number_parse_unsigned(BYTES("007"), &value) && value == 7);
    cr_assert(number_parse_unsigned(BYTES("18446744073709551615"), &value) && value == UINT64_MAX);
    cr_assert_not(number_parse_unsigned(BYTES("18446744073709551616"), &value));
    cr_assert_not(number_parse_unsigned(BYTES("-1"), &value));
    cr_assert_not(number_parse_unsigned(BYTES(""), &value));
    char text[INTEGER_TEXT_MAX];
    REQUIRE_BYTES(number_format_unsigned(text, UINT64_MAX), BYTES("18446744073709551615"));
}

Test(number, doubles_parse_as_scores_do)
{
    static const struct {
        const char *text;
        double value;
    } accepted[] = {
        {"007", 7},
        {"+1", 1},
        {".5", 0.5},
        {"5.", 5},
        {"0x10", 16},
        {"1e-320", 1e-320},
        {"-1E3", -1e3},
        {"inf", INFINITY},
        {"-Infinity", -INFINITY},
        {"9007199254740993", 0x1p53},
    };
    static const char *const refused[] = {"",    "1e",      " 1",       "1 ",
                                          "nan", "1e99999", "1e-99999", "1,5"};

    double value;
    long double wide;
    for (size_t i = 0; i < COUNT_OF(accepted); i++)
        cr_assert(number_parse_double(bytes_of(accepted[i].text), &value) &&
                      value == accepted[i].value,
                  "%s", accepted[i].text);
    for (size_t i = 0; i < COUNT_OF(refused); i++) {
        cr_assert_not(number_parse_double(bytes_of(refused[i]), &value), "%s", refused[i]);
        cr_assert_not(number_parse_long_double(bytes_of(refused[i]), &wide), "%s", refused[i]);
    }
    cr_assert_not(number_parse_double(BYTES("1.5\0"), &value));
    cr_assert_not(number_parse_double(BYTES("1e999"), &value));
    cr_assert(number_parse_long_double(BYTES("1e999"), &wide) && wide == 1e999L);
}

/* Each is what ZSCORE gives in Redis 7.4. */
Test(number, doubles_are_laid_out_as_in_redis)
{
    static const char *const scores[] = {
        "0",
        "-0",
        "inf",
        "-inf",
        "3",
        "-1.5",
        "0.1",
        "0.30000000000000004",
        "0.000001",
        "1e-7",
        "0.0012345678",
        "1.2345678e-4",
        "1234.5678901234",
        "1.23456789012345e+4",
        "12345.678901",
        "1000000000000000000",
        "4611686018427387904",
        "1e+19",
        "12345678901230000000",
        "1.5e+19",
        "1e+100",
        "1.7976931348623157e+308",
        "5e-324",
        /* Like Redis, these take a digit more than they need, or not the nearest last one. */
        "5215.3497730001945",
        "0.047374939437106967",
        "-2251799813685247.7",
    };
    for (size_t i = 0; i < COUNT_OF(scores); i++)
        REQUIRE_BYTES(DOUBLE_BYTES(strtod(scores[i], NULL)), bytes_of(scores[i]));
}

Test(number, doubles_read_back_exactly)
{
    random_seed(2);
    for (int i = 0; i < 20000; i++) {
        uint64_t bits = random_next();
        double value, parsed;
        memcpy(&value, &bits, sizeof value);
        if (i % 2)
            value = (double)(bits >> (i % 64)) / pow(10, i % 23);
        if (!isnan(value))
            cr_assert(number_parse_double(DOUBLE_BYTES(value), &parsed) && parsed == value, "%a",
                      value);
    }
}

Test(number, long_doubles_have_no_exponent_or_trailing_zeros)
{
    char text[LONG_DOUBLE_TEXT_MAX];
    REQUIRE_BYTES(number_format_long_double(text, 10.5L + 0.1L), BYTES("10.6"));
    REQUIRE_BYTES(number_format_long_double(text, 5e3L), BYTES("5000"));
    REQUIRE_BYTES(number_format_long_double(text, 0), BYTES("0"));
    REQUIRE_BYTES(number_format_long_double(text, -1e-30L), BYTES("0"));
    cr_assert_eq(number_format_long_double(text, -LDBL_MAX).size, LDBL_MAX_10_EXP + 2);
}
