/* What the sorted-set and geo commands share. */
#pragma once

#include "skerry/engine/call.h"
#include "skerry/store/limits.h"

static inline struct zset_limits zset_limits_of(const struct call *call)
{
    return zset_limits_for(call->settings);
}

/* Opens a key for reading and gives its sorted set, which is empty if the key is missing. Returns
 * false after replying WRONGTYPE. */
MUST_CHECK bool zset_open(struct call *call, struct bytes name, struct zset *zset);

/* ---- Adding ---- */

enum zset_add_option {
    ZADD_NX = 1 << 0,
    ZADD_XX = 1 << 1,
    ZADD_CH = 1 << 2,
    ZADD_GT = 1 << 3,
    ZADD_LT = 1 << 4,
    ZADD_INCR = 1 << 5,
};

/* Reads as many of the `allowed` options as follow the key, and sets `next` to the argument after
 * them. Returns a set of zset_add_option. */
unsigned zset_parse_add_options(const struct call *call, unsigned allowed, size_t *next);

/* Reads a score from the arguments before a member. Returns false after replying with an error. */
typedef bool zset_score_parser(struct call *call, const struct bytes *args, double *score);

/* The arguments from `first` on are groups of `group_size`, each ending with a member. */
struct zset_addition {
    unsigned options;
    size_t first;
    size_t group_size;
    zset_score_parser *parse_score;
};

/* Adds every member to the key in args[1], or none if a score is bad, and replies as ZADD does. */
void zset_add_arguments(struct call *call, const struct zset_addition *addition);

/* ---- Results ---- */

enum zset_layout {
    ZSET_MEMBERS,     /* member, member, ... */
    ZSET_WITH_SCORES, /* pairs in RESP3, flat in RESP2 */
    ZSET_FLAT,        /* member, score, member, score, ... */
    ZSET_PAIRS,       /* [member, score], [member, score], ... */
};

void zset_reply_span(struct reply *reply, const struct zset *zset, struct zset_span span,
                     enum zset_direction direction, enum zset_layout layout);

/* Replaces the key `name` with `result`, which it takes over, and replies with its size. An empty
 * result removes the key instead. */
void zset_store(struct call *call, struct bytes name, struct zset result, const char *event);
