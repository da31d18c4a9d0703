/* Sorted sets: reading, counting, storing and removing ranges. A range by rank, by score or by
 * member is first turned into a span of ranks, so neither a count nor an offset walks the set. */
#include "family.h"
#include "index_range.h"
#include "skerry/base/number.h"
#include "zset_common.h"

enum range_kind { BY_RANK, BY_SCORE, BY_MEMBER };

/* One end of a range. The range's kind says which fields count. */
struct bound {
    int64_t index;
    double score;
    struct bytes member;
    bool is_above_members; /* "+" */
    bool is_exclusive;
};

struct range {
    enum range_kind kind;
    struct bound low, high;
};

/* Drops the first byte of `text` if it is `mark`. */
static bool take_mark(struct bytes *text, char mark)
{
    if (text->size == 0 || text->data[0] != mark)
        return false;
    *text = (struct bytes){text->data + 1, text->size - 1};
    return true;
}

static bool parse_score_bound(struct bytes text, struct bound *bound)
{
    bound->is_exclusive = take_mark(&text, '(');
    return number_parse_loose_double(text, &bound->score);
}

static bool parse_member_bound(struct bytes text, struct bound *bound)
{
    bound->is_exclusive = take_mark(&text, '(');
    if (bound->is_exclusive || take_mark(&text, '[')) {
        bound->member = text;
        return true;
    }
    bound->is_above_members = bytes_equal(text, BYTES("+"));
    return bound->is_above_members || bytes_equal(text, BYTES("-"));
}

static bool parse_range(struct call *call, enum range_kind kind, struct bytes low,
                        struct bytes high, struct range *range)
{
    *range = (struct range){.kind = kind};
    if (kind == BY_RANK)
        return call_parse_integer(call, low, &range->low.index) &&
               call_parse_integer(call, high, &range->high.index);
    if (kind == BY_SCORE) {
        if (parse_score_bound(low, &range->low) && parse_score_bound(high, &range->high))
            return true;
        reply_error(call->reply, "ERR min or max is not a float");
    } else {
        if (parse_member_bound(low, &range->low) && parse_member_bound(high, &range->high))
            return true;
        reply_error(call->reply, "ERR min or max not valid string range item");
    }
    return false;
}

static size_t count_below(const struct zset *zset, enum range_kind kind, const struct bound *bound,
                          bool or_equal)
{
    if (kind == BY_SCORE)
        return zset_count_below_score(zset, bound->score, or_equal);
    if (bound->member.data)
        return zset_count_below_member(zset, bound->member, or_equal);
    return bound->is_above_members ? zset_count(zset) : 0;
}

/* The direction says from which end indexes count. */
static struct zset_span range_span(const struct range *range, const struct zset *zset,
                                   enum zset_direction direction)
{
    if (range->kind == BY_RANK) {
        size_t count = zset_count(zset);
        struct index_range ranks = index_range_clamp(range->low.index, range->high.index, count);
        if (direction == ZSET_DESCENDING)
            ranks.first = count - ranks.first - ranks.count;
        return (struct zset_span){ranks.first, ranks.count};
    }
    size_t first = count_below(zset, range->kind, &range->low, range->low.is_exclusive);
    size_t end = count_below(zset, range->kind, &range->high, !range->high.is_exclusive);
    return (struct zset_span){first, end > first ? end - first : 0};
}

/* ---- Reading and storing ---- */

struct query {
    enum range_kind kind;
    enum zset_direction direction;
    bool takes_form; /* BYSCORE, BYLEX and REV, which the older commands have in their names */
    bool stores;
    bool with_scores;
    int64_t offset;
    int64_t limit; /* negative for no limit */
};

static bool parse_form(struct bytes word, struct query *query)
{
    if (query->direction == ZSET_ASCENDING && bytes_is(word, "rev"))
        query->direction = ZSET_DESCENDING;
    else if (query->kind == BY_RANK && bytes_is(word, "byscore"))
        query->kind = BY_SCORE;
    else if (query->kind == BY_RANK && bytes_is(word, "bylex"))
        query->kind = BY_MEMBER;
    else
        return false;
    return true;
}

