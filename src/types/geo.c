#include "skerry/types/geo.h"

#include <math.h>

#include "skerry/base/compiler.h"

enum { FINEST_LEVEL = 26 };

#define MAX_LONGITUDE 180.0
#define MAX_LATITUDE 85.05112878 /* where the Web Mercator map is square */
#define POLE_LATITUDE 90.0
#define EARTH_RADIUS_METERS 6372797.560856
#define HALF_MAP_METERS 20037726.37
#define RADIANS_PER_DEGREE (M_PI / 180.0)

/* A cell of the grid that has 2^level columns and rows. The map's east and north edges fall in a
 * column and a row just outside it. */
struct cell {
    uint32_t column, row;
    unsigned level;
};

struct area {
    double west, east, south, north;
};

/* ---- Cells ---- */

static const uint64_t bit_groups[] = {
    0x5555555555555555, 0x3333333333333333, 0x0f0f0f0f0f0f0f0f,
    0x00ff00ff00ff00ff, 0x0000ffff0000ffff, 0x00000000ffffffff,
};

/* Moves bit i to bit 2i. */
static uint64_t spread_bits(uint32_t number)
{
    uint64_t bits = number;
    for (unsigned i = COUNT_OF(bit_groups) - 1; i-- > 0;)
        bits = (bits | bits << (1U << i)) & bit_groups[i];
    return bits;
}

/* Moves bit 2i to bit i. */
static uint32_t gather_bits(uint64_t bits)
{
    bits &= bit_groups[0];
    for (unsigned i = 0; i + 1 < COUNT_OF(bit_groups); i++)
        bits = (bits | bits >> (1U << i)) & bit_groups[i + 1];
    return (uint32_t)bits;
}

static uint64_t cell_hash(struct cell cell)
{
    return spread_bits(cell.column) << 1 | spread_bits(cell.row);
}

/* Both are for an axis that runs from `-limit` to `limit`. */
static uint32_t line_before(double degrees, double limit, unsigned level)
{
    return (uint32_t)((degrees + limit) / (2 * limit) * (1U << level));
}

static double line_degrees(uint32_t line, double limit, unsigned level)
{
    return -limit + (double)line / (1U << level) * (2 * limit);
}

static struct cell cell_at(struct geo_point point, double max_latitude, unsigned level)
{
    return (struct cell){line_before(point.longitude, MAX_LONGITUDE, level),
                         line_before(point.latitude, max_latitude, level), level};
}

static struct area cell_area(struct cell cell)
{
    return (struct area){
        .west = line_degrees(cell.column, MAX_LONGITUDE, cell.level),
        .east = line_degrees(cell.column + 1, MAX_LONGITUDE, cell.level),
        .south = line_degrees(cell.row, MAX_LATITUDE, cell.level),
        .north = line_degrees(cell.row + 1, MAX_LATITUDE, cell.level),
    };
}

/* A step over an edge of the map comes back in at the opposite one. */
static struct cell cell_beside(struct cell cell, int eastward, int northward)
{
    uint32_t last = (1U << cell.level) - 1;
    if (eastward)
        cell.column = (cell.column + (uint32_t)eastward) & last;
    if (northward)
        cell.row = (cell.row + (uint32_t)northward) & last;
    return cell;
}

/* ---- Points ---- */

bool geo_is_valid(struct geo_point point)
{
    return fabs(point.longitude) <= MAX_LONGITUDE && fabs(point.latitude) <= MAX_LATITUDE;
}

double geo_encode(struct geo_point point)
{
    return (double)cell_hash(cell_at(point, MAX_LATITUDE, FINEST_LEVEL));
}

/* ZADD can put any score in a geo set. These are the bits that Redis reads from it on x86-64. */
static uint64_t score_bits(double score)
{
    if (score < 0)
        return (uint64_t)(int64_t)MAX(score, -0x1p63);
    return score < 0x1p64 ? (uint64_t)score : 0;
}

static double middle_within(double low, double high, double limit)
{
    double middle = (low + high) / 2;
    return MAX(-limit, MIN(middle, limit));
}

struct geo_point geo_decode(double score)
{
    uint64_t bits = score_bits(score);
    struct area area =
        cell_area((struct cell){gather_bits(bits >> 1), gather_bits(bits), FINEST_LEVEL});
    return (struct geo_point){middle_within(area.west, area.east, MAX_LONGITUDE),
                              middle_within(area.south, area.north, MAX_LATITUDE)};
}

void geo_format_hash(char text[GEO_HASH_TEXT_SIZE], struct geo_point point)
{
    static const char digits[] = "0123456789bcdefghjkmnpqrstuvwxyz";
    uint64_t bits = cell_hash(cell_at(point, POLE_LATITUDE, FINEST_LEVEL));
    for (unsigned i = 0; i < GEO_HASH_TEXT_SIZE - 1; i++)
        text[i] = digits[bits >> (2 * FINEST_LEVEL - 5 * (i + 1)) & 31];
    text[GEO_HASH_TEXT_SIZE - 1] = '0'; /* the two bits that are left make no digit */
}

/* ---- Distances ---- */

static double radians(double degrees)
{
    return degrees * RADIANS_PER_DEGREE;
}

static double meridian_meters(double from_latitude, double to_latitude)
{
    return EARTH_RADIUS_METERS * fabs(radians(to_latitude) - radians(from_latitude));
}

