#include "skerry/types/list.h"
#include "family.h"
#include "index_range.h"
#include "multi_pop.h"
#include "skerry/base/number.h"

static struct list_limits limits_of(const struct call *call)
{
    return list_limits_for(call->settings->list_max_listpack_size);
}

/* A missing key reads as an empty list. */
static const struct list *contents(const struct key *key)
{
    static const struct list empty;
    return key_exists(key) ? &key_value(key)->list : &empty;
}

static void reply_element(struct reply *reply, struct list_element element)
{
    if (UNLIKELY(element.blob))
        reply_blob(reply, element.blob);
    else
        reply_bulk(reply, element.bytes);
}

static void reply_elements(struct reply *reply, struct list_iterator iterator, size_t count)
{
    reply_array(reply, count);
    for (struct list_element element; count > 0 && list_next(&iterator, &element); count--)
        reply_element(reply, element);
}

static const char *push_name(enum list_end end)
{
    return end == LIST_FRONT ? "lpush" : "rpush";
}

static const char *pop_name(enum list_end end)
{
    return end == LIST_FRONT ? "lpop" : "rpop";
}

/* ---- Pushing ---- */

static ALWAYS_INLINE void push(struct call *call, enum list_end end, bool creates)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_LIST, &key))
        return;
    if (!creates && !key_exists(&key)) {
        reply_integer(call->reply, 0);
        return;
    }
    struct list *list = &key_ensure(&key, TYPE_LIST)->list;
    struct list_limits limits = limits_of(call);
    for (size_t i = 2; i < call->arg_count; i++)
        list_push(list, end, call->args[i], limits);
    reply_integer(call->reply, (int64_t)list_length(list));
    call_changed(call, &key, EVENT_LIST, push_name(end));
}

static void lpush(struct call *call)
{
    push(call, LIST_FRONT, true);
}

static void rpush(struct call *call)
{
    push(call, LIST_BACK, true);
}

static void lpushx(struct call *call)
{
    push(call, LIST_FRONT, false);
}

static void rpushx(struct call *call)
{
    push(call, LIST_BACK, false);
}

/* ---- Popping ---- */

static void pop_one(struct call *call, struct key *key, enum list_end end)
{
    struct list *list = &key_value(key)->list;
    reply_element(call->reply, list_peek(list, end));
    list_drop(list, end, 1, limits_of(call));
    call_changed(call, key, EVENT_LIST, pop_name(end));
}

static void pop_many(struct call *call, struct key *key, enum list_end end, size_t most)
{
    struct list *list = &key_value(key)->list;
    size_t count = MIN(most, list_length(list));
    reply_elements(call->reply, list_iterate(list, end, 0), count);
    if (count > 0) {
        list_drop(list, end, count, limits_of(call));
        call_changed(call, key, EVENT_LIST, pop_name(end));
    }
}

static void pop_with_count(struct call *call, enum list_end end)
{
    if (call->arg_count > 3) {
        call_arity_error(call);
        return;
    }
    int64_t count;
    struct key key;
    if (!call_parse_bounded(call, call->args[2], 0, INT64_MAX,
                            "ERR value is out of range, must be positive", &count) ||
        !call_open_for_write(call, call->args[1], TYPE_LIST, &key))
        return;
    if (key_exists(&key))
        pop_many(call, &key, end, (size_t)count);
    else
        reply_null_array(call->reply);
}

static ALWAYS_INLINE void pop(struct call *call, enum list_end end)
{
    if (call->arg_count > 2) {
        pop_with_count(call, end);
        return;
    }
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_LIST, &key))
        return;
    if (key_exists(&key))
        pop_one(call, &key, end);
    else
        reply_null(call->reply);
}

static void lpop(struct call *call)
{
    pop(call, LIST_FRONT);
}

static void rpop(struct call *call)
{
    pop(call, LIST_BACK);
}

static void blocking_pop(struct call *call, enum list_end end)
{
    struct multi_pop request;
    struct key key;
    if (!multi_pop_parse_keys(call, end == LIST_BACK, &request) ||
        !multi_pop_open(call, &request, TYPE_LIST, &key))
        return;
    reply_array(call->reply, 2);
    reply_bulk(call->reply, key.name);
    pop_one(call, &key, end);
    CALL_JOURNAL(call, end == LIST_FRONT ? BYTES("LPOP") : BYTES("RPOP"), key.name);
}

