/* Geo sets: finding the members inside a circle or a box. */
#include <stdlib.h>

#include "family.h"
#include "geo_common.h"
#include "skerry/base/number.h"
#include "zset_common.h"

enum center_kind { NO_CENTER, CENTER_POINT, CENTER_MEMBER };
enum order { UNSORTED, NEAREST_FIRST, FARTHEST_FIRST };

struct search {
    struct zset zset;
    bool is_geosearch; /* the center and the shape come as options, unlike GEORADIUS's */
    bool may_store;

    enum center_kind center_kind;
    bool has_shape;
    struct geo_shape shape;

    enum order order;
    size_t limit; /* 0 for none */
    bool takes_any;
    bool with_distance, with_hash, with_point;
    const struct bytes *destination;
    bool stores_distances;
};

struct match {
    struct zset_entry entry;
    double distance; /* in the search's unit */
    double sort_key;
    size_t sequence; /* equal distances stay in the order found */
};

typedef VECTOR(struct match) match_list;

/* ---- Arguments. A parser that returns false has replied with an error. ---- */

static bool refuse(struct call *call, const char *error)
{
    reply_error(call->reply, error);
    return false;
}

/* A missing key has no members, and its search finds nothing wherever the center is. */
static bool parse_center(struct call *call, const struct bytes *args, enum center_kind kind,
                         struct search *search)
{
    search->center_kind = kind;
    if (kind == CENTER_POINT)
        return geo_parse_point(call, args, &search->shape.center);
    return zset_count(&search->zset) == 0 ||
           geo_locate(&search->zset, args[0], &search->shape.center) ||
           refuse(call, "ERR could not decode requested zset member");
}

static bool parse_circle(struct call *call, const struct bytes *args, struct search *search)
{
    struct geo_shape *shape = &search->shape;
    search->has_shape = true;
    if (!number_parse_double(args[0], &shape->radius))
        return refuse(call, "ERR need numeric radius");
    if (shape->radius < 0)
        return refuse(call, "ERR radius cannot be negative");
    return geo_parse_unit(call, args[1], &shape->meters_per_unit);
}

static bool parse_box(struct call *call, const struct bytes *args, struct search *search)
{
    struct geo_shape *shape = &search->shape;
    search->has_shape = shape->is_box = true;
    if (!number_parse_double(args[0], &shape->width))
        return refuse(call, "ERR need numeric width");
    if (!number_parse_double(args[1], &shape->height))
        return refuse(call, "ERR need numeric height");
    if (shape->width < 0 || shape->height < 0)
        return refuse(call, "ERR height or width cannot be negative");
    return geo_parse_unit(call, args[2], &shape->meters_per_unit);
}

static bool parse_limit(struct call *call, struct bytes text, struct search *search)
{
    int64_t limit;
    if (!call_parse_integer(call, text, &limit))
        return false;
    search->limit = (size_t)limit;
    return limit > 0 || refuse(call, "ERR COUNT must be > 0");
}

/* Takes an option that is one word, or returns false without a reply. */
static bool take_switch(struct bytes word, struct search *search)
{
    if (bytes_is(word, "withdist"))
        search->with_distance = true;
    else if (bytes_is(word, "withhash"))
        search->with_hash = true;
    else if (bytes_is(word, "withcoord"))
        search->with_point = true;
    else if (bytes_is(word, "any"))
        search->takes_any = true;
    else if (bytes_is(word, "asc"))
        search->order = NEAREST_FIRST;
    else if (bytes_is(word, "desc"))
        search->order = FARTHEST_FIRST;
    else if (search->is_geosearch && search->may_store && bytes_is(word, "storedist"))
        search->stores_distances = true;
    else
        return false;
    return true;
}

/* Steps over the option at `*at` if it is `keyword` with `value_count` arguments after it. */
static bool take_option(const struct call *call, size_t *at, const char *keyword,
                        size_t value_count)
{
    if (*at + value_count >= call->arg_count || !bytes_is(call->args[*at], keyword))
        return false;
    *at += 1 + value_count;
    return true;
}

/* Reads the option at `*at` and steps over it. */
static bool parse_option(struct call *call, size_t *at, struct search *search)
{
    const struct bytes *values = &call->args[*at + 1];
    if (take_switch(call->args[*at], search)) {
        ++*at;
        return true;
    }
    if (take_option(call, at, "count", 1))
        return parse_limit(call, values[0], search);

    if (search->is_geosearch) {
        if (search->center_kind != CENTER_POINT && take_option(call, at, "frommember", 1))
            return parse_center(call, values, CENTER_MEMBER, search);
        if (search->center_kind != CENTER_MEMBER && take_option(call, at, "fromlonlat", 2))
            return parse_center(call, values, CENTER_POINT, search);
        if (!search->shape.is_box && take_option(call, at, "byradius", 2))
            return parse_circle(call, values, search);
        if ((search->shape.is_box || !search->has_shape) && take_option(call, at, "bybox", 3))
            return parse_box(call, values, search);
    } else if (search->may_store) {
        search->stores_distances = take_option(call, at, "storedist", 1);
        if (search->stores_distances || take_option(call, at, "store", 1)) {
            search->destination = values;
            return true;
        }
    }
    call_syntax_error(call);
    return false;
}

