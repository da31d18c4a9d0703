/* Florian Loitsch's Grisu2 algorithm. Every number strictly between a double's two midpoints reads
 * back as that double:
 *
 *     previous double     low        value        high     next double
 *           |--------------(-----------|-----------)--------------|
 *
 * All three are multiplied by a power of ten that puts the point inside a 64-bit word. Then digits
 * of `high` are written until they name a number above `low`. */
#include "decimal.h"

/* significand x 2^exponent */
struct binary {
    uint64_t significand;
    int exponent;
};

enum {
    FRACTION_BITS = 52,
    EXPONENT_BIAS = 1023 + FRACTION_BITS,
    FIRST_POWER = -308,
    POWER_STEP = 8,
    MAX_BITS_AFTER_POINT = 60, /* leaves room to multiply a fraction by ten */
};

/* The first 64 bits, rounded, of 10^-308, 10^-300 and so on up to 10^324. */
static const uint64_t power_significands[] = {
    0xe61acf033d1a45df, 0xab70fe17c79ac6ca, 0xff77b1fcbebcdc4f, 0xbe5691ef416bd60c,
    0x8dd01fad907ffc3c, 0xd3515c2831559a83, 0x9d71ac8fada6c9b5, 0xea9c227723ee8bcb,
    0xaecc49914078536d, 0x823c12795db6ce57, 0xc21094364dfb5637, 0x9096ea6f3848984f,
    0xd77485cb25823ac7, 0xa086cfcd97bf97f4, 0xef340a98172aace5, 0xb23867fb2a35b28e,
    0x84c8d4dfd2c63f3b, 0xc5dd44271ad3cdba, 0x936b9fcebb25c996, 0xdbac6c247d62a584,
    0xa3ab66580d5fdaf6, 0xf3e2f893dec3f126, 0xb5b5ada8aaff80b8, 0x87625f056c7c4a8b,
    0xc9bcff6034c13053, 0x964e858c91ba2655, 0xdff9772470297ebd, 0xa6dfbd9fb8e5b88f,
    0xf8a95fcf88747d94, 0xb94470938fa89bcf, 0x8a08f0f8bf0f156b, 0xcdb02555653131b6,
    0x993fe2c6d07b7fac, 0xe45c10c42a2b3b06, 0xaa242499697392d3, 0xfd87b5f28300ca0e,
    0xbce5086492111aeb, 0x8cbccc096f5088cc, 0xd1b71758e219652c, 0x9c40000000000000,
    0xe8d4a51000000000, 0xad78ebc5ac620000, 0x813f3978f8940984, 0xc097ce7bc90715b3,
    0x8f7e32ce7bea5c70, 0xd5d238a4abe98068, 0x9f4f2726179a2245, 0xed63a231d4c4fb27,
    0xb0de65388cc8ada8, 0x83c7088e1aab65db, 0xc45d1df942711d9a, 0x924d692ca61be758,
    0xda01ee641a708dea, 0xa26da3999aef774a, 0xf209787bb47d6b85, 0xb454e4a179dd1877,
    0x865b86925b9bc5c2, 0xc83553c5c8965d3d, 0x952ab45cfa97a0b3, 0xde469fbd99a05fe3,
    0xa59bc234db398c25, 0xf6c69a72a3989f5c, 0xb7dcbf5354e9bece, 0x88fcf317f22241e2,
    0xcc20ce9bd35c78a5, 0x98165af37b2153df, 0xe2a0b5dc971f303a, 0xa8d9d1535ce3b396,
    0xfb9b7cd9a4a7443c, 0xbb764c4ca7a44410, 0x8bab8eefb6409c1a, 0xd01fef10a657842c,
    0x9b10a4e5e9913129, 0xe7109bfba19c0c9d, 0xac2820d9623bf429, 0x80444b5e7aa7cf85,
    0xbf21e44003acdd2d, 0x8e679c2f5e44ff8f, 0xd433179d9c8cb841, 0x9e19db92b4e31ba9,
};

static struct binary power_of_ten(int power)
{
    int binary_log = power * 1741647 >> 19; /* the factor is log2(10) */
    return (struct binary){power_significands[(power - FIRST_POWER) / POWER_STEP], binary_log - 63};
}

static int bits_after_point(int exponent, int power)
{
    return -(exponent + power_of_ten(power).exponent + 64);
}

/* The least power in the table that leaves few enough bits after the point. */
static int choose_power(int exponent)
{
    int estimate = (-exponent - MAX_BITS_AFTER_POINT - 1) * 315653 >> 20; /* log10(2) */
    int power = FIRST_POWER + (estimate - FIRST_POWER) / POWER_STEP * POWER_STEP;
    return bits_after_point(exponent, power) > MAX_BITS_AFTER_POINT ? power + POWER_STEP : power;
}

/* The high half of the product, rounded. */
static uint64_t multiply(uint64_t a, uint64_t b)
{
    return (uint64_t)(((unsigned __int128)a * b + (UINT64_C(1) << 63)) >> 64);
}

/* Fixed-point numbers with `point` bits after the point, to be multiplied by 10^exponent. */
struct interval {
    uint64_t low, value, high;
    int point;
    int exponent;
};

static struct interval scaled_interval(double value)
{
    const uint64_t hidden_bit = UINT64_C(1) << FRACTION_BITS;
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    int biased_exponent = (int)(bits >> FRACTION_BITS);
    struct binary exact = {bits % hidden_bit, 1 - EXPONENT_BIAS};
    if (biased_exponent)
        exact = (struct binary){exact.significand + hidden_bit, biased_exponent - EXPONENT_BIAS};

    int shift = __builtin_clzll(exact.significand), exponent = exact.exponent - shift;
    uint64_t middle = exact.significand << shift, gap_above = UINT64_C(1) << (shift - 1);
    /* Below a power of two, doubles are twice as dense. */
    uint64_t gap_below = exact.significand == hidden_bit ? gap_above / 2 : gap_above;

    int power = choose_power(exponent);
    uint64_t scale = power_of_ten(power).significand;
    /* A product may be off by one, so each end gives up that much. */
    return (struct interval){
        .low = multiply(middle - gap_below, scale) + 1,
        .value = multiply(middle, scale),
        .high = multiply(middle + gap_above, scale) - 1,
        .point = bits_after_point(exponent, power),
        .exponent = -power,
    };
}

/* How far below `high` these are. */
struct distances {
    uint64_t digits, value, low;
};

/* Lowers the last digit, which is worth `unit`, for as long as that comes nearer to the value. */
static void round_last_digit(struct decimal *decimal, struct distances to, uint64_t unit)
{
    while (to.digits < to.value && to.low - to.digits >= unit &&
           (to.digits + unit < to.value || to.value - to.digits > to.digits + unit - to.value)) {
        decimal->digits[decimal->count - 1]--;
        to.digits += unit;
    }
}

struct decimal decimal_of(double value)
{
    struct interval interval = scaled_interval(value);
    struct distances to = {interval.high, interval.high - interval.value,
                           interval.high - interval.low};
    struct decimal decimal = {.exponent = interval.exponent};
    uint64_t one = UINT64_C(1) << interval.point, unit = one;
    for (; unit <= interval.high / 10; unit *= 10)
        decimal.exponent++;

    for (;;) {
        decimal.digits[decimal.count++] = (char)('0' + to.digits / unit);
        to.digits %= unit;
        if (to.digits <= to.low)
            break;
        if (unit > one)
            unit /= 10;
        else /* past the point, the rest grows instead */
            to = (struct distances){to.digits * 10, to.value * 10, to.low * 10};
    }
    round_last_digit(&decimal, to, unit);
    return decimal;
}
