/* The arguments and replies that the geo commands share. A parser that returns false has replied
 * with an error. */
#pragma once

#include "skerry/engine/call.h"
#include "skerry/types/geo.h"
#include "skerry/types/zset.h"

/* Returns false if the member does not exist. */
bool geo_locate(const struct zset *zset, struct bytes member, struct geo_point *point);

/* Reads a longitude and a latitude from two arguments. */
MUST_CHECK bool geo_parse_point(struct call *call, const struct bytes *args,
                                struct geo_point *point);

MUST_CHECK bool geo_parse_unit(struct call *call, struct bytes text, double *meters_per_unit);

/* [longitude, latitude] */
void geo_reply_point(struct reply *reply, struct geo_point point);

/* A string with four decimals, in both protocols. */
void geo_reply_distance(struct reply *reply, double distance);
