/* SORT and SORT_RO: gather a collection's elements, weigh them, order those that LIMIT reaches, and
 * answer with them or with what GET patterns make of them. */
#include <errno.h>
#include <math.h>
#include <stdlib.h>

#include "family.h"
#include "index_range.h"
#include "skerry/engine/guard.h"
#include "skerry/engine/session.h"
#include "skerry/types/hash.h"
#include "skerry/types/list.h"
#include "skerry/types/set.h"
#include "skerry/types/zset.h"

struct item {
    struct bytes element;
    union {
        double score;
        struct bytes text; /* `data` is NULL if BY found nothing */
    };
    size_t position; /* in the collection */
};

struct sort {
    struct call *call;

    const struct bytes *by, *store; /* NULL if not given */
    VECTOR(struct bytes) gets;
    int64_t offset, count;
    bool is_descending, is_alpha;
    bool keeps_order; /* BY has no asterisk */

    VECTOR(struct item) items; /* views of the source key, or of `members` */
    struct buffer members;
    struct buffer scratch;
};

/* ---- Arguments ---- */

static size_t value_count(struct bytes option)
{
    if (bytes_is(option, "limit"))
        return 2;
    return bytes_is(option, "by") || bytes_is(option, "get") || bytes_is(option, "store");
}

/* Of several STORE options, the last counts. */
static void find_store_key(const struct bytes *args, size_t arg_count, key_position_list *found)
{
    size_t position = 0;
    for (size_t at = 2; at + 1 < arg_count; at += 1 + value_count(args[at]))
        if (bytes_is(args[at], "store"))
            position = at + 1;
    if (position)
        *VECTOR_PUSH(found) = (struct key_position){(uint32_t)position, KEY_OW | KEY_UPDATE};
}

static const char *find_asterisk(struct bytes pattern)
{
    return pattern.size ? memchr(pattern.data, '*', pattern.size) : NULL;
}

/* A pattern may name any key. */
static bool check_pattern(struct call *call, const char *option)
{
    if (call_may_read_any_key(call))
        return true;
    reply_errorf(call->reply, "ERR %s option of SORT denied due to insufficient ACL permissions.",
                 option);
    return false;
}

/* The option has its values. */
static bool parse_option(struct sort *sort, const struct bytes *option)
{
    struct call *call = sort->call;
    if (bytes_is(option[0], "limit"))
        return call_parse_integer(call, option[1], &sort->offset) &&
               call_parse_integer(call, option[2], &sort->count);
    if (bytes_is(option[0], "asc") || bytes_is(option[0], "desc")) {
        sort->is_descending = bytes_is(option[0], "desc");
    } else if (bytes_is(option[0], "alpha")) {
        sort->is_alpha = true;
    } else if (bytes_is(option[0], "by")) {
        sort->by = &option[1];
        sort->keeps_order |= !find_asterisk(option[1]);
        return !find_asterisk(option[1]) || check_pattern(call, "BY");
    } else if (bytes_is(option[0], "get")) {
        *VECTOR_PUSH(&sort->gets) = option[1];
        return check_pattern(call, "GET");
    } else if (bytes_is(option[0], "store") && call->command->row.flags & WRITES) {
        sort->store = &option[1];
    } else {
        call_syntax_error(call);
        return false;
    }
    return true;
}

static bool parse_options(struct sort *sort)
{
    struct call *call = sort->call;
    for (size_t at = 2; at < call->arg_count; at += 1 + value_count(call->args[at])) {
        if (at + value_count(call->args[at]) >= call->arg_count) {
            call_syntax_error(call);
            return false;
        }
        if (!parse_option(sort, &call->args[at]))
            return false;
    }
    if (sort->gets.count == 0)
        *VECTOR_PUSH(&sort->gets) = BYTES("#");
    return true;
}

/* What LIMIT picks out of `length` elements. */
static struct index_range limited_range(const struct sort *sort, size_t length)
{
    size_t first = MIN((size_t)MAX(sort->offset, 0), length), rest = length - first;
    size_t count = sort->count < 0 ? rest : MIN((size_t)sort->count, rest);
    return (struct index_range){count ? first : 0, count};
}

