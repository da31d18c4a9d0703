/* Geo sets: adding places and asking about them by name. A geo set is a sorted set. */
#include "family.h"
#include "geo_common.h"
#include "zset_common.h"

static bool parse_place(struct call *call, const struct bytes *args, double *score)
{
    struct geo_point point;
    if (!geo_parse_point(call, args, &point))
        return false;
    *score = geo_encode(point);
    return true;
}

static void geoadd(struct call *call)
{
    struct zset_addition addition = {.group_size = 3, .parse_score = parse_place};
    addition.options = zset_parse_add_options(call, ZADD_NX | ZADD_XX | ZADD_CH, &addition.first);
    size_t rest = call->arg_count - addition.first;
    if (rest == 0 || rest % 3 != 0 ||
        ((addition.options & ZADD_NX) && (addition.options & ZADD_XX)))
        call_syntax_error(call);
    else
        zset_add_arguments(call, &addition);
}

static void geodist(struct call *call)
{
    if (call->arg_count > 5) {
        call_syntax_error(call);
        return;
    }
    double meters_per_unit = 1;
    struct zset zset;
    if ((call->arg_count == 5 && !geo_parse_unit(call, call->args[4], &meters_per_unit)) ||
        !zset_open(call, call->args[1], &zset))
        return;
    struct geo_point from, to;
    if (geo_locate(&zset, call->args[2], &from) && geo_locate(&zset, call->args[3], &to))
        geo_reply_distance(call->reply, geo_distance_meters(from, to) / meters_per_unit);
    else
        reply_null(call->reply);
}

/* Answers with one element for each member that the call names. */
static void describe_places(struct call *call,
                            void (*reply_found)(struct reply *, struct geo_point),
                            void (*reply_missing)(struct reply *))
{
    struct zset zset;
    if (!zset_open(call, call->args[1], &zset))
        return;
    reply_array(call->reply, call->arg_count - 2);
    for (size_t i = 2; i < call->arg_count; i++) {
        struct geo_point point;
        if (geo_locate(&zset, call->args[i], &point))
            reply_found(call->reply, point);
        else
            reply_missing(call->reply);
    }
}

static void geopos(struct call *call)
{
    describe_places(call, geo_reply_point, reply_null_array);
}

static void reply_hash(struct reply *reply, struct geo_point point)
{
    char text[GEO_HASH_TEXT_SIZE];
    geo_format_hash(text, point);
    reply_bulk(reply, (struct bytes){text, sizeof text});
}

static void geohash(struct call *call)
{
    describe_places(call, reply_hash, reply_null);
}

// clang-format off
static const struct command commands[] = {
    {"geoadd", geoadd, -5, WRITES | GROWS, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "3.2.0",
     .syntax = "key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]",
     .summary = "Puts members at places on the map, adding those that are new."},
    {"geodist", geodist, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "3.2.0", .syntax = "key member1 member2 [M | KM | FT | MI]",
     .summary = "Measures how far apart two members are."},
    {"geopos", geopos, -2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "3.2.0", .syntax = "key [member [member ...]]",
     .summary = "Tells where members are, as longitude and latitude."},
    {"geohash", geohash, -2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "3.2.0", .syntax = "key [member [member ...]]",
     .summary = "Tells where members are, as standard geohashes."},
    {0},
};
// clang-format on

const struct command_family geo_family = {"geo", ACL_GEO, commands};
