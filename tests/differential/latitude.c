#include "differential/latitude.h"

#include <stdlib.h>

#include "differential/sequence.h"
#include "skerry/base/clock.h"
#include "skerry/base/glob.h"

static int by_first_element(const void *a, const void *b)
{
    return outcome_order(a, b);
}

static void sort_groups(struct response *aggregate, size_t width)
{
    if (aggregate->count > 0)
        qsort(aggregate->elements, aggregate->count / width, width * sizeof *aggregate->elements,
              by_first_element);
}

static void any_order(struct outcome *outcome)
{
    sort_groups(outcome->reference, 1);
    sort_groups(outcome->subject, 1);
}

static void any_order_of_pairs(struct outcome *outcome)
{
    sort_groups(outcome->reference, 2);
    sort_groups(outcome->subject, 2);
}

static bool has_same_shape(const struct response *a, const struct response *b)
{
    bool same = a->type == b->type && a->count == b->count && a->type != RESPONSE_ERROR;
    for (size_t i = 0; same && i < a->count; i++)
        same = has_same_shape(&a->elements[i], &b->elements[i]);
    return same;
}

static void any_text(struct outcome *outcome)
{
    if (has_same_shape(outcome->reference, outcome->subject))
        outcome_set_aside(outcome);
}

static void any_lines(struct outcome *outcome)
{
    if (outcome->reference->count > 0 && outcome->subject->count > 0)
        outcome_set_aside(outcome);
}

/* A scan may return an element twice. */
static void sort_without_repeats(struct response *aggregate, size_t width)
{
    sort_groups(aggregate, width);
    for (size_t i = width; i + width <= aggregate->count;) {
        if (outcome_order(&aggregate->elements[i - width], &aggregate->elements[i]) == 0)
            outcome_remove(aggregate, i, width);
        else
            i += width;
    }
}

/* Only whole scans compare. Those in a transaction or from another cursor than 0 may not be. */
static void scanned(struct outcome *outcome)
{
    const char *command = outcome->command;
    if (outcome->reference->count != 2 || outcome->subject->count != 2)
        return;
    struct response *reference = outcome->reference->elements,
                    *subject = outcome->subject->elements;
    if (!bytes_is(command_word(command, latitude_of(command)->cursor_word), "0") ||
        !bytes_is(reference[0].text, "0") || !bytes_is(subject[0].text, "0")) {
        outcome_set_aside(outcome);
        return;
    }
    bool has_values = command_is_among(command, "hscan zscan") && !strcasestr(command, "novalues");
    sort_without_repeats(&reference[1], has_values ? 2 : 1);
    sort_without_repeats(&subject[1], has_values ? 2 : 1);
}

struct texts {
    VECTOR(struct bytes) all;
};

static void collect_texts(const struct response *response, struct texts *texts)
{
    if (response->text.data && response->type != RESPONSE_NULL)
        *VECTOR_PUSH(&texts->all) = response->text;
    for (size_t i = 0; i < response->count; i++)
        collect_texts(&response->elements[i], texts);
}

/* The subject must have picked as many as Redis, all from the witness, and none twice unless the
 * count is negative. */
static void picked(struct outcome *outcome)
{
    if (outcome->subject->type == RESPONSE_STATUS) /* it was queued, and never ran */
        return;
    const char *command = outcome->command;
    size_t stride = command_is_among(command, "hrandfield zrandmember") ? 2 : 1;
    bool with_values = command_word(command, 3).data;
    bool may_repeat = glob_match(BYTES("* * -*"), bytes_of(command));
    struct texts picks = {0}, pool = {0};
    collect_texts(outcome->subject, &picks);
    collect_texts(outcome->witness, &pool);

    bool is_valid =
        has_same_shape(outcome->reference, outcome->subject) && pool.all.count % stride == 0;
    for (size_t i = 0; is_valid && i < picks.all.count; i += 1 + with_values) {
        size_t at = 0;
        while (at < pool.all.count &&
               !(pool.all.items[at].data && bytes_equal(pool.all.items[at], picks.all.items[i])))
            at += stride;
        is_valid = at < pool.all.count &&
                   (!with_values || bytes_equal(pool.all.items[at + 1], picks.all.items[i + 1]));
        if (is_valid && !may_repeat)
            pool.all.items[at].data = NULL;
    }
    /* What SPOP returned is all that it removed. */
    if (command_is_among(command, "spop") && picks.all.count != pool.all.count)
        is_valid = false;
    VECTOR_FREE(&picks.all);
    VECTOR_FREE(&pool.all);
    if (is_valid)
        outcome_set_aside(outcome);
}

static void sorted(struct outcome *outcome)
{
    const char *command = outcome->command;
    bool is_set = bytes_is(outcome->witness->text, "set"), is_open = false;
    for (size_t i = 2; command_word(command, i + 1).data; i++) {
        struct bytes pattern = command_word(command, i + 1);
        if (bytes_is(command_word(command, i), "by") && !memchr(pattern.data, '*', pattern.size))
            is_open = is_set;
    }
    if (!is_open || outcome->reference->type != RESPONSE_ARRAY)
        return;
    if (!strcasestr(command, " limit "))
        any_order(outcome);
    else if (outcome->reference->count == outcome->subject->count)
        outcome_set_aside(outcome);
}