/* ---- Patterns ---- */

/* "#" is the element. In any other pattern the element replaces the first asterisk to name a
 * string, or with "->field" after it a field of a hash. `data` is NULL if there is no such. */
static struct bytes look_up(struct sort *sort, struct bytes pattern, struct bytes element)
{
    static const struct bytes nothing;
    if (bytes_is(pattern, "#"))
        return element;
    const char *asterisk = find_asterisk(pattern), *end = pattern.data + pattern.size;
    if (!asterisk)
        return nothing;
    const char *arrow = memmem(asterisk, (size_t)(end - asterisk), "->", 2);
    bool names_field = arrow && arrow + 2 < end;

    struct buffer *name = &sort->scratch;
    name->size = 0;
    buffer_append(name, (struct bytes){pattern.data, (size_t)(asterisk - pattern.data)});
    buffer_append(name, element);
    buffer_append(
        name, (struct bytes){asterisk + 1, (size_t)((names_field ? arrow : end) - asterisk - 1)});
    struct key key;
    if (!call_open_for_read(sort->call, buffer_bytes(name), TYPE_ANY, &key) || !key_exists(&key) ||
        key_type(&key) != (names_field ? TYPE_HASH : TYPE_STRING))
        return nothing;
    if (!names_field)
        return key_string(&key);
    struct hash_spot spot;
    struct bytes field = {arrow + 2, (size_t)(end - arrow - 2)};
    return hash_find(&key_value(&key)->hash, field, &spot) ? spot.field.value : nothing;
}

/* ---- Gathering ---- */

static void add_item(struct sort *sort, struct bytes element)
{
    size_t position = sort->items.count;
    *VECTOR_PUSH(&sort->items) = (struct item){element, .position = position};
}

/* A list or sorted set whose order is kept needs only the part that LIMIT picks. That uses the
 * limit up. */
static struct index_range range_to_gather(struct sort *sort, size_t length)
{
    if (!sort->keeps_order)
        return (struct index_range){0, length};
    struct index_range range = limited_range(sort, length);
    sort->offset = 0;
    return range;
}

static void gather_list(struct sort *sort, const struct list *list)
{
    struct index_range range = range_to_gather(sort, list_length(list));
    enum list_end from = sort->keeps_order && sort->is_descending ? LIST_BACK : LIST_FRONT;
    struct list_iterator iterator = list_iterate(list, from, range.first);
    for (struct list_element next; sort->items.count < range.count && list_next(&iterator, &next);)
        add_item(sort, next.bytes);
}

static void gather_zset(struct sort *sort, const struct zset *zset)
{
    struct index_range range = range_to_gather(sort, zset_count(zset));
    bool is_reversed = sort->keeps_order && sort->is_descending;
    struct zset_span span = {
        is_reversed ? zset_count(zset) - range.first - range.count : range.first, range.count};
    struct zset_iterator iterator;
    zset_iterate_span(zset, span, is_reversed ? ZSET_DESCENDING : ZSET_ASCENDING, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);)
        add_item(sort, entry.member);
}

/* A member lasts only one step, so they are copied, and the items pointed at the copies after. */
static void gather_set(struct sort *sort, const struct set *set)
{
    struct set_iterator iterator = {.set = set};
    for (struct bytes member; set_next(&iterator, &member);) {
        buffer_append(&sort->members, member);
        add_item(sort, member);
    }
    const char *copy = buffer_bytes(&sort->members).data;
    for (size_t i = 0; i < sort->items.count; i++) {
        sort->items.items[i].element.data = copy;
        copy += sort->items.items[i].element.size;
    }

    /* A set has no order to keep, and what is stored or given to a script should not depend on
     * chance. */
    if (sort->keeps_order && (sort->store || session_is_script(sort->call->session))) {
        sort->keeps_order = false;
        sort->is_alpha = true;
        sort->by = NULL;
    }
}

