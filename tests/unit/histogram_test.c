#include "skerry/base/histogram.h"

#include <criterion/criterion.h>

#include "skerry/base/rate.h"

Test(histogram, a_value_comes_back_at_most_a_sixteenth_higher)
{
    for (uint64_t value = 0; value >> HISTOGRAM_VALUE_BITS == 0; value += 1 + value / 37) {
        struct histogram histogram = {0};
        histogram_add(&histogram, value);
        uint64_t found = histogram_percentile(&histogram, 50);
        cr_assert(found >= value && found <= value + value / 16, "%lu for %lu", found, value);
    }
}

Test(histogram, percentiles_and_counts_cover_merged_histograms)
{
    struct histogram low = {0}, high = {0};
    for (int i = 0; i < 99; i++)
        histogram_add(&low, 7);
    histogram_add(&high, UINT64_MAX);
    histogram_merge(&low, &high);
    cr_assert_eq(histogram_count(&low), 100);
    cr_assert_eq(histogram_count_up_to(&low, 6), 0);
    cr_assert_eq(histogram_count_up_to(&low, 7), 99);
    cr_assert_eq(histogram_percentile(&low, 0), 7);
    cr_assert_eq(histogram_percentile(&low, 99), 7);
    cr_assert_eq(histogram_percentile(&low, 99.5), ((uint64_t)1 << HISTOGRAM_VALUE_BITS) - 1);
}

Test(rate, follows_a_steady_flow_and_falls_to_zero_by_itself)
{
    struct rate rate = {0};
    int64_t now_ms = 1700000000000;
    for (int i = 0; i < 5050; i++)
        rate_add(&rate, now_ms++, 3);
    cr_assert_float_eq(rate_per_second(&rate, now_ms), 3000, 0.001);
    cr_assert_float_eq(rate_per_second(&rate, now_ms + 1600), 0, 0.001);
}
