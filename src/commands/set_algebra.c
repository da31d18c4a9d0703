/* Intersections, unions and differences of sets. */
#include <stdlib.h>

#include "family.h"
#include "set_family.h"

/* The sets that a command combines. A missing key is an empty set. */
struct operands {
    const struct set **sets;
    size_t count;
    struct set_limits limits;
};

/* Shows each member of the result to `take` once, until that returns false. It may reorder the
 * operands. */
typedef void set_operation(struct operands *operands, set_taker *take, void *context);

static void free_set(struct set set)
{
    value_free(TYPE_SET, &(union value){.set = set});
}

static int compare_sizes(const void *left, const void *right)
{
    size_t left_count = set_count(*(const struct set *const *)left);
    size_t right_count = set_count(*(const struct set *const *)right);
    return (left_count > right_count) - (left_count < right_count);
}

/* Takes the members of `source` that are in all of `others`, or else in none of them. */
static void filter(const struct set *source, const struct set *const *others, size_t other_count,
                   bool is_in_others, set_taker *take, void *context)
{
    struct set_iterator iterator = {.set = source};
    for (struct bytes member; set_next(&iterator, &member);) {
        size_t passed = 0;
        while (passed < other_count && set_contains(others[passed], member) == is_in_others)
            passed++;
        if (passed == other_count && !take(context, member))
            return;
    }
}

static struct set union_of(const struct set *const *sets, size_t count,
                           const struct set_limits *limits)
{
    struct set result = {0};
    for (size_t i = 0; i < count; i++) {
        struct set_iterator iterator = {.set = sets[i]};
        for (struct bytes member; set_next(&iterator, &member);)
            set_add(&result, member, limits);
    }
    return result;
}

/* The smallest set has the fewest members to try, and the next smallest rules out the most. */
static void intersect(struct operands *operands, set_taker *take, void *context)
{
    qsort((void *)operands->sets, operands->count, sizeof(const struct set *), compare_sizes);
    filter(operands->sets[0], operands->sets + 1, operands->count - 1, true, take, context);
}

static void subtract(struct operands *operands, set_taker *take, void *context)
{
    enum { LOOKUPS_PER_INSERTION = 3 };
    const struct set *first = operands->sets[0], **others = operands->sets + 1;
    size_t other_count = operands->count - 1, other_members = 0;
    for (size_t i = 0; i < other_count; i++)
        other_members += set_count(others[i]);

    /* Against many small sets, one lookup in their union beats a lookup in each. */
    size_t merged_cost = other_members * LOOKUPS_PER_INSERTION + set_count(first);
    if (set_count(first) * other_count <= merged_cost) {
        filter(first, others, other_count, false, take, context);
        return;
    }
    struct set merged = union_of(others, other_count, &(struct set_limits){0});
    filter(first, &(const struct set *){&merged}, 1, false, take, context);
    free_set(merged);
}

static void close_operands(struct operands *operands)
{
    memory_free((void *)operands->sets, operands->count * sizeof(const struct set *));
}

/* Returns false after replying with an error. */
static bool open_operands(struct call *call, size_t first, size_t count, struct operands *operands)
{
    *operands = (struct operands){
        .sets = (const struct set **)memory_alloc(count * sizeof(const struct set *)),
        .count = count,
        .limits = set_family_limits(call),
    };
    for (size_t i = 0; i < count; i++) {
        operands->sets[i] = set_family_read(call, call->args[first + i]);
        if (!operands->sets[i]) {
            close_operands(operands);
            return false;
        }
    }
    return true;
}

/* ---- Results as replies ---- */

struct listing {
    struct reply *reply;
    size_t count;
};

static bool list_member(void *context, struct bytes member)
{
    struct listing *listing = context;
    reply_bulk(listing->reply, member);
    listing->count++;
    return true;
}

static void reply_with(struct call *call, set_operation *operation)
{
    struct operands operands;
    if (!open_operands(call, 1, call->arg_count - 1, &operands))
        return;
    size_t mark = reply_mark(call->reply);
    struct listing listing = {call->reply, 0};
    operation(&operands, list_member, &listing);
    reply_set_at(call->reply, mark, listing.count);
    close_operands(&operands);
}

static void sinter(struct call *call)
{
    reply_with(call, intersect);
}

static void sdiff(struct call *call)
{
    reply_with(call, subtract);
}

static void sunion(struct call *call)
{
    struct operands operands;
    if (!open_operands(call, 1, call->arg_count - 1, &operands))
        return;
    struct set result = union_of(operands.sets, operands.count, &operands.limits);
    close_operands(&operands);
    set_family_reply_members(call->reply, &result);
    free_set(result);
}

struct tally {
    int64_t count;
    int64_t limit; /* 0 for none */
};

