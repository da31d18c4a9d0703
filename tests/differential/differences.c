#include "differential/differences.h"

#include <regex.h>
#include <stdio.h>

#include "differential/sequence.h"
#include "skerry/base/number.h"
#include "support/check.h"

static void seventeen_digits(struct outcome *outcome)
{
    if (outcome_agrees(outcome))
        return;
    double value;
    char text[DOUBLE_TEXT_MAX];
    if (outcome->reference->type == outcome->subject->type &&
        number_parse_double(outcome->subject->text, &value)) {
        snprintf(text, sizeof text, "%.17g", value);
        if (bytes_equal(outcome->reference->text, bytes_of(text)))
            outcome_set_aside(outcome);
    }
    outcome_each(outcome, seventeen_digits);
}

static bool is_zero(const struct response *score)
{
    return bytes_is(score->text, "0") || bytes_is(score->text, "-0");
}

static void sign_of_zero(struct outcome *outcome)
{
    if (outcome->reference->type == outcome->subject->type && !outcome_agrees(outcome) &&
        is_zero(outcome->reference) && is_zero(outcome->subject))
        outcome_set_aside(outcome);
    outcome_each(outcome, sign_of_zero);
}

static void lacks_activity(struct outcome *outcome)
{
    struct response *consumer = outcome->subject;
    for (size_t i = 0; i + 1 < consumer->count; i += 2)
        if (bytes_is(consumer->elements[i].text, "active-time") ||
            bytes_is(consumer->elements[i].text, "inactive"))
            outcome_remove(consumer, i, 2);
}

static void each_lacks_activity(struct outcome *outcome)
{
    outcome_each(outcome, lacks_activity);
}

static void consumers_lack_activity(struct outcome *outcome)
{
    outcome_fields(outcome, "consumers", each_lacks_activity);
}

#define WITH_SCORES                                                                               \
    "zadd zincrby zscore zmscore zrank zrevrank zrange zrevrange zrangebyscore zrevrangebyscore " \
    "zpopmin zpopmax zmpop bzpopmin bzpopmax bzmpop zrandmember zscan zunion zinter zdiff"
#define SCANS "scan sscan hscan zscan"
#define BAD_ARGUMENT "matches \"ERR [sv]*\"" /* a syntax error, or a value that is no integer */
#define PARTS_WAYS .parts_ways = true
#define WITHHELD .is_withheld = true
#define ON_7_4 .against = AGAINST_7_4
#define ON_BOTH .against = AGAINST_BOTH

