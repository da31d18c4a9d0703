/* What must hold for any place. The transcripts compare particular values with Redis's. */
#include "skerry/types/geo.h"

#include <math.h>

#include "skerry/base/random.h"
#include "support/check.h"

static double random_within(double limit)
{
    return ((double)(random_next() >> 11) * 0x1p-52 - 1) * limit;
}

static struct geo_point random_point(double max_latitude)
{
    double longitude = random_within(180);
    return (struct geo_point){longitude, random_within(max_latitude)};
}

Test(geo, a_score_keeps_a_place_within_half_a_meter)
{
    random_seed(1);
    for (int i = 0; i < 20000; i++) {
        struct geo_point point = random_point(85.05);
        double score = geo_encode(point);
        struct geo_point stored = geo_decode(score);
        REQUIRE(geo_distance_meters(point, stored) < 0.5 && geo_encode(stored) == score,
                "%.17g,%.17g moved", point.longitude, point.latitude);
    }
}

Test(geo, any_score_is_a_place_on_the_map)
{
    const double scores[] = {-INFINITY, -0x1p63, -1, -0.5, 0, 0x1p52, 0x1p63, 0x1p64, INFINITY};
    for (size_t i = 0; i < COUNT_OF(scores); i++)
        cr_expect(geo_is_valid(geo_decode(scores[i])), "Score %g is off the map", scores[i]);
}

Test(geo, opposite_points_are_half_the_globe_apart)
{
    random_seed(1);
    for (int i = 0; i < 20000; i++) {
        struct geo_point point = random_point(85.05);
        struct geo_point opposite = {point.longitude - copysign(180, point.longitude),
                                     -point.latitude};
        double meters = geo_distance_meters(point, opposite);
        REQUIRE(fabs(meters - 20020734) < 1, "They are %f meters apart", meters);
    }
}

static size_t ranges_holding(const struct geo_shape *shape, double score)
{
    struct geo_range ranges[GEO_MAX_RANGES];
    size_t holding = 0;
    for (size_t i = geo_cover(shape, ranges); i-- > 0;)
        holding += score >= ranges[i].low && score < ranges[i].high;
    return holding;
}

Test(geo, a_place_inside_a_shape_is_in_exactly_one_of_its_ranges)
{
    random_seed(1);
    size_t inside = 0;
    for (int i = 0; i < 50000; i++) {
        double degrees = ldexp(1 + random_within(0.3), 3 - (int)random_below(18));
        double meters = degrees * 111000;
        struct geo_shape shape = {random_point(70), i % 2, meters, 2 * meters, meters, 1};
        struct geo_point point = shape.center;
        point.longitude = remainder(point.longitude + random_within(2 * degrees), 360);
        point.latitude += random_within(degrees);

        double score = geo_encode(point), distance;
        if (!geo_contains(&shape, geo_decode(score), &distance))
            continue;
        inside++;
        REQUIRE(ranges_holding(&shape, score) == 1, "Shape %d is not covered once", i);
    }
    cr_assert_gt(inside, 10000);
}
