/* Sorted sets: union, intersection and difference. A plain set counts as one whose scores are 1. */
#include <math.h>
#include <stdlib.h>

#include "family.h"
#include "skerry/types/set.h"
#include "zset_common.h"

enum operation { UNION, INTERSECTION, DIFFERENCE };
enum output { LISTED, STORED, COUNTED };
enum aggregate { AGGREGATE_SUM, AGGREGATE_MIN, AGGREGATE_MAX };

struct source {
    union value value; /* an empty sorted set if the key is missing */
    bool is_set;
    size_t count;
    size_t position; /* among the keys */
    double weight;
};

struct request {
    enum operation operation;
    enum output output;
    struct source *sources;
    size_t source_count;
    enum aggregate aggregate;
    bool with_scores;
    int64_t limit; /* 0 for none */
};

/* ---- Sources ---- */

struct source_iterator {
    bool is_set;
    struct set_iterator in_set;
    struct zset_iterator in_zset;
};

static void source_iterate(const struct source *source, struct source_iterator *iterator)
{
    iterator->is_set = source->is_set;
    if (source->is_set)
        iterator->in_set = (struct set_iterator){.set = &source->value.set};
    else
        zset_iterate(&source->value.zset, &iterator->in_zset);
}

static bool source_next(struct source_iterator *iterator, struct zset_entry *entry)
{
    entry->score = 1;
    return iterator->is_set ? set_next(&iterator->in_set, &entry->member)
                            : zset_next(&iterator->in_zset, entry);
}

static bool source_find(const struct source *source, struct bytes member, double *score)
{
    *score = 1;
    if (source->is_set)
        return set_contains(&source->value.set, member);
    struct zset_slot slot;
    bool exists = zset_find(&source->value.zset, member, &slot);
    *score = slot.score;
    return exists;
}

static bool open_source(struct call *call, struct bytes name, struct source *source)
{
    struct key key;
    call_open_for_read(call, name, TYPE_ANY, &key);
    if (!key_exists(&key))
        return true;
    if (key_type(&key) != TYPE_ZSET && key_type(&key) != TYPE_SET) {
        call_wrong_type_error(call);
        return false;
    }
    source->value = *key_value(&key);
    source->is_set = key_type(&key) == TYPE_SET;
    source->count =
        source->is_set ? set_count(&source->value.set) : zset_count(&source->value.zset);
    return true;
}

/* Smallest first. Floating-point sums depend on their order, and this is Redis's. */
static int compare_sources(const void *first, const void *second)
{
    const struct source *a = first, *b = second;
    if (a->count != b->count)
        return a->count < b->count ? -1 : 1;
    return (a->position > b->position) - (a->position < b->position);
}

/* ---- Operations. A result starts in the large form, where a lookup does not scan. ---- */

static const struct zset_limits never_packed = {0};

/* Zero times infinity, and the sum of opposite infinities, count as zero. */
static double or_zero(double score)
{
    return isnan(score) ? 0 : score;
}

static double aggregate(enum aggregate how, double so_far, double score)
{
    if (how == AGGREGATE_MIN)
        return score < so_far ? score : so_far;
    if (how == AGGREGATE_MAX)
        return score > so_far ? score : so_far;
    return or_zero(so_far + score);
}

static void unite(const struct request *request, struct zset *result)
{
    for (size_t i = 0; i < request->source_count; i++) {
        const struct source *source = &request->sources[i];
        struct source_iterator iterator;
        source_iterate(source, &iterator);
        for (struct zset_entry entry; source_next(&iterator, &entry);) {
            double score = or_zero(entry.score * source->weight);
            struct zset_slot slot;
            if (zset_find(result, entry.member, &slot))
                score = aggregate(request->aggregate, slot.score, score);
            zset_put(result, &slot, score, never_packed);
        }
    }
}

/* Whether an entry of the first source is in all the others. If so, gives it its final score. */
static bool is_in_all(const struct request *request, struct zset_entry *entry)
{
    entry->score = or_zero(entry->score * request->sources[0].weight);
    for (size_t i = 1; i < request->source_count; i++) {
        const struct source *source = &request->sources[i];
        double score;
        if (!source_find(source, entry->member, &score))
            return false;
        entry->score = aggregate(request->aggregate, entry->score, score * source->weight);
    }
    return true;
}