// clang-format off
const struct difference differences[] = {
    /* Where Redis 7.0 differs from 7.4. */
    {"7.0 writes scores with 17 digits",
     "ZADD z 0.1 a; ZSCORE z a", WITH_SCORES, .excuse = seventeen_digits},
    {"7.0 has no packed form for sets of text",
     "SADD fresh a; OBJECT ENCODING fresh", "object", NULL, "\"hashtable\"", "\"listpack\""},
    {"7.0 has no WITHSCORE, and so takes no third argument",
     "ZRANK z a b", "zrank zrevrank", "^([^ ]+ ){3}", WITHHELD},
    {"7.0 calls a huge timeout negative",
     "BLPOP l 1e30", "blpop brpop brpoplpush blmove blmpop bzpopmin bzpopmax bzmpop", NULL,
     "-ERR timeout is negative", "-ERR timeout is out of range"},
    {"7.0 answers for a missing key before it reads the range",
     "BITCOUNT b x y", "bitcount bitpos", NULL, ":-1..0", BAD_ARGUMENT},
    {"And for a key of another type",
     "SADD t a; BITCOUNT t x y", "bitcount bitpos", NULL, "contains \"WRONGTYPE\"", BAD_ARGUMENT},
    {"7.0 has no XREAD +",
     "XREAD STREAMS x +", "xread xreadgroup", " streams .* \\+( |$)", WITHHELD},
    {"7.0 words the error for a missing ID otherwise",
     "XREAD STREAMS x y 0", "xread xreadgroup", NULL,
     "contains \"Unbalanced XREAD list\"", "contains \"Unbalanced 'xread\""},
    {"7.0 does not tell when a consumer was last active",
     "XGROUP CREATE x g 0 MKSTREAM; XGROUP CREATECONSUMER x g c; XINFO STREAM x FULL",
     "xinfo", "^xinfo stream ", .excuse = consumers_lack_activity},
    {"Nor for how long it has not been",
     "XGROUP CREATE x g 0 MKSTREAM; XGROUP CREATECONSUMER x g c; XINFO CONSUMERS x g",
     "xinfo", "^xinfo consumers ", .excuse = each_lacks_activity},
    {"7.0 creates no consumer for a claim that gets nothing",
     "XGROUP CREATE x g 0 MKSTREAM; XCLAIM x g c 0 1", "xclaim xautoclaim",
     .after = "XGROUP CREATECONSUMER $1 $2 $3"},
    {"Nor for such a read",
     "XGROUP CREATE x g 0 MKSTREAM; XREADGROUP GROUP g c STREAMS x >", "xreadgroup",
     .before = "XGROUP CREATECONSUMER $-2 $2 $3; XGROUP CREATECONSUMER $-3 $2 $3; "
               "XGROUP CREATECONSUMER $-4 $2 $3"},
    {"7.0 takes an empty cursor",
     "SCAN ''", SCANS, "^(scan|.scan [^ ]+) ''", .skerry = "-ERR invalid cursor"},
    {"7.0 refuses a cursor after a space",
     "SCAN \"\\x201\"", SCANS, "^(scan|.scan [^ ]+) \".x20", "-ERR invalid cursor"},
    {"7.0 takes a count or a rank that cannot be negated",
     "LREM l -9223372036854775808 a", "lrem lpos", "(^lrem [^ ]+| rank) -9223372036854775808",
     WITHHELD},
    {"7.0 lets XSETID go below a deleted entry",
     "XADD x 2 f v; XDEL x 2; XSETID x 1", "xsetid",
     .skerry = "contains \"smaller than current max_deleted_entry_id\"", PARTS_WAYS},
    {"7.0 gives the wrong reason when a millisecond has no more IDs",
     "XADD x 2-18446744073709551615 f v; XADD x 2-* f v", "xadd", NULL,
     "-ERR Elements are too large to be stored", "contains \"equal or smaller\""},

    /* Where Skerry differs on purpose. Its command table says so too. */
    {"7.4 still writes 17 digits when it scans a large sorted set",
     "CONFIG SET zset-max-listpack-entries 0; ZADD z 14241.313528719726 a; ZSCAN z 0",
     "zscan", .excuse = seventeen_digits, ON_7_4},
    {"Skerry refuses every cursor with a minus sign",
     "SCAN -0", SCANS, "^(scan|.scan [^ ]+) -",
     .skerry = "-ERR invalid cursor", ON_BOTH},
    {"Skerry shares no values, as Redis does small integers and a transaction's arguments",
     "SET s 1; OBJECT REFCOUNT s", "object", " refcount ", ":2..", ":1", ON_BOTH},
    {"A value's form may depend on its history in other ways, so only that of `fresh` must agree",
     "ZADD z 1 1; SORT z; OBJECT ENCODING z", "object", " encoding [^f]",
     "matches \"[ehilqrs]*\"", "matches \"[ehilqrs]*\"", ON_BOTH},
    {"And only the large form of a sorted set keeps the sign of a zero",
     "ZADD z 1 1; SORT z; ZADD z -0 2", WITH_SCORES, .excuse = sign_of_zero, ON_BOTH},
    {"Skerry has a short form of HEXPIRE",
     "HEXPIRE h 1000", "hexpire", "^([^ ]+ ){2,4}[^ ]+$", WITHHELD, ON_7_4},
    {"XREAD + finds Skerry's last entry also when the stream's last ID is a later one",
     "XADD x 1-1 f v; XSETID x 2-0; XREAD STREAMS x +", "xread", " \\+( |$)", ON_7_4},

    /* Faults of Redis that Skerry does not copy. */
    {"SORT fails if an earlier command or its sorted set had a number out of range",
     "SADD t 1; INCRBYFLOAT n 1e5000; SORT t", "sort sort_ro",
     .before = "SORT_RO $1 BY nosort LIMIT 0 0; INCRBYFLOAT spare 1; DEL spare", ON_BOTH},
    {"WATCH and events miss a BITFIELD that lengthens a string and then fails",
     "WATCH b; BITFIELD b OVERFLOW FAIL SET u1 0 2; MULTI; EXEC", "bitfield", " fail ",
     .before = "BITFIELD $1 INCRBY u1 5100 0", ON_BOTH},
    {"WATCH misses a PFDEBUG that makes a string dense",
     "PFADD p a; WATCH p; PFDEBUG TODENSE p; MULTI; EXEC", "pfdebug", " (todense|getreg) ",
     .after = "COPY $2 spare; RENAME spare $2", ON_BOTH},
    {"LSET cuts a small list's index to 32 bits",
     "RPUSH l a; LSET l 4294967296 b", "lset", "^lset [^ ]+ -?[0-9]{10,} ",
     "+OK", "-ERR index out of range", PARTS_WAYS, ON_7_4},
    {"A large sorted set takes a negative LIMIT offset to count from the end",
     "CONFIG SET zset-max-listpack-entries 0; ZADD z 1 a; ZRANGEBYSCORE z 0 2 LIMIT -1 1",
     "zrange zrangebyscore zrevrangebyscore zrangebylex zrevrangebylex", " limit -[0-9]",
     .skerry = "[]", ON_7_4},
    {"So does ZRANGESTORE",
     "CONFIG SET zset-max-listpack-entries 0; ZADD z 1 a; ZRANGESTORE y z 0 2 BYSCORE LIMIT -1 1",
     "zrangestore", " limit -[0-9]", ":1..", ":0", PARTS_WAYS, ON_7_4},
    {0},
};
// clang-format on