static void blpop(struct call *call)
{
    blocking_pop(call, LIST_FRONT);
}

static void brpop(struct call *call)
{
    blocking_pop(call, LIST_BACK);
}

/* Also BLMPOP. */
static void lmpop(struct call *call)
{
    struct multi_pop request;
    struct key key;
    if (!multi_pop_parse(call, "left", "right", &request) ||
        !multi_pop_open(call, &request, TYPE_LIST, &key))
        return;
    size_t count = MIN(request.count, list_length(contents(&key)));
    reply_array(call->reply, 2);
    reply_bulk(call->reply, key.name);
    pop_many(call, &key, request.from_back ? LIST_BACK : LIST_FRONT, count);
    CALL_JOURNAL(call, request.from_back ? BYTES("RPOP") : BYTES("LPOP"), key.name,
                 INTEGER_BYTES((int64_t)count));
}

/* ---- Moving ---- */

static bool parse_end(struct call *call, struct bytes word, enum list_end *end)
{
    *end = bytes_is(word, "left") ? LIST_FRONT : LIST_BACK;
    if (*end == LIST_FRONT || bytes_is(word, "right"))
        return true;
    call_syntax_error(call);
    return false;
}

/* Returns whether it moved an element. `timeout_ms` is NULL if the command does not block. */
static bool move(struct call *call, enum list_end from, enum list_end to, const int64_t *timeout_ms)
{
    struct key source, other;
    if (!call_open_for_write(call, call->args[1], TYPE_LIST, &source))
        return false;
    if (!key_exists(&source)) {
        if (!timeout_ms || !call_block(call, &(struct block){&call->args[1], 1, TYPE_LIST,
                                                             .timeout_ms = *timeout_ms}))
            reply_null(call->reply);
        return false;
    }
    struct key *target = bytes_equal(call->args[1], call->args[2]) ? &source : &other;
    if (target == &other && !call_open_for_write(call, call->args[2], TYPE_LIST, target))
        return false;

    struct list *list = &key_value(&source)->list;
    reply_element(call->reply, list_peek(list, from));
    list_move(list, from, &key_ensure(target, TYPE_LIST)->list, to, limits_of(call));
    call_changed(call, target, EVENT_LIST, push_name(to));
    call_changed(call, &source, EVENT_LIST, pop_name(from));
    return true;
}

static void lmove(struct call *call)
{
    enum list_end from, to;
    if (parse_end(call, call->args[3], &from) && parse_end(call, call->args[4], &to))
        move(call, from, to, NULL);
}

static void rpoplpush(struct call *call)
{
    move(call, LIST_BACK, LIST_FRONT, NULL);
}

static void blmove(struct call *call)
{
    const struct bytes *args = call->args;
    enum list_end from, to;
    int64_t timeout_ms;
    if (parse_end(call, args[3], &from) && parse_end(call, args[4], &to) &&
        call_parse_timeout(call, args[5], &timeout_ms) && move(call, from, to, &timeout_ms))
        CALL_JOURNAL(call, BYTES("LMOVE"), args[1], args[2], args[3], args[4]);
}

static void brpoplpush(struct call *call)
{
    int64_t timeout_ms;
    if (call_parse_timeout(call, call->args[3], &timeout_ms) &&
        move(call, LIST_BACK, LIST_FRONT, &timeout_ms))
        CALL_JOURNAL(call, BYTES("RPOPLPUSH"), call->args[1], call->args[2]);
}

/* ---- By index ---- */

static void llen(struct call *call)
{
    struct key key;
    if (call_open_for_read(call, call->args[1], TYPE_LIST, &key))
        reply_integer(call->reply, (int64_t)list_length(contents(&key)));
}

/* An index outside the list gives a number that is not less than the length. */
static size_t from_front(const struct list *list, int64_t index)
{
    return index < 0 ? list_length(list) + (size_t)index : (size_t)index;
}