static void intersect(const struct request *request, struct zset *result)
{
    struct source_iterator iterator;
    source_iterate(&request->sources[0], &iterator);
    for (struct zset_entry entry; source_next(&iterator, &entry);)
        if (is_in_all(request, &entry))
            zset_add(result, entry, never_packed);
}

static int64_t count_intersection(const struct request *request)
{
    int64_t count = 0, limit = request->limit ? request->limit : INT64_MAX;
    struct source_iterator iterator;
    source_iterate(&request->sources[0], &iterator);
    for (struct zset_entry entry; count < limit && source_next(&iterator, &entry);)
        count += is_in_all(request, &entry);
    return count;
}

/* Sources that are small beside the first are cheaper to remove from the result than to search for
 * each of its members. That also keeps the work within the sum of the sizes. */
static void subtract(const struct request *request, struct zset *result)
{
    enum { LOOKUPS_PER_REMOVAL = 4 };
    const struct source *sources = request->sources;
    size_t first_searched = 1;
    while (first_searched < request->source_count &&
           sources[first_searched].count * LOOKUPS_PER_REMOVAL < sources[0].count)
        first_searched++;

    struct source_iterator iterator;
    source_iterate(&sources[0], &iterator);
    for (struct zset_entry entry; source_next(&iterator, &entry);) {
        bool is_excluded = false;
        double score;
        for (size_t i = request->source_count; !is_excluded && i > first_searched; i--)
            is_excluded = source_find(&sources[i - 1], entry.member, &score);
        if (!is_excluded)
            zset_add(result, entry, never_packed);
    }
    for (size_t i = 1; i < first_searched; i++) {
        source_iterate(&sources[i], &iterator);
        for (struct zset_entry entry; source_next(&iterator, &entry);)
            zset_remove(result, entry.member);
    }
}

/* ---- Commands ---- */

static bool parse_weights(struct call *call, size_t first, struct request *request)
{
    for (size_t i = 0; i < request->source_count; i++) {
        if (!number_parse_double(call->args[first + i], &request->sources[i].weight)) {
            reply_error(call->reply, "ERR weight value is not a float");
            return false;
        }
    }
    return true;
}

static bool parse_aggregate(struct call *call, struct bytes word, struct request *request)
{
    if (bytes_is(word, "sum")) {
        request->aggregate = AGGREGATE_SUM;
    } else if (bytes_is(word, "min")) {
        request->aggregate = AGGREGATE_MIN;
    } else if (bytes_is(word, "max")) {
        request->aggregate = AGGREGATE_MAX;
    } else {
        call_syntax_error(call);
        return false;
    }
    return true;
}

static bool parse_options(struct call *call, size_t first, struct request *request)
{
    bool combines_scores = request->operation != DIFFERENCE && request->output != COUNTED;
    for (size_t i = first; i < call->arg_count; i++) {
        struct bytes option = call->args[i];
        size_t following = call->arg_count - i - 1;
        bool is_valid = true;
        if (combines_scores && following >= request->source_count && bytes_is(option, "weights")) {
            is_valid = parse_weights(call, i + 1, request);
            i += request->source_count;
        } else if (combines_scores && following >= 1 && bytes_is(option, "aggregate")) {
            is_valid = parse_aggregate(call, call->args[++i], request);
        } else if (request->output == LISTED && bytes_is(option, "withscores")) {
            request->with_scores = true;
        } else if (request->output == COUNTED && following >= 1 && bytes_is(option, "limit")) {
            is_valid = call_parse_bounded(call, call->args[++i], 0, INT64_MAX,
                                          "ERR LIMIT can't be negative", &request->limit);
        } else {
            call_syntax_error(call);
            return false;
        }
        if (!is_valid)
            return false;
    }
    return true;
}

static bool parse_key_count(struct call *call, size_t first_key, size_t *key_count)
{
    int64_t count;
    if (!call_parse_integer(call, call->args[first_key - 1], &count))
        return false;
    if (count < 1) {
        reply_errorf(call->reply, "ERR at least 1 input key is needed for '%s' command",
                     call->command->row.name);
        return false;
    }
    if ((size_t)count > call->arg_count - first_key) {
        call_syntax_error(call);
        return false;
    }
    *key_count = (size_t)count;
    return true;
}