bool differences_allow(struct allowance allowance, const struct difference *row)
{
    enum against version =
        allowance.redis_version < TARGET_REDIS_VERSION ? AGAINST_7_0 : AGAINST_7_4;
    return row != allowance.ignored && (row->against == version || row->against == AGAINST_BOTH);
}

static bool is_about(const struct difference *row, const char *command)
{
    if (!command_is_among(command, row->names))
        return false;
    if (!row->pattern)
        return true;
    regex_t expression;
    REQUIRE(regcomp(&expression, row->pattern, REG_EXTENDED | REG_ICASE | REG_NOSUB) == 0,
            "Not a regular expression: %s", row->pattern);
    bool matches = regexec(&expression, command, 0, NULL, 0) == 0;
    regfree(&expression);
    return matches;
}

static bool is_about_sending(const struct difference *row)
{
    return row->before || row->after || row->is_withheld;
}

const struct difference *differences_in_sending(struct allowance allowance, const char *command)
{
    for (const struct difference *row = differences; row->what; row++)
        if (is_about_sending(row) && differences_allow(allowance, row) && is_about(row, command))
            return row;
    return NULL;
}

bool differences_excuse(struct allowance allowance, struct outcome *outcome)
{
    for (const struct difference *row = differences; row->what && !outcome_agrees(outcome); row++) {
        if (is_about_sending(row) || !differences_allow(allowance, row) ||
            (row->redis && !response_matches(outcome->reference, row->redis)) ||
            (row->skerry && !response_matches(outcome->subject, row->skerry)) ||
            !is_about(row, outcome->command))
            continue;
        (row->excuse ? row->excuse : outcome_set_aside)(outcome);
        if (row->parts_ways && outcome_agrees(outcome))
            return true;
    }
    return false;
}
