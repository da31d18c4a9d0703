#include "zset_common.h"

#include <math.h>

bool zset_open(struct call *call, struct bytes name, struct zset *zset)
{
    struct key key;
    if (!call_open_for_read(call, name, TYPE_ZSET, &key))
        return false;
    *zset = key_exists(&key) ? key_value(&key)->zset : (struct zset){0};
    return true;
}

/* ---- Adding ---- */

static unsigned add_option_named(struct bytes word)
{
    return bytes_is(word, "nx")     ? ZADD_NX
           : bytes_is(word, "xx")   ? ZADD_XX
           : bytes_is(word, "ch")   ? ZADD_CH
           : bytes_is(word, "gt")   ? ZADD_GT
           : bytes_is(word, "lt")   ? ZADD_LT
           : bytes_is(word, "incr") ? ZADD_INCR
                                    : 0;
}

unsigned zset_parse_add_options(const struct call *call, unsigned allowed, size_t *next)
{
    unsigned options = 0;
    for (*next = 2; *next < call->arg_count; ++*next) {
        unsigned option = add_option_named(call->args[*next]) & allowed;
        if (!option)
            break;
        options |= option;
    }
    return options;
}

enum outcome { REFUSED, NOT_A_NUMBER, UNCHANGED, UPDATED, ADDED, OUTCOME_COUNT };

/* With INCR, leaves the sum in the entry. */
static enum outcome add_entry(struct zset *zset, struct zset_entry *entry, unsigned options,
                              struct zset_limits limits)
{
    struct zset_slot slot;
    if (options & (zset_find(zset, entry->member, &slot) ? ZADD_NX : ZADD_XX))
        return REFUSED;
    if (slot.exists) {
        if (options & ZADD_INCR)
            entry->score += slot.score;
        if (isnan(entry->score))
            return NOT_A_NUMBER;
        if (((options & ZADD_GT) && entry->score <= slot.score) ||
            ((options & ZADD_LT) && entry->score >= slot.score))
            return REFUSED;
        if (entry->score == slot.score)
            return UNCHANGED;
    }
    zset_put(zset, &slot, entry->score, limits);
    return slot.exists ? UPDATED : ADDED;
}

static void add_entries(struct call *call, struct zset_entry *entries, size_t count,
                        unsigned options)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_ZSET, &key))
        return;

    size_t outcomes[OUTCOME_COUNT] = {0};
    if (key_exists(&key) || !(options & ZADD_XX)) {
        struct zset *zset = &key_ensure(&key, TYPE_ZSET)->zset;
        struct zset_limits limits = zset_limits_of(call);
        zset_expect(zset, count, limits);
        for (size_t i = 0; i < count; i++)
            outcomes[add_entry(zset, &entries[i], options, limits)]++;
    }
    size_t changed = outcomes[ADDED] + outcomes[UPDATED];
    if (changed)
        call_changed(call, &key, EVENT_ZSET, options & ZADD_INCR ? "zincr" : "zadd");

    if (!(options & ZADD_INCR))
        reply_integer(call->reply, (int64_t)(options & ZADD_CH ? changed : outcomes[ADDED]));
    else if (outcomes[NOT_A_NUMBER])
        reply_error(call->reply, "ERR resulting score is not a number (NaN)");
    else if (changed || outcomes[UNCHANGED])
        reply_double(call->reply, entries[0].score);
    else
        reply_null(call->reply);
}

static bool parse_entries(struct call *call, const struct zset_addition *addition,
                          struct zset_entry *entries, size_t count)
{
    const struct bytes *group = &call->args[addition->first];
    for (size_t i = 0; i < count; i++, group += addition->group_size) {
        entries[i].member = group[addition->group_size - 1];
        if (!addition->parse_score(call, group, &entries[i].score))
            return false;
    }
    return true;
}

void zset_add_arguments(struct call *call, const struct zset_addition *addition)
{
    size_t count = (call->arg_count - addition->first) / addition->group_size;
    struct zset_entry only;
    struct zset_entry *entries = count == 1 ? &only : memory_alloc(count * sizeof *entries);
    if (parse_entries(call, addition, entries, count))
        add_entries(call, entries, count, addition->options);
    if (entries != &only)
        memory_free(entries, count * sizeof *entries);
}

/* ---- Results ---- */

void zset_reply_span(struct reply *reply, const struct zset *zset, struct zset_span span,
                     enum zset_direction direction, enum zset_layout layout)
{
    if (layout == ZSET_WITH_SCORES)
        layout = reply->resp3 ? ZSET_PAIRS : ZSET_FLAT;
    reply_array(reply, layout == ZSET_FLAT ? 2 * span.count : span.count);

    struct zset_iterator iterator;
    zset_iterate_span(zset, span, direction, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);) {
        if (layout == ZSET_PAIRS)
            reply_array(reply, 2);
        reply_bulk(reply, entry.member);
        if (layout != ZSET_MEMBERS)
            reply_double(reply, entry.score);
    }
}

void zset_store(struct call *call, struct bytes name, struct zset result, const char *event)
{
    struct key key;
    call_open_for_write(call, name, TYPE_ANY, &key);
    size_t count = zset_count(&result);
    if (count > 0) {
        zset_compact(&result, zset_limits_of(call));
        key_set_value(&key, TYPE_ZSET, (union value){.zset = result});
        call_changed(call, &key, EVENT_ZSET, event);
    } else {
        zset_free(&result);
        if (key_exists(&key)) {
            key_remove(&key);
            call_changed(call, &key, EVENT_GENERIC, "del");
        }
    }
    reply_integer(call->reply, (int64_t)count);
}
