/* Places on a spherical Earth, kept as the scores of a sorted set.
 *
 * A score is a geohash: the column and row of the place in a grid of 2^26 by 2^26 cells, with their
 * bits interleaved. So any cell of a coarser grid is one range of scores.
 *
 *     bit  51       50    49       48          1        0
 *        | column | row | column | row | ... | column | row |
 *
 * Clients compare coordinates and distances with Redis's digit for digit, so the order of the
 * floating-point operations here is part of the contract. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { GEO_HASH_TEXT_SIZE = 11, GEO_MAX_RANGES = 9 };

/* In degrees. */
struct geo_point {
    double longitude;
    double latitude;
};

/* Whether the point is on the map, which ends about 5 degrees from each pole. */
bool geo_is_valid(struct geo_point point);

/* The point must be valid. */
double geo_encode(struct geo_point point);

/* The middle of the score's cell. Any score gives some valid point. */
struct geo_point geo_decode(double score);

/* The standard base-32 geohash, whose grid reaches the poles. Adds no NUL. */
void geo_format_hash(char text[GEO_HASH_TEXT_SIZE], struct geo_point point);

double geo_distance_meters(struct geo_point from, struct geo_point to);

/* A circle, or a box whose sides run north and east. No size is negative. */
struct geo_shape {
    struct geo_point center;
    bool is_box;
    double radius, width, height; /* in units */
    double meters_per_unit;
};

/* Sets the distance from the center if the point is inside. */
bool geo_contains(const struct geo_shape *shape, struct geo_point point, double *distance_meters);

/* Scores from `low` up to, but without, `high`. */
struct geo_range {
    double low, high;
};

/* Finds distinct cells that cover the shape, in the order that Redis searches them, and returns how
 * many there are. */
size_t geo_cover(const struct geo_shape *shape, struct geo_range ranges[GEO_MAX_RANGES]);