static bool open_sources(struct call *call, size_t first_key, struct request *request)
{
    for (size_t i = 0; i < request->source_count; i++) {
        request->sources[i] = (struct source){.position = i, .weight = 1};
        if (!open_source(call, call->args[first_key + i], &request->sources[i]))
            return false;
    }
    return true;
}

static void answer(struct call *call, const struct request *request)
{
    size_t fixed = request->operation == DIFFERENCE;
    qsort(request->sources + fixed, request->source_count - fixed, sizeof(struct source),
          compare_sources);
    if (request->output == COUNTED) {
        reply_integer(call->reply, count_intersection(request));
        return;
    }

    struct zset result = {0};
    if (request->operation == UNION)
        unite(request, &result);
    else if (request->operation == INTERSECTION)
        intersect(request, &result);
    else
        subtract(request, &result);

    if (request->output == STORED) {
        zset_store(call, call->args[1], result, call->command->row.name);
        return;
    }
    zset_reply_span(call->reply, &result, (struct zset_span){0, zset_count(&result)},
                    ZSET_ASCENDING, request->with_scores ? ZSET_WITH_SCORES : ZSET_MEMBERS);
    zset_free(&result);
}

static void combine(struct call *call, enum operation operation, enum output output)
{
    struct request request = {operation, output};
    size_t first_key = output == STORED ? 3 : 2;
    if (!parse_key_count(call, first_key, &request.source_count))
        return;
    size_t source_bytes = request.source_count * sizeof(struct source);
    request.sources = memory_alloc(source_bytes);
    if (open_sources(call, first_key, &request) &&
        parse_options(call, first_key + request.source_count, &request))
        answer(call, &request);
    memory_free(request.sources, source_bytes);
}

static void zunion(struct call *call)
{
    combine(call, UNION, LISTED);
}

static void zunionstore(struct call *call)
{
    combine(call, UNION, STORED);
}

static void zinter(struct call *call)
{
    combine(call, INTERSECTION, LISTED);
}

static void zinterstore(struct call *call)
{
    combine(call, INTERSECTION, STORED);
}

static void zintercard(struct call *call)
{
    combine(call, INTERSECTION, COUNTED);
}

static void zdiff(struct call *call)
{
    combine(call, DIFFERENCE, LISTED);
}

static void zdiffstore(struct call *call)
{
    combine(call, DIFFERENCE, STORED);
}

#define SOURCES "numkeys key [key ...]"
#define SCORING " [WEIGHTS weight [weight ...]] [AGGREGATE <SUM | MIN | MAX>]"

// clang-format off
static const struct command commands[] = {
    {"zunion", zunion, -3, READS, {KEYS_COUNTED_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = SOURCES SCORING " [WITHSCORES]",
     .summary = "Lists the members that are in any of the keys, with their scores combined."},
    {"zunionstore", zunionstore, -4, WRITES | GROWS,
     {KEY_AT(1, KEY_OW | KEY_UPDATE), KEYS_COUNTED_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "destination " SOURCES SCORING,
     .summary = "Replaces a key with what ZUNION would list."},
    {"zinter", zinter, -3, READS, {KEYS_COUNTED_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = SOURCES SCORING " [WITHSCORES]",
     .summary = "Lists the members that are in all of the keys, with their scores combined."},
    {"zinterstore", zinterstore, -4, WRITES | GROWS,
     {KEY_AT(1, KEY_OW | KEY_UPDATE), KEYS_COUNTED_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "2.0.0", .syntax = "destination " SOURCES SCORING,
     .summary = "Replaces a key with what ZINTER would list."},
    {"zintercard", zintercard, -3, READS, {KEYS_COUNTED_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0", .syntax = SOURCES " [LIMIT limit]",
     .summary = "Counts the members that are in all of the keys."},
    {"zdiff", zdiff, -3, READS, {KEYS_COUNTED_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = SOURCES " [WITHSCORES]",
     .summary = "Lists the members of the first key that are in none of the others."},
    {"zdiffstore", zdiffstore, -4, WRITES | GROWS,
     {KEY_AT(1, KEY_OW | KEY_UPDATE), KEYS_COUNTED_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "6.2.0", .syntax = "destination " SOURCES,
     .summary = "Replaces a key with what ZDIFF would list."},
    {0},
};
// clang-format on

const struct command_family zset_algebra_family = {"sorted-set", ACL_SORTEDSET, commands};