static bool gather(struct sort *sort)
{
    struct key key;
    if (!call_open_for_read(sort->call, sort->call->args[1], TYPE_ANY, &key))
        return false;
    if (!key_exists(&key))
        return true;
    switch (key_type(&key)) {
    case TYPE_LIST:
        gather_list(sort, &key_value(&key)->list);
        return true;
    case TYPE_SET:
        gather_set(sort, &key_value(&key)->set);
        return true;
    case TYPE_ZSET:
        gather_zset(sort, &key_value(&key)->zset);
        return true;
    default:
        call_wrong_type_error(sort->call);
        return false;
    }
}

/* ---- Ordering ---- */

/* SORT takes whatever strtod does: also empty text, and spaces in front. */
static bool parse_score(struct sort *sort, struct bytes text, double *score)
{
    int64_t whole;
    if (number_parse_integer(text, &whole)) {
        *score = (double)whole;
        return true;
    }
    sort->scratch.size = 0;
    buffer_append(&sort->scratch, text);
    const char *terminated = buffer_text(&sort->scratch);
    char *end;
    errno = 0;
    *score = strtod(terminated, &end);
    return *end == '\0' && errno != ERANGE && !isnan(*score);
}

static bool weigh(struct sort *sort)
{
    for (size_t i = 0; i < sort->items.count; i++) {
        struct item *item = &sort->items.items[i];
        struct bytes text = sort->by ? look_up(sort, *sort->by, item->element) : item->element;
        if (sort->is_alpha) {
            item->text = text;
        } else if (!parse_score(sort, text, &item->score)) {
            reply_error(sort->call->reply, "ERR One or more scores can't be converted into double");
            return false;
        }
    }
    return true;
}

static int compare_texts(struct bytes a, struct bytes b)
{
    return a.data && b.data ? bytes_compare(a, b) : !!a.data - !!b.data;
}

/* Equal scores go by their elements. Equal texts stay in the collection's order. */
static int compare_items(const void *left, const void *right, void *context)
{
    const struct sort *sort = context;
    const struct item *a = left, *b = right;
    int order = sort->is_alpha ? compare_texts(a->text, b->text)
                               : (a->score > b->score) - (a->score < b->score);
    if (order == 0 && !sort->is_alpha)
        order = bytes_compare(a->element, b->element);
    if (order == 0)
        return (a->position > b->position) - (a->position < b->position);
    return (order > 0) != sort->is_descending ? 1 : -1;
}

/* Puts `item` at `at` or below it in a heap of `count` items that has the last in order on top. */
static void sink(struct sort *sort, size_t count, size_t at, struct item item)
{
    struct item *heap = sort->items.items;
    for (size_t child; (child = 2 * at + 1) < count; at = child) {
        child += child + 1 < count && compare_items(&heap[child], &heap[child + 1], sort) < 0;
        if (compare_items(&heap[child], &item, sort) < 0)
            break;
        heap[at] = heap[child];
    }
    heap[at] = item;
}

/* Leaves only the first `count` items of the order. Picking them with a heap first pays when they
 * are a small part of all, as on the first page of a listing. */
static void order_first(struct sort *sort, size_t count)
{
    struct item *items = sort->items.items;
    if (count < sort->items.count / 4) {
        for (size_t at = count / 2; at-- > 0;)
            sink(sort, count, at, items[at]);
        for (size_t i = count; i < sort->items.count; i++)
            if (compare_items(&items[i], &items[0], sort) < 0)
                sink(sort, count, 0, items[i]);
        sort->items.count = count;
    }
    qsort_r(items, sort->items.count, sizeof *items, compare_items, sort);
}

/* ---- Results ---- */

static struct bytes result_at(struct sort *sort, struct index_range range, size_t index)
{
    return look_up(sort, sort->gets.items[index % sort->gets.count],
                   sort->items.items[range.first + index / sort->gets.count].element);
}