/* The haversine formula. */
double geo_distance_meters(struct geo_point from, struct geo_point to)
{
    double across = sin((radians(to.longitude) - radians(from.longitude)) / 2);
    if (across == 0)
        return meridian_meters(from.latitude, to.latitude);
    double from_latitude = radians(from.latitude), to_latitude = radians(to.latitude);
    double along = sin((to_latitude - from_latitude) / 2);
    double haversine = along * along + cos(from_latitude) * cos(to_latitude) * across * across;
    /* Between opposite points, rounding can take it past 1. */
    return 2 * EARTH_RADIUS_METERS * asin(sqrt(MIN(haversine, 1)));
}

/* ---- Shapes ---- */

bool geo_contains(const struct geo_shape *shape, struct geo_point point, double *distance_meters)
{
    struct geo_point center = shape->center;
    double unit = shape->meters_per_unit;
    if (shape->is_box) {
        struct geo_point abreast = {center.longitude, point.latitude};
        if (meridian_meters(point.latitude, center.latitude) > shape->height * unit / 2 ||
            geo_distance_meters(point, abreast) > shape->width * unit / 2)
            return false;
    }
    *distance_meters = geo_distance_meters(center, point);
    return shape->is_box || *distance_meters <= shape->radius * unit;
}

static struct area shape_bounds(const struct geo_shape *shape)
{
    struct geo_point center = shape->center;
    double half_width = shape->is_box ? shape->width / 2 : shape->radius;
    double half_height = shape->is_box ? shape->height / 2 : shape->radius;
    double up = shape->meters_per_unit * half_height / EARTH_RADIUS_METERS / RADIANS_PER_DEGREE;
    /* A width spans the most degrees on the side that is nearer to a pole. */
    double far_latitude = center.latitude < 0 ? center.latitude - up : center.latitude + up;
    double across = shape->meters_per_unit * half_width / EARTH_RADIUS_METERS /
                    cos(radians(far_latitude)) / RADIANS_PER_DEGREE;
    return (struct area){center.longitude - across, center.longitude + across, center.latitude - up,
                         center.latitude + up};
}

/* A grid whose cells are about as large as the shape. */
static unsigned estimate_level(const struct geo_shape *shape)
{
    double half_width = shape->width / 2, half_height = shape->height / 2;
    double reach =
        shape->is_box ? sqrt(half_width * half_width + half_height * half_height) : shape->radius;
    double reach_meters = reach * shape->meters_per_unit;
    if (reach_meters == 0)
        return FINEST_LEVEL;

    int doublings = 0;
    while (ldexp(reach_meters, doublings) < HALF_MAP_METERS && doublings < 2 * FINEST_LEVEL)
        doublings++;
    /* Cells get narrower towards the poles. */
    double latitude = fabs(shape->center.latitude);
    int level = doublings - 1 - (latitude > 66) - (latitude > 80);
    return (unsigned)MAX(1, MIN(level, FINEST_LEVEL));
}

/* The cell around the shape's center, in a grid where it and its neighbours cover the bounds. */
static struct cell home_cell(const struct geo_shape *shape, const struct area *bounds)
{
    struct cell home = cell_at(shape->center, MAX_LATITUDE, estimate_level(shape));
    struct area north_east = cell_area(cell_beside(home, 1, 1));
    struct area south_west = cell_area(cell_beside(home, -1, -1));
    bool falls_short = north_east.north < bounds->north || north_east.east < bounds->east ||
                       south_west.south > bounds->south || south_west.west > bounds->west;
    if (falls_short && home.level > 1)
        return cell_at(shape->center, MAX_LATITUDE, home.level - 1);
    return home;
}

/* Whether the bounds end inside `home` on a side where this neighbour lies. */
static bool is_out_of_reach(const struct area *home, const struct area *bounds, int eastward,
                            int northward)
{
    return (eastward > 0 && home->east > bounds->east) ||
           (eastward < 0 && home->west < bounds->west) ||
           (northward > 0 && home->north > bounds->north) ||
           (northward < 0 && home->south < bounds->south);
}

static struct geo_range cell_range(struct cell cell)
{
    unsigned finer_bits = 2 * (FINEST_LEVEL - cell.level);
    uint64_t hash = cell_hash(cell);
    return (struct geo_range){(double)(hash << finer_bits), (double)((hash + 1) << finer_bits)};
}

size_t geo_cover(const struct geo_shape *shape, struct geo_range ranges[GEO_MAX_RANGES])
{
    static const struct {
        int eastward, northward;
    } steps[GEO_MAX_RANGES] = {{0, 0}, {0, 1},  {0, -1}, {1, 0},  {-1, 0},
                               {1, 1}, {-1, 1}, {1, -1}, {-1, -1}};
    struct area bounds = shape_bounds(shape);
    struct cell home = home_cell(shape, &bounds);
    struct area home_area = cell_area(home);

    size_t count = 0;
    for (size_t i = 0; i < GEO_MAX_RANGES; i++) {
        int eastward = steps[i].eastward, northward = steps[i].northward;
        if (home.level > 1 && is_out_of_reach(&home_area, &bounds, eastward, northward))
            continue;
        /* In the coarsest grid, opposite neighbours are one cell. */
        ranges[count] = cell_range(cell_beside(home, eastward, northward));
        if (count == 0 || ranges[count].low != ranges[count - 1].low)
            count++;
    }
    return count;
}