static bool parse_options(struct call *call, size_t first, struct query *query)
{
    query->limit = -1;
    for (size_t i = first; i < call->arg_count; i++) {
        if (!query->stores && bytes_is(call->args[i], "withscores")) {
            query->with_scores = true;
        } else if (i + 2 < call->arg_count && bytes_is(call->args[i], "limit")) {
            if (!call_parse_integer(call, call->args[i + 1], &query->offset) ||
                !call_parse_integer(call, call->args[i + 2], &query->limit))
                return false;
            i += 2;
        } else if (!query->takes_form || !parse_form(call->args[i], query)) {
            call_syntax_error(call);
            return false;
        }
    }
    if (query->kind == BY_RANK && query->limit != -1) {
        reply_error(call->reply, "ERR syntax error, LIMIT is only supported in combination with "
                                 "either BYSCORE or BYLEX");
        return false;
    }
    if (query->kind == BY_MEMBER && query->with_scores) {
        reply_error(call->reply,
                    "ERR syntax error, WITHSCORES not supported in combination with BYLEX");
        return false;
    }
    return true;
}

static struct zset_span apply_limit(struct zset_span span, const struct query *query)
{
    if (query->offset < 0 || (size_t)query->offset >= span.count)
        return (struct zset_span){0, 0};
    size_t skipped = (size_t)query->offset, rest = span.count - skipped;
    size_t count = query->limit < 0 ? rest : MIN(rest, (size_t)query->limit);
    size_t passed = query->direction == ZSET_ASCENDING ? skipped : rest - count;
    return (struct zset_span){span.first + passed, count};
}

static void store_span(struct call *call, const struct zset *source, struct zset_span span)
{
    struct zset result = {0};
    struct zset_limits limits = zset_limits_of(call);
    zset_expect(&result, span.count, limits);
    struct zset_iterator iterator;
    zset_iterate_span(source, span, ZSET_ASCENDING, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);)
        zset_add(&result, entry, limits);
    zset_store(call, call->args[1], result, "zrangestore");
}

static void run_query(struct call *call, struct query query)
{
    size_t key_at = query.stores ? 2 : 1;
    if (!parse_options(call, key_at + 3, &query))
        return;
    bool high_first = query.direction == ZSET_DESCENDING && query.kind != BY_RANK;
    struct bytes low = call->args[key_at + 1 + high_first];
    struct bytes high = call->args[key_at + 2 - high_first];
    struct range range;
    struct zset zset;
    if (!parse_range(call, query.kind, low, high, &range) ||
        !zset_open(call, call->args[key_at], &zset))
        return;

    struct zset_span span = range_span(&range, &zset, query.direction);
    if (query.kind != BY_RANK)
        span = apply_limit(span, &query);
    if (query.stores)
        store_span(call, &zset, span);
    else
        zset_reply_span(call->reply, &zset, span, query.direction,
                        query.with_scores ? ZSET_WITH_SCORES : ZSET_MEMBERS);
}

static void zrange(struct call *call)
{
    run_query(call, (struct query){.takes_form = true});
}

static void zrangestore(struct call *call)
{
    run_query(call, (struct query){.takes_form = true, .stores = true});
}

static void zrevrange(struct call *call)
{
    run_query(call, (struct query){BY_RANK, ZSET_DESCENDING});
}

static void zrangebyscore(struct call *call)
{
    run_query(call, (struct query){BY_SCORE, ZSET_ASCENDING});
}

static void zrevrangebyscore(struct call *call)
{
    run_query(call, (struct query){BY_SCORE, ZSET_DESCENDING});
}

static void zrangebylex(struct call *call)
{
    run_query(call, (struct query){BY_MEMBER, ZSET_ASCENDING});
}

static void zrevrangebylex(struct call *call)
{
    run_query(call, (struct query){BY_MEMBER, ZSET_DESCENDING});
}

