#include "geo_common.h"

#include <math.h>

#include "skerry/base/number.h"

bool geo_locate(const struct zset *zset, struct bytes member, struct geo_point *point)
{
    struct zset_slot slot;
    if (!zset_find(zset, member, &slot))
        return false;
    *point = geo_decode(slot.score);
    return true;
}

bool geo_parse_point(struct call *call, const struct bytes *args, struct geo_point *point)
{
    if (!call_parse_double(call, args[0], &point->longitude) ||
        !call_parse_double(call, args[1], &point->latitude))
        return false;
    if (geo_is_valid(*point))
        return true;
    reply_errorf(call->reply, "ERR invalid longitude,latitude pair %f,%f", point->longitude,
                 point->latitude);
    return false;
}

bool geo_parse_unit(struct call *call, struct bytes text, double *meters_per_unit)
{
    static const struct {
        const char *name;
        double meters;
    } units[] = {{"m", 1}, {"km", 1000}, {"ft", 0.3048}, {"mi", 1609.34}};
    for (size_t i = 0; i < COUNT_OF(units); i++) {
        if (bytes_is(text, units[i].name)) {
            *meters_per_unit = units[i].meters;
            return true;
        }
    }
    reply_error(call->reply, "ERR unsupported unit provided. please use M, KM, FT, MI");
    return false;
}

void geo_reply_point(struct reply *reply, struct geo_point point)
{
    reply_array(reply, 2);
    reply_long_double(reply, point.longitude);
    reply_long_double(reply, point.latitude);
}

void geo_reply_distance(struct reply *reply, double distance)
{
    enum { DECIMALS = 4, SCALE = 10000 };
    int64_t scaled = llrint(distance * SCALE);
    char text[INTEGER_TEXT_MAX + 1 + DECIMALS];
    size_t point = number_format_integer(text, scaled / SCALE).size;
    /* A leading 1 keeps the fraction's zeros, and the point then takes its place. */
    number_format_integer(text + point, SCALE + scaled % SCALE);
    text[point] = '.';
    reply_bulk(reply, (struct bytes){text, point + 1 + DECIMALS});
}