static void lindex(struct call *call)
{
    struct key key;
    int64_t index = 0;
    if (!call_open_for_read(call, call->args[1], TYPE_LIST, &key) ||
        (key_exists(&key) && !call_parse_integer(call, call->args[2], &index)))
        return;
    const struct list *list = contents(&key);
    struct list_iterator iterator = list_iterate(list, LIST_FRONT, from_front(list, index));
    struct list_element element;
    if (list_next(&iterator, &element))
        reply_element(call->reply, element);
    else
        reply_null(call->reply);
}

static void lset(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_LIST, &key))
        return;
    if (!key_exists(&key)) {
        reply_error(call->reply, "ERR no such key");
        return;
    }
    int64_t index;
    if (!call_parse_integer(call, call->args[2], &index))
        return;
    struct list *list = &key_value(&key)->list;
    if (from_front(list, index) >= list_length(list)) {
        reply_error(call->reply, "ERR index out of range");
        return;
    }
    list_replace(list, from_front(list, index), call->args[3], limits_of(call));
    call_changed(call, &key, EVENT_LIST, "lset");
    reply_ok(call->reply);
}

static void lrange(struct call *call)
{
    int64_t start, stop;
    struct key key;
    if (!call_parse_integer(call, call->args[2], &start) ||
        !call_parse_integer(call, call->args[3], &stop) ||
        !call_open_for_read(call, call->args[1], TYPE_LIST, &key))
        return;
    const struct list *list = contents(&key);
    struct index_range range = index_range_clamp(start, stop, list_length(list));
    reply_elements(call->reply, list_iterate(list, LIST_FRONT, range.first), range.count);
}

static void ltrim(struct call *call)
{
    int64_t start, stop;
    struct key key;
    if (!call_parse_integer(call, call->args[2], &start) ||
        !call_parse_integer(call, call->args[3], &stop) ||
        !call_open_for_write(call, call->args[1], TYPE_LIST, &key))
        return;
    if (key_exists(&key)) {
        struct list *list = &key_value(&key)->list;
        struct index_range kept = index_range_clamp(start, stop, list_length(list));
        list_drop(list, LIST_FRONT, kept.first, limits_of(call));
        list_drop(list, LIST_BACK, list_length(list) - kept.count, limits_of(call));
        call_changed(call, &key, EVENT_LIST, "ltrim");
    }
    reply_ok(call->reply);
}

/* ---- By value ---- */

/* Steps past the next element that equals `wanted`, counting each step in `seen` up to `most`. */
static bool find_next(struct list_iterator *iterator, struct bytes wanted, size_t most,
                      size_t *seen)
{
    for (struct list_element element; *seen < most && list_next(iterator, &element);) {
        ++*seen;
        if (bytes_equal(element.bytes, wanted))
            return true;
    }
    return false;
}

static void linsert(struct call *call)
{
    bool is_before = bytes_is(call->args[2], "before");
    if (!is_before && !bytes_is(call->args[2], "after")) {
        call_syntax_error(call);
        return;
    }
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_LIST, &key))
        return;
    struct list_iterator iterator = list_iterate(contents(&key), LIST_FRONT, 0);
    size_t seen = 0;
    if (!find_next(&iterator, call->args[3], SIZE_MAX, &seen)) {
        reply_integer(call->reply, key_exists(&key) ? -1 : 0);
        return;
    }
    struct list *list = &key_value(&key)->list;
    list_insert(list, is_before ? seen - 1 : seen, call->args[4], limits_of(call));
    reply_integer(call->reply, (int64_t)list_length(list));
    call_changed(call, &key, EVENT_LIST, "linsert");
}

/* Zero stands for no limit. */
static size_t limit_or_all(int64_t limit)
{
    return limit == 0 ? SIZE_MAX : (size_t)(limit < 0 ? -limit : limit);
}

static void lrem(struct call *call)
{
    int64_t count;
    struct key key;
    if (!call_parse_bounded(call, call->args[2], -INT64_MAX, INT64_MAX, NULL, &count) ||
        !call_open_for_write(call, call->args[1], TYPE_LIST, &key))
        return;
    size_t removed = 0;
    if (key_exists(&key))
        removed = list_remove_equal(&key_value(&key)->list, call->args[3],
                                    count < 0 ? LIST_BACK : LIST_FRONT, limit_or_all(count),
                                    limits_of(call));
    if (removed > 0)
        call_changed(call, &key, EVENT_LIST, "lrem");
    reply_integer(call->reply, (int64_t)removed);
}