/* ---- Counting and removing ---- */

static void count_range(struct call *call, enum range_kind kind)
{
    struct range range;
    struct zset zset;
    if (parse_range(call, kind, call->args[2], call->args[3], &range) &&
        zset_open(call, call->args[1], &zset))
        reply_integer(call->reply, (int64_t)range_span(&range, &zset, ZSET_ASCENDING).count);
}

static void zcount(struct call *call)
{
    count_range(call, BY_SCORE);
}

static void zlexcount(struct call *call)
{
    count_range(call, BY_MEMBER);
}

static void remove_range(struct call *call, enum range_kind kind, const char *event)
{
    struct range range;
    struct key key;
    if (!parse_range(call, kind, call->args[2], call->args[3], &range) ||
        !call_open_for_write(call, call->args[1], TYPE_ZSET, &key))
        return;
    struct zset_span span = {0};
    if (key_exists(&key))
        span = range_span(&range, &key_value(&key)->zset, ZSET_ASCENDING);
    if (span.count > 0) {
        zset_remove_span(&key_value(&key)->zset, span);
        call_changed(call, &key, EVENT_ZSET, event);
    }
    reply_integer(call->reply, (int64_t)span.count);
}

static void zremrangebyrank(struct call *call)
{
    remove_range(call, BY_RANK, "zremrangebyrank");
}

static void zremrangebyscore(struct call *call)
{
    remove_range(call, BY_SCORE, "zremrangebyscore");
}

static void zremrangebylex(struct call *call)
{
    remove_range(call, BY_MEMBER, "zremrangebylex");
}

// clang-format off
static const struct command commands[] = {
    {"zrange", zrange, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.2.0",
     .syntax = "key start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count] [WITHSCORES]",
     .summary = "Lists the members between two ranks, two scores or two names."},
    {"zrangestore", zrangestore, -5, WRITES | GROWS,
     {KEY_AT(1, KEY_OW | KEY_UPDATE), KEY_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0",
     .syntax = "destination source start stop [BYSCORE | BYLEX] [REV] [LIMIT offset count]",
     .summary = "Replaces a key with the part of a sorted set that ZRANGE would list."},
    {"zrevrange", zrevrange, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.2.0", .syntax = "key start stop [WITHSCORES]",
     .summary = "Lists the members between two ranks, counting from the highest score."},
    {"zrangebyscore", zrangebyscore, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.0.5", .syntax = "key min max [WITHSCORES] [LIMIT offset count]",
     .summary = "Lists the members between two scores, lowest first."},
    {"zrevrangebyscore", zrevrangebyscore, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.2.0", .syntax = "key max min [WITHSCORES] [LIMIT offset count]",
     .summary = "Lists the members between two scores, highest first."},
    {"zrangebylex", zrangebylex, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.9", .syntax = "key min max [LIMIT offset count]",
     .summary = "Lists the members between two names, where all scores are equal."},
    {"zrevrangebylex", zrevrangebylex, -4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.9", .syntax = "key max min [LIMIT offset count]",
     .summary = "Lists the members between two names backwards, where all scores are equal."},
    {"zcount", zcount, 4, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "key min max",
     .summary = "Counts the members between two scores."},
    {"zlexcount", zlexcount, 4, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.9", .syntax = "key min max",
     .summary = "Counts the members between two names, where all scores are equal."},
    {"zremrangebyrank", zremrangebyrank, 4, WRITES, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "2.0.0", .syntax = "key start stop",
     .summary = "Takes out the members between two ranks."},
    {"zremrangebyscore", zremrangebyscore, 4, WRITES, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "1.2.0", .syntax = "key min max",
     .summary = "Takes out the members between two scores."},
    {"zremrangebylex", zremrangebylex, 4, WRITES, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "2.8.9", .syntax = "key min max",
     .summary = "Takes out the members between two names, where all scores are equal."},
    {0},
};
// clang-format on

const struct command_family zset_range_family = {"sorted-set", ACL_SORTEDSET, commands};
