/* Sorted sets: the commands on single members, sampling and scanning. */
#include "family.h"
#include "sample.h"
#include "scan.h"
#include "skerry/base/number.h"
#include "zset_common.h"

static bool parse_score(struct call *call, const struct bytes *args, double *score)
{
    return call_parse_double(call, args[0], score);
}

/* NULL if the options go together. */
static const char *add_conflict(unsigned options, size_t pair_count)
{
    unsigned conditions = options & (ZADD_NX | ZADD_GT | ZADD_LT);
    if ((options & ZADD_NX) && (options & ZADD_XX))
        return "ERR XX and NX options at the same time are not compatible";
    if (conditions & (conditions - 1))
        return "ERR GT, LT, and/or NX options at the same time are not compatible";
    if ((options & ZADD_INCR) && pair_count > 1)
        return "ERR INCR option supports a single increment-element pair";
    return NULL;
}

static void add(struct call *call, unsigned implied_options)
{
    struct zset_addition addition = {.group_size = 2, .parse_score = parse_score};
    addition.options = implied_options | zset_parse_add_options(call, ~0U, &addition.first);
    size_t rest = call->arg_count - addition.first;
    const char *conflict = add_conflict(addition.options, rest / 2);
    if (rest == 0 || rest % 2 != 0)
        call_syntax_error(call);
    else if (conflict)
        reply_error(call->reply, conflict);
    else
        zset_add_arguments(call, &addition);
}

static void zadd(struct call *call)
{
    add(call, 0);
}

static void zincrby(struct call *call)
{
    add(call, ZADD_INCR);
}

static void zrem(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_ZSET, &key))
        return;
    int64_t removed = 0;
    for (size_t i = 2; key_exists(&key) && i < call->arg_count; i++)
        removed += zset_remove(&key_value(&key)->zset, call->args[i]);
    if (removed)
        call_changed(call, &key, EVENT_ZSET, "zrem");
    reply_integer(call->reply, removed);
}

static void zcard(struct call *call)
{
    struct zset zset;
    if (zset_open(call, call->args[1], &zset))
        reply_integer(call->reply, (int64_t)zset_count(&zset));
}

static void reply_score(struct reply *reply, const struct zset *zset, struct bytes member)
{
    struct zset_slot slot;
    if (zset_find(zset, member, &slot))
        reply_double(reply, slot.score);
    else
        reply_null(reply);
}

static void zscore(struct call *call)
{
    struct zset zset;
    if (zset_open(call, call->args[1], &zset))
        reply_score(call->reply, &zset, call->args[2]);
}

static void zmscore(struct call *call)
{
    struct zset zset;
    if (!zset_open(call, call->args[1], &zset))
        return;
    reply_array(call->reply, call->arg_count - 2);
    for (size_t i = 2; i < call->arg_count; i++)
        reply_score(call->reply, &zset, call->args[i]);
}

static void rank_from(struct call *call, enum zset_direction direction)
{
    bool with_score = call->arg_count == 4;
    if (call->arg_count > 4) {
        call_arity_error(call);
        return;
    }
    if (with_score && !bytes_is(call->args[3], "withscore")) {
        call_syntax_error(call);
        return;
    }
    struct zset zset;
    if (!zset_open(call, call->args[1], &zset))
        return;

    struct zset_slot slot;
    if (!zset_find(&zset, call->args[2], &slot)) {
        (with_score ? reply_null_array : reply_null)(call->reply);
        return;
    }
    size_t rank = zset_rank(&zset, &slot);
    if (direction == ZSET_DESCENDING)
        rank = zset_count(&zset) - 1 - rank;
    if (with_score)
        reply_array(call->reply, 2);
    reply_integer(call->reply, (int64_t)rank);
    if (with_score)
        reply_double(call->reply, slot.score);
}

static void zrank(struct call *call)
{
    rank_from(call, ZSET_ASCENDING);
}

static void zrevrank(struct call *call)
{
    rank_from(call, ZSET_DESCENDING);
}

static bool add_to_sample(void *context, struct zset_entry entry)
{
    struct sample *sample = context;
    if (!sample_add(sample, entry.member))
        return false;
    if (sample->with_values)
        reply_double(sample->reply, entry.score);
    return true;
}

static void zrandmember(struct call *call)
{
    struct sample sample;
    struct zset zset;
    if (sample_parse(call, "withscores", &sample) && zset_open(call, call->args[1], &zset) &&
        sample_begin(&sample, zset_count(&zset)))
        zset_choose(&zset, sample.choice, add_to_sample, &sample);
}

static void add_to_scan(void *context, struct zset_entry entry)
{
    struct scan *scan = context;
    if (scan_matches(scan, entry.member)) {
        scan_add(scan, entry.member);
        scan_add(scan, DOUBLE_BYTES(entry.score));
    }
}

static void zscan(struct call *call)
{
    struct scan scan;
    struct zset zset;
    if (!scan_parse_cursor(call, call->args[2], &scan) || !zset_open(call, call->args[1], &zset))
        return;
    if (zset_count(&zset) == 0)
        scan_reply_empty(call);
    else if (scan_parse_options(call, 3, 0, &scan))
        scan_reply(call, &scan, zset_scan(&zset, scan.cursor, scan.wanted, add_to_scan, &scan));
}

// clang-format off
static const struct command commands[] = {
    {"zadd", zadd, -4, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "1.2.0",
     .syntax = "key [NX | XX] [GT | LT] [CH] [INCR] score member [score member ...]",
     .summary = "Gives members their scores, adding those that are new."},
    {"zincrby", zincrby, 4, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "1.2.0", .syntax = "key increment member",
     .summary = "Adds a number to a member's score, which starts at zero."},
    {"zrem", zrem, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "1.2.0", .syntax = "key member [member ...]",
     .summary = "Takes the named members out of a sorted set."},
    {"zcard", zcard, 2, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "1.2.0", .syntax = "key",
     .summary = "Counts a sorted set's members."},
    {"zscore", zscore, 3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.2.0", .syntax = "key member",
     .summary = "Looks up one member's score.",
     .difference = "As in Redis, only a large sorted set keeps a score of -0. SORT does not make a "
                   "small one large."},
    {"zmscore", zmscore, -3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = "key member [member ...]",
     .summary = "Looks up several members' scores."},
    {"zrank", zrank, -3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key member [WITHSCORE]",
     .summary = "Tells how many members sort before a member."},
    {"zrevrank", zrevrank, -3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key member [WITHSCORE]",
     .summary = "Tells how many members sort after a member."},
    {"zrandmember", zrandmember, -2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = "key [count [WITHSCORES]]",
     .summary = "Picks members at random; a negative count allows repeats.",
     .difference = "A negative count is refused if the reply would exceed 512 MB."},
    {"zscan", zscan, -3, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.0", .syntax = "key cursor [MATCH pattern] [COUNT count]",
     .summary = "Walks a sorted set's members and scores a few at a time.",
     .difference = "Scores are always written as ZSCORE writes them, where Redis gives those of "
                   "a large set 17 digits."},
    {0},
};
// clang-format on

const struct command_family zset_family = {"sorted-set", ACL_SORTEDSET, commands};