struct search {
    int64_t rank;
    int64_t count; /* -1 without COUNT */
    int64_t max_length;
};

static bool parse_rank(struct call *call, struct bytes text, int64_t *rank)
{
    if (!call_parse_bounded(call, text, -INT64_MAX, INT64_MAX, NULL, rank))
        return false;
    if (*rank == 0)
        reply_error(call->reply,
                    "ERR RANK can't be zero: use 1 to start from the first match, 2 from the "
                    "second ... or use negative to start from the end of the list");
    return *rank != 0;
}

static bool parse_search_option(struct call *call, size_t at, struct search *search)
{
    if (at + 1 < call->arg_count) {
        struct bytes option = call->args[at], value = call->args[at + 1];
        if (bytes_is(option, "rank"))
            return parse_rank(call, value, &search->rank);
        if (bytes_is(option, "count"))
            return call_parse_bounded(call, value, 0, INT64_MAX, "ERR COUNT can't be negative",
                                      &search->count);
        if (bytes_is(option, "maxlen"))
            return call_parse_bounded(call, value, 0, INT64_MAX, "ERR MAXLEN can't be negative",
                                      &search->max_length);
    }
    call_syntax_error(call);
    return false;
}

static void lpos(struct call *call)
{
    struct search search = {.rank = 1, .count = -1};
    for (size_t at = 3; at < call->arg_count; at += 2)
        if (!parse_search_option(call, at, &search))
            return;
    struct key key;
    if (!call_open_for_read(call, call->args[1], TYPE_LIST, &key))
        return;

    const struct list *list = contents(&key);
    enum list_end from = search.rank > 0 ? LIST_FRONT : LIST_BACK;
    struct list_iterator iterator = list_iterate(list, from, 0);
    size_t skipped = limit_or_all(search.rank) - 1, wanted = limit_or_all(search.count);
    size_t mark = reply_mark(call->reply), seen = 0, found = 0;
    while (found < wanted &&
           find_next(&iterator, call->args[2], limit_or_all(search.max_length), &seen)) {
        if (skipped > 0) {
            skipped--;
            continue;
        }
        reply_integer(call->reply,
                      (int64_t)(from == LIST_FRONT ? seen - 1 : list_length(list) - seen));
        found++;
    }
    if (search.count >= 0)
        reply_array_at(call->reply, mark, found);
    else if (found == 0)
        reply_null(call->reply);
}

enum {
    READ = KEY_RO | KEY_ACCESS,
    PUSHED = KEY_RW | KEY_INSERT,
    POPPED = KEY_RW | KEY_ACCESS | KEY_DELETE,
};