static size_t detail_count(const struct search *search)
{
    return (size_t)search->with_distance + search->with_hash + search->with_point;
}

static bool parse_options(struct call *call, size_t at, struct search *search)
{
    while (at < call->arg_count)
        if (!parse_option(call, &at, search))
            return false;

    struct bytes name = call->args[0];
    if (search->destination && detail_count(search) > 0)
        reply_errorf(call->reply,
                     "ERR %s is not compatible with WITHDIST, WITHHASH and WITHCOORD options",
                     search->is_geosearch ? "GEOSEARCHSTORE" : "STORE option in GEORADIUS");
    else if (search->is_geosearch && search->center_kind == NO_CENTER)
        reply_errorf(call->reply,
                     "ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for %.*s",
                     (int)name.size, name.data);
    else if (search->is_geosearch && !search->has_shape)
        reply_errorf(call->reply, "ERR exactly one of BYRADIUS and BYBOX can be specified for %.*s",
                     (int)name.size, name.data);
    else if (search->takes_any && !search->limit)
        reply_error(call->reply, "ERR the ANY argument requires COUNT argument");
    else
        return true;
    return false;
}

/* ---- Searching ---- */

static int compare_matches(const void *first, const void *second)
{
    const struct match *a = first, *b = second;
    if (a->sort_key != b->sort_key)
        return a->sort_key < b->sort_key ? -1 : 1;
    return (a->sequence > b->sequence) - (a->sequence < b->sequence);
}

static void keep_best(const struct search *search, match_list *matches)
{
    if (search->order != UNSORTED && matches->count > 1)
        qsort(matches->items, matches->count, sizeof(struct match), compare_matches);
    if (search->limit)
        matches->count = MIN(matches->count, search->limit);
}

/* Returns false once the search has enough. */
static bool search_range(const struct search *search, struct geo_range range, match_list *matches,
                         size_t *found)
{
    size_t first = zset_count_below_score(&search->zset, range.low, false);
    size_t end = zset_count_below_score(&search->zset, range.high, false);
    struct zset_iterator iterator;
    zset_iterate_span(&search->zset, (struct zset_span){first, end - first}, ZSET_ASCENDING,
                      &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);) {
        double meters;
        if (!geo_contains(&search->shape, geo_decode(entry.score), &meters))
            continue;
        *VECTOR_PUSH(matches) = (struct match){
            .entry = entry,
            .distance = meters / search->shape.meters_per_unit,
            .sort_key = search->order == FARTHEST_FIRST ? -meters : meters,
            .sequence = (*found)++,
        };
        if (search->takes_any && matches->count == search->limit)
            return false;
        /* So the time and memory of sorting follow the limit, and not the area. */
        if (search->limit && matches->count / 2 > search->limit)
            keep_best(search, matches);
    }
    return true;
}

static void find_matches(const struct search *search, match_list *matches)
{
    struct geo_range ranges[GEO_MAX_RANGES];
    size_t range_count = geo_cover(&search->shape, ranges), found = 0;
    for (size_t i = 0; i < range_count; i++)
        if (!search_range(search, ranges[i], matches, &found))
            break;
    keep_best(search, matches);
}

static void reply_matches(struct reply *reply, const struct search *search,
                          const match_list *matches)
{
    reply_array(reply, matches->count);
    for (size_t i = 0; i < matches->count; i++) {
        const struct match *match = &matches->items[i];
        if (detail_count(search) > 0)
            reply_array(reply, 1 + detail_count(search));
        reply_bulk(reply, match->entry.member);
        if (search->with_distance)
            geo_reply_distance(reply, match->distance);
        if (search->with_hash)
            reply_integer(reply, (int64_t)match->entry.score);
        if (search->with_point)
            geo_reply_point(reply, geo_decode(match->entry.score));
    }
}

static void store_matches(struct call *call, const struct search *search, const match_list *matches)
{
    struct zset result = {0};
    struct zset_limits limits = zset_limits_of(call);
    zset_expect(&result, matches->count, limits);
    for (size_t i = 0; i < matches->count; i++) {
        struct zset_entry entry = matches->items[i].entry;
        if (search->stores_distances)
            entry.score = matches->items[i].distance;
        zset_add(&result, entry, limits);
    }
    zset_store(call, *search->destination, result,
               search->is_geosearch ? "geosearchstore" : "georadiusstore");
}