static bool count_member(void *context, struct bytes member)
{
    (void)member;
    struct tally *tally = context;
    return ++tally->count != tally->limit;
}

static void sintercard(struct call *call)
{
    int64_t key_count;
    if (!call_parse_bounded(call, call->args[1], 1, INT64_MAX,
                            "ERR numkeys should be greater than 0", &key_count))
        return;
    if ((size_t)key_count > call->arg_count - 2) {
        reply_error(call->reply, "ERR Number of keys can't be greater than number of args");
        return;
    }
    struct tally tally = {0};
    for (size_t i = 2 + (size_t)key_count; i < call->arg_count; i += 2) {
        if (i + 1 == call->arg_count || !bytes_is(call->args[i], "limit")) {
            call_syntax_error(call);
            return;
        }
        if (!call_parse_bounded(call, call->args[i + 1], 0, INT64_MAX,
                                "ERR LIMIT can't be negative", &tally.limit))
            return;
    }

    struct operands operands;
    if (!open_operands(call, 2, (size_t)key_count, &operands))
        return;
    intersect(&operands, count_member, &tally);
    close_operands(&operands);
    reply_integer(call->reply, tally.count);
}

/* ---- Results as keys ---- */

/* Takes over `result`. The target may be one of the operands, so they must be finished with. */
static void store(struct call *call, struct set result, const char *event)
{
    size_t count = set_count(&result);
    struct key target;
    call_open_for_write(call, call->args[1], TYPE_ANY, &target);
    if (count > 0) {
        key_set_value(&target, TYPE_SET, (union value){.set = result});
        call_changed(call, &target, EVENT_SET, event);
    } else if (key_exists(&target)) {
        key_remove(&target);
        call_changed(call, &target, EVENT_GENERIC, "del");
    }
    reply_integer(call->reply, (int64_t)count);
}

struct building {
    struct set set;
    const struct set_limits *limits;
};

static bool add_member(void *context, struct bytes member)
{
    struct building *building = context;
    set_add(&building->set, member, building->limits);
    return true;
}

static void store_with(struct call *call, set_operation *operation, const char *event)
{
    struct operands operands;
    if (!open_operands(call, 2, call->arg_count - 2, &operands))
        return;
    struct building building = {.limits = &operands.limits};
    operation(&operands, add_member, &building);
    close_operands(&operands);
    store(call, building.set, event);
}

static void sinterstore(struct call *call)
{
    store_with(call, intersect, "sinterstore");
}

static void sdiffstore(struct call *call)
{
    store_with(call, subtract, "sdiffstore");
}

static void sunionstore(struct call *call)
{
    struct operands operands;
    if (!open_operands(call, 2, call->arg_count - 2, &operands))
        return;
    struct set result = union_of(operands.sets, operands.count, &operands.limits);
    close_operands(&operands);
    store(call, result, "sunionstore");
}

// clang-format off
#define OPERANDS_FROM(first) KEYS_BETWEEN(first, -1, 1, KEY_RO | KEY_ACCESS)
#define TARGET_AND_OPERANDS {KEY_AT(1, KEY_OW | KEY_UPDATE), OPERANDS_FROM(2)}

static const struct command commands[] = {
    {"sdiff", sdiff, -2, READS, {OPERANDS_FROM(1)},
     .since = "1.0.0", .syntax = "key [key ...]",
     .summary = "Lists the members of the first set that none of the others has."},
    {"sdiffstore", sdiffstore, -3, WRITES | GROWS, TARGET_AND_OPERANDS,
     .since = "1.0.0", .syntax = "destination key [key ...]",
     .summary = "Makes a set of the members of the first set that none of the others has."},
    {"sinter", sinter, -2, READS, {OPERANDS_FROM(1)},
     .since = "1.0.0", .syntax = "key [key ...]",
     .summary = "Lists the members that all the sets have."},
    {"sintercard", sintercard, -3, READS, {KEYS_COUNTED_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0", .syntax = "numkeys key [key ...] [LIMIT limit]",
     .summary = "Counts the members that all the sets have."},
    {"sinterstore", sinterstore, -3, WRITES | GROWS, TARGET_AND_OPERANDS,
     .since = "1.0.0", .syntax = "destination key [key ...]",
     .summary = "Makes a set of the members that all the sets have."},
    {"sunion", sunion, -2, READS, {OPERANDS_FROM(1)},
     .since = "1.0.0", .syntax = "key [key ...]",
     .summary = "Lists the members that any of the sets has."},
    {"sunionstore", sunionstore, -3, WRITES | GROWS, TARGET_AND_OPERANDS,
     .since = "1.0.0", .syntax = "destination key [key ...]",
     .summary = "Makes a set of the members that any of the sets has."},
    {0},
};
// clang-format on

const struct command_family set_algebra_family = {"set", ACL_SET, commands};