// clang-format off
static const struct command commands[] = {
    {"lpush", lpush, -3, WRITES | GROWS | FAST, {KEY_AT(1, PUSHED)},
     .since = "1.0.0", .syntax = "key element [element ...]",
     .summary = "Adds elements to the front of a list, one after the other."},
    {"rpush", rpush, -3, WRITES | GROWS | FAST, {KEY_AT(1, PUSHED)},
     .since = "1.0.0", .syntax = "key element [element ...]",
     .summary = "Adds elements to the back of a list."},
    {"lpushx", lpushx, -3, WRITES | GROWS | FAST, {KEY_AT(1, PUSHED)},
     .since = "2.2.0", .syntax = "key element [element ...]",
     .summary = "Adds elements to the front of a list that already exists."},
    {"rpushx", rpushx, -3, WRITES | GROWS | FAST, {KEY_AT(1, PUSHED)},
     .since = "2.2.0", .syntax = "key element [element ...]",
     .summary = "Adds elements to the back of a list that already exists."},
    {"lpop", lpop, -2, WRITES | FAST, {KEY_AT(1, POPPED)},
     .since = "1.0.0", .syntax = "key [count]",
     .summary = "Takes elements from the front of a list."},
    {"rpop", rpop, -2, WRITES | FAST, {KEY_AT(1, POPPED)},
     .since = "1.0.0", .syntax = "key [count]",
     .summary = "Takes elements from the back of a list."},
    {"blpop", blpop, -3, WRITES | BLOCKS, {KEYS_BETWEEN(1, -2, 1, POPPED)},
     .since = "2.0.0", .syntax = "key [key ...] timeout",
     .summary = "Takes the front element of the first list that has one, waiting if none has."},
    {"brpop", brpop, -3, WRITES | BLOCKS, {KEYS_BETWEEN(1, -2, 1, POPPED)},
     .since = "2.0.0", .syntax = "key [key ...] timeout",
     .summary = "Takes the back element of the first list that has one, waiting if none has."},
    {"lmpop", lmpop, -4, WRITES, {KEYS_COUNTED_AT(1, POPPED)},
     .since = "7.0.0", .syntax = "numkeys key [key ...] <LEFT | RIGHT> [COUNT count]",
     .summary = "Takes elements from one end of the first list that has any."},
    {"blmpop", lmpop, -5, WRITES | BLOCKS, {KEYS_COUNTED_AT(2, POPPED)},
     .since = "7.0.0", .syntax = "timeout numkeys key [key ...] <LEFT | RIGHT> [COUNT count]",
     .summary = "Takes elements from one end of the first list that has any, waiting if none has."},
    {"lmove", lmove, 5, WRITES | GROWS, {KEY_AT(1, POPPED), KEY_AT(2, PUSHED)},
     .since = "6.2.0", .syntax = "source destination <LEFT | RIGHT> <LEFT | RIGHT>",
     .summary = "Moves an element from an end of one list to an end of another."},
    {"blmove", blmove, 6, WRITES | GROWS | BLOCKS, {KEY_AT(1, POPPED), KEY_AT(2, PUSHED)},
     .since = "6.2.0", .syntax = "source destination <LEFT | RIGHT> <LEFT | RIGHT> timeout",
     .summary = "Moves an element between the ends of two lists, waiting until there is one."},
    {"rpoplpush", rpoplpush, 3, WRITES | GROWS, {KEY_AT(1, POPPED), KEY_AT(2, PUSHED)},
     .since = "1.2.0", .syntax = "source destination",
     .summary = "Moves the back element of one list to the front of another."},
    {"brpoplpush", brpoplpush, 4, WRITES | GROWS | BLOCKS,
     {KEY_AT(1, POPPED), KEY_AT(2, PUSHED)},
     .since = "2.2.0", .syntax = "source destination timeout",
     .summary = "Moves the back element of one list to the front of another, waiting for one."},
    {"llen", llen, 2, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "1.0.0", .syntax = "key",
     .summary = "Counts the elements of a list."},
    {"lindex", lindex, 3, READS, {KEY_AT(1, READ)},
     .since = "1.0.0", .syntax = "key index",
     .summary = "Reads the element at an index of a list."},
    {"lset", lset, 4, WRITES | GROWS, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "1.0.0", .syntax = "key index element",
     .summary = "Replaces the element at an index of a list."},
    {"lrange", lrange, 4, READS, {KEY_AT(1, READ)},
     .since = "1.0.0", .syntax = "key start stop",
     .summary = "Reads the elements between two indexes of a list."},
    {"ltrim", ltrim, 4, WRITES, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "1.0.0", .syntax = "key start stop",
     .summary = "Keeps only the elements between two indexes of a list."},
    {"linsert", linsert, 5, WRITES | GROWS, {KEY_AT(1, PUSHED)},
     .since = "2.2.0", .syntax = "key <BEFORE | AFTER> pivot element",
     .summary = "Adds an element next to the first one that equals the pivot."},
    {"lrem", lrem, 4, WRITES, {KEY_AT(1, KEY_RW | KEY_DELETE)},
     .since = "1.0.0", .syntax = "key count element",
     .summary = "Removes occurrences of an element from a list."},
    {"lpos", lpos, -3, READS, {KEY_AT(1, READ)},
     .since = "6.0.6", .syntax = "key element [RANK rank] [COUNT num-matches] [MAXLEN len]",
     .summary = "Finds the indexes at which an element occurs in a list."},
    {0},
};
// clang-format on

const struct command_family list_family = {"list", ACL_LIST, commands};