static void run_search(struct call *call, size_t first_option, struct search *search)
{
    if (!parse_options(call, first_option, search))
        return;
    if (search->limit && !search->takes_any && search->order == UNSORTED)
        search->order = NEAREST_FIRST;

    match_list matches = {0};
    if (zset_count(&search->zset) > 0)
        find_matches(search, &matches);
    if (search->destination)
        store_matches(call, search, &matches);
    else
        reply_matches(call->reply, search, &matches);
    VECTOR_FREE(&matches);
}

/* ---- Commands. Each handler serves the form that may store and the one that only reads. ---- */

enum { GEORADIUS_OPTIONS_AT = 6, GEORADIUSBYMEMBER_OPTIONS_AT = 5 };

static bool may_store(const struct call *call)
{
    return call->command->row.flags & WRITES;
}

static void georadius(struct call *call)
{
    struct search search = {.may_store = may_store(call)};
    if (zset_open(call, call->args[1], &search.zset) &&
        parse_center(call, &call->args[2], CENTER_POINT, &search) &&
        parse_circle(call, &call->args[4], &search))
        run_search(call, GEORADIUS_OPTIONS_AT, &search);
}

/* Like Redis, this does not read the radius if the key is missing. */
static void georadiusbymember(struct call *call)
{
    struct search search = {.may_store = may_store(call)};
    if (zset_open(call, call->args[1], &search.zset) &&
        parse_center(call, &call->args[2], CENTER_MEMBER, &search) &&
        (zset_count(&search.zset) == 0 || parse_circle(call, &call->args[3], &search)))
        run_search(call, GEORADIUSBYMEMBER_OPTIONS_AT, &search);
}

static void geosearch(struct call *call)
{
    struct search search = {.is_geosearch = true, .may_store = may_store(call)};
    size_t key_at = 1;
    if (search.may_store)
        search.destination = &call->args[key_at++];
    if (zset_open(call, call->args[key_at], &search.zset))
        run_search(call, key_at + 1, &search);
}

/* The last STORE or STOREDIST counts. GEORADIUS has its unit where the other's options start, and
 * is refused before it opens a destination if that is either word. */
static void find_destination(const struct bytes *args, size_t arg_count, key_position_list *found)
{
    size_t destination = 0;
    for (size_t i = GEORADIUSBYMEMBER_OPTIONS_AT; i + 1 < arg_count; i++)
        if (bytes_is(args[i], "store") || bytes_is(args[i], "storedist"))
            destination = ++i;
    if (destination)
        *VECTOR_PUSH(found) = (struct key_position){(uint32_t)destination, KEY_OW | KEY_UPDATE};
}

#define UNIT "<M | KM | FT | MI>"
#define DETAILS " [WITHCOORD] [WITHDIST] [WITHHASH]"
#define SELECTION " [COUNT count [ANY]] [ASC | DESC]"
#define STORING " [STORE key | STOREDIST key]"
#define AREA                                               \
    " <FROMMEMBER member | FROMLONLAT longitude latitude>" \
    " <BYRADIUS radius " UNIT " | BYBOX width height " UNIT ">"

// clang-format off
static const struct command commands[] = {
    {"geosearch", geosearch, -7, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = "key" AREA SELECTION DETAILS,
     .summary = "Lists the members inside a circle or a box."},
    {"geosearchstore", geosearch, -8, WRITES | GROWS,
     {KEY_AT(1, KEY_OW | KEY_UPDATE), KEY_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = "destination source" AREA SELECTION " [STOREDIST]",
     .summary = "Replaces a key with the members that GEOSEARCH would list."},
    {"georadius", georadius, -6, WRITES | GROWS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .find_keys = find_destination,
     SHOWN_KEYS({KEY_OW | KEY_UPDATE, "STORE", 6}, {KEY_OW | KEY_UPDATE, "STOREDIST", 6}),
     .since = "3.2.0", .syntax = "key longitude latitude radius " UNIT DETAILS SELECTION STORING,
     .summary = "Lists or stores the members near a point."},
    {"georadius_ro", georadius, -6, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "3.2.10", .syntax = "key longitude latitude radius " UNIT DETAILS SELECTION,
     .summary = "Lists the members near a point, and never writes."},
    {"georadiusbymember", georadiusbymember, -5, WRITES | GROWS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .find_keys = find_destination,
     SHOWN_KEYS({KEY_OW | KEY_UPDATE, "STORE", 5}, {KEY_OW | KEY_UPDATE, "STOREDIST", 5}),
     .since = "3.2.0", .syntax = "key member radius " UNIT DETAILS SELECTION STORING,
     .summary = "Lists or stores the members near another member."},
    {"georadiusbymember_ro", georadiusbymember, -5, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "3.2.10", .syntax = "key member radius " UNIT DETAILS SELECTION,
     .summary = "Lists the members near another member, and never writes."},
    {0},
};
// clang-format on

const struct command_family geo_search_family = {"geo", ACL_GEO, commands};