static void reply_results(struct sort *sort, struct index_range range)
{
    struct reply *reply = sort->call->reply;
    size_t count = range.count * sort->gets.count;
    reply_array(reply, count);
    for (size_t i = 0; i < count; i++) {
        struct bytes result = result_at(sort, range, i);
        if (result.data)
            reply_bulk(reply, result);
        else
            reply_null(reply);
    }
}

/* A replay might break ties another way, so the journal gets the result. */
static void journal_list(struct call *call, struct bytes name, const struct list *list)
{
    enum { ARGS_MAX = 128 };
    CALL_JOURNAL(call, BYTES("DEL"), name);
    struct bytes args[ARGS_MAX] = {BYTES("RPUSH"), name};
    struct list_iterator iterator = list_iterate(list, LIST_FRONT, 0);
    for (size_t left = list_length(list); left > 0;) {
        size_t count = 2;
        for (struct list_element next; count < ARGS_MAX && list_next(&iterator, &next); left--)
            args[count++] = next.bytes;
        call_journal(call, args, count);
    }
}

static void store_results(struct sort *sort, struct index_range range)
{
    struct call *call = sort->call;
    struct list_limits limits = list_limits_for(call->settings->list_max_listpack_size);
    size_t count = range.count * sort->gets.count;
    struct list list = {0};
    for (size_t i = 0; i < count; i++)
        list_push(&list, LIST_BACK, result_at(sort, range, i), limits);

    struct key key;
    bool is_open = call_open_for_write(call, *sort->store, TYPE_ANY, &key);
    INVARIANT(is_open);
    if (call_is_journaled(call) && (count > 0 || key_exists(&key)))
        journal_list(call, key.name, &list);
    if (count > 0) {
        key_set_value(&key, TYPE_LIST, (union value){.list = list});
        call_changed(call, &key, EVENT_LIST, "sortstore");
    } else if (key_exists(&key)) {
        key_remove(&key);
        call_changed(call, &key, EVENT_GENERIC, "del");
    }
    reply_integer(call->reply, (int64_t)count);
}

static void sort_command(struct call *call)
{
    struct sort sort = {call, .count = -1};
    if (parse_options(&sort) && gather(&sort) && (sort.keeps_order || weigh(&sort))) {
        struct index_range range = limited_range(&sort, sort.items.count);
        if (!sort.keeps_order && range.count > 0)
            order_first(&sort, range.first + range.count);
        if (sort.store)
            store_results(&sort, range);
        else
            reply_results(&sort, range);
    }
    VECTOR_FREE(&sort.gets);
    VECTOR_FREE(&sort.items);
    buffer_free(&sort.members);
    buffer_free(&sort.scratch);
}

#define SORT_SYNTAX \
    "key [BY pattern] [LIMIT offset count] [GET pattern [GET pattern ...]] [ASC | DESC] [ALPHA]"
#define SORT_DIFFERENCE "ALPHA compares bytes, as Redis does in the C locale, in every locale."

// clang-format off
static const struct command commands[] = {
    {"sort", sort_command, -2, WRITES | GROWS | ALL_SHARDS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .find_keys = find_store_key, SHOWN_KEYS({KEY_RO | KEY_ACCESS}, {KEY_OW | KEY_UPDATE}),
     .since = "1.0.0", .syntax = SORT_SYNTAX " [STORE destination]",
     .summary = "Orders the elements of a list, set or sorted set, and may store them as a list.",
     .difference = SORT_DIFFERENCE},
    {"sort_ro", sort_command, -2, READS | ALL_SHARDS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     SHOWN_KEYS({KEY_RO | KEY_ACCESS}),
     .since = "7.0.0", .syntax = SORT_SYNTAX,
     .summary = "Orders the elements of a list, set or sorted set, and stores nothing.",
     .difference = SORT_DIFFERENCE},
    {0},
};
// clang-format on

const struct command_family sort_family = {
    "generic", ACL_SET | ACL_SORTEDSET | ACL_LIST | ACL_DANGEROUS, commands};
