/* Sorted sets: taking the lowest or highest members, at once or by waiting for them. */
#include "family.h"
#include "multi_pop.h"
#include "skerry/base/number.h"
#include "zset_common.h"

/* The `wanted` members at one end, or as many as there are. */
static struct zset_span end_span(const struct key *key, bool highest, size_t wanted)
{
    size_t size = zset_count(&key_value(key)->zset), count = MIN(wanted, size);
    return (struct zset_span){highest ? size - count : 0, count};
}

/* Every form is journaled as a plain pop, which names the one key and cannot block. */
static void remove_popped(struct call *call, struct key *key, bool highest, struct zset_span span)
{
    CALL_JOURNAL(call, highest ? BYTES("ZPOPMAX") : BYTES("ZPOPMIN"), key->name,
                 INTEGER_BYTES((int64_t)span.count));
    zset_remove_span(&key_value(key)->zset, span);
    call_changed(call, key, EVENT_ZSET, highest ? "zpopmax" : "zpopmin");
}

static void pop_into_array(struct call *call, struct key *key, bool highest, size_t wanted,
                           enum zset_layout layout)
{
    struct zset_span span = end_span(key, highest, wanted);
    zset_reply_span(call->reply, &key_value(key)->zset, span,
                    highest ? ZSET_DESCENDING : ZSET_ASCENDING, layout);
    remove_popped(call, key, highest, span);
}

static void pop_now(struct call *call, bool highest)
{
    if (call->arg_count > 3) {
        call_syntax_error(call);
        return;
    }
    bool has_count = call->arg_count == 3;
    int64_t wanted = 1;
    if (has_count && !call_parse_bounded(call, call->args[2], 0, INT64_MAX,
                                         "ERR value is out of range, must be positive", &wanted))
        return;
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_ZSET, &key))
        return;
    if (key_exists(&key) && wanted > 0)
        pop_into_array(call, &key, highest, (size_t)wanted,
                       has_count ? ZSET_WITH_SCORES : ZSET_FLAT);
    else
        reply_array(call->reply, 0);
}

static void zpopmin(struct call *call)
{
    pop_now(call, false);
}

static void zpopmax(struct call *call)
{
    pop_now(call, true);
}

static void pop_or_wait(struct call *call, bool highest)
{
    struct multi_pop pop;
    struct key key;
    if (!multi_pop_parse_keys(call, highest, &pop) || !multi_pop_open(call, &pop, TYPE_ZSET, &key))
        return;
    struct zset_span span = end_span(&key, highest, 1);
    struct zset_entry entry = zset_at(&key_value(&key)->zset, span.first);
    reply_array(call->reply, 3);
    reply_bulk(call->reply, key.name);
    reply_bulk(call->reply, entry.member);
    reply_double(call->reply, entry.score);
    remove_popped(call, &key, highest, span);
}

static void bzpopmin(struct call *call)
{
    pop_or_wait(call, false);
}

static void bzpopmax(struct call *call)
{
    pop_or_wait(call, true);
}

/* Also BZMPOP. */
static void zmpop(struct call *call)
{
    struct multi_pop pop;
    struct key key;
    if (!multi_pop_parse(call, "min", "max", &pop) || !multi_pop_open(call, &pop, TYPE_ZSET, &key))
        return;
    reply_array(call->reply, 2);
    reply_bulk(call->reply, key.name);
    pop_into_array(call, &key, pop.from_back, pop.count, ZSET_PAIRS);
}

enum { POPPED = KEY_RW | KEY_ACCESS | KEY_DELETE };

// clang-format off
static const struct command commands[] = {
    {"zpopmin", zpopmin, -2, WRITES | FAST, {KEY_AT(1, POPPED)},
     .since = "5.0.0", .syntax = "key [count]",
     .summary = "Takes out the lowest members and gives them with their scores."},
    {"zpopmax", zpopmax, -2, WRITES | FAST, {KEY_AT(1, POPPED)},
     .since = "5.0.0", .syntax = "key [count]",
     .summary = "Takes out the highest members and gives them with their scores."},
    {"bzpopmin", bzpopmin, -3, WRITES | BLOCKS | FAST, {KEYS_BETWEEN(1, -2, 1, POPPED)},
     .since = "5.0.0", .syntax = "key [key ...] timeout",
     .summary = "Takes the lowest member of the first key that has one, waiting if none does."},
    {"bzpopmax", bzpopmax, -3, WRITES | BLOCKS | FAST, {KEYS_BETWEEN(1, -2, 1, POPPED)},
     .since = "5.0.0", .syntax = "key [key ...] timeout",
     .summary = "Takes the highest member of the first key that has one, waiting if none does."},
    {"zmpop", zmpop, -4, WRITES, {KEYS_COUNTED_AT(1, POPPED)},
     .since = "7.0.0", .syntax = "numkeys key [key ...] <MIN | MAX> [COUNT count]",
     .summary = "Takes members from one end of the first sorted set that has any."},
    {"bzmpop", zmpop, -5, WRITES | BLOCKS, {KEYS_COUNTED_AT(2, POPPED)},
     .since = "7.0.0", .syntax = "timeout numkeys key [key ...] <MIN | MAX> [COUNT count]",
     .summary = "Does what ZMPOP does, waiting if no key has a member."},
    {0},
};
// clang-format on

const struct command_family zset_pop_family = {"sorted-set", ACL_SORTEDSET, commands};