static void within(struct outcome *outcome, int64_t slack)
{
    const struct response *a = outcome->reference, *b = outcome->subject;
    if (a->type == RESPONSE_INTEGER && b->type == RESPONSE_INTEGER && a->integer >= 0 &&
        b->integer >= 0 && llabs(a->integer - b->integer) <= slack)
        outcome_set_aside(outcome);
}

static void clocked_ms(struct outcome *outcome)
{
    within(outcome, outcome->elapsed_ms + 1);
    outcome_each(outcome, clocked_ms);
}

static void clocked_seconds(struct outcome *outcome)
{
    within(outcome, outcome->elapsed_ms / 1000 + 1);
    outcome_each(outcome, clocked_seconds);
}

/* A deadline that was given as a date owes nothing to the clock. commands.txt takes its dates from
 * the first ten seconds of 2100. */
static bool is_date(int64_t seconds)
{
    return seconds / 10 == 410244480;
}

static void deadline_ms(struct outcome *outcome)
{
    if (!is_date(outcome->reference->integer / 1000))
        within(outcome, outcome->elapsed_ms + 1);
    outcome_each(outcome, deadline_ms);
}

static void deadline_seconds(struct outcome *outcome)
{
    if (!is_date(outcome->reference->integer))
        within(outcome, outcome->elapsed_ms / 1000 + 1);
    outcome_each(outcome, deadline_seconds);
}

static bool is_recent_id(const struct response *id, int64_t elapsed_ms)
{
    return id->type == RESPONSE_BULK &&
           llabs(clock_wall_ms() - strtoll(id->text.data, NULL, 10)) <= elapsed_ms + 1000;
}

static void clocked_id(struct outcome *outcome)
{
    if (is_recent_id(outcome->reference, outcome->elapsed_ms) &&
        is_recent_id(outcome->subject, outcome->elapsed_ms))
        outcome_set_aside(outcome);
}

/* In each form of a pending entry, the time comes before the count of deliveries, which is last. */
static void pending_entry(struct outcome *outcome)
{
    if (outcome->reference->count >= 3)
        outcome_at(outcome, outcome->reference->count - 2, clocked_ms);
}

static void pending_entries(struct outcome *outcome)
{
    outcome_each(outcome, pending_entry);
}

static void stream_details(struct outcome *outcome)
{
    static const char *const times[] = {"idle", "inactive", "seen-time", "active-time"};
    for (size_t i = 0; i < COUNT_OF(times); i++)
        outcome_fields(outcome, times[i], clocked_ms);
    outcome_fields(outcome, "pending", pending_entries);
    outcome_fields(outcome, "radix-tree-keys", any_text);
    outcome_fields(outcome, "radix-tree-nodes", any_text);
}

/* What chance or the clock wrote is checked, and then undone. */
#define SAVE_KEY "COPY $1 spare"
#define RESTORE_KEY "DEL $1; RENAME spare $1"

static const struct latitude latitudes[] = {
    {"keys smembers sinter sunion sdiff hkeys hvals", NULL, any_order},
    {"hgetall", NULL, any_order_of_pairs},
    {"scan", NULL, scanned, .cursor_word = 1},
    {"sscan hscan zscan", NULL, scanned, .cursor_word = 2},
    {"sort sort_ro", "* by *", sorted, .witness = "TYPE $1"},

    {"randomkey", NULL, picked, .witness = "KEYS *"},
    {"srandmember", NULL, picked, .witness = "SMEMBERS $1"},
    {"hrandfield", NULL, picked, .witness = "HGETALL $1"},
    {"zrandmember", NULL, picked, .witness = "ZRANGE $1 0 -1 WITHSCORES"},
    {"spop", NULL, picked, SAVE_KEY, "SDIFF spare $1", RESTORE_KEY},

    {"ttl httl", NULL, clocked_seconds},
    {"pttl hpttl", NULL, clocked_ms},
    {"expiretime hexpiretime", NULL, deadline_seconds},
    {"pexpiretime hpexpiretime", NULL, deadline_ms},
    /* In Redis a small integer has been idle since any key with that value was used. */
    {"object", "* idletime *", clocked_seconds, "TOUCH $2"},
    /* A key that is born expired counts as a key until something looks at it. */
    {"set", "* ?xat *", .after = "EXISTS $1"},
    {"xadd", "* \\* *", clocked_id, SAVE_KEY, .after = RESTORE_KEY},
    {"xpending", NULL, pending_entries},

    {"object xinfo xgroup", "* help", any_lines},
    {"xinfo", NULL, stream_details},
    {"dump hello", NULL, any_text},
};

const struct latitude *latitude_of(const char *command)
{
    for (const struct latitude *row = latitudes; row < latitudes + COUNT_OF(latitudes); row++)
        if (command_is_among(command, row->names) &&
            (!row->pattern || glob_match_any_case(bytes_of(row->pattern), bytes_of(command))))
            return row;
    return NULL;
}
