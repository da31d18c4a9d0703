/* HyperLogLogs. A change that can fail midway, or resize the string, is made in a draft that
 * replaces the key's string only if all went well. */
#include "skerry/types/hyperloglog.h"
#include "family.h"
#include "skerry/engine/call.h"

static void corruption_error(struct call *call)
{
    reply_error(call->reply, "INVALIDOBJ Corrupted HLL object detected");
}

/* A missing key passes. */
static bool check_sketch(struct call *call, const struct key *key)
{
    if (!key_exists(key) || hyperloglog_is_sketch(key_string(key)))
        return true;
    reply_error(call->reply, "WRONGTYPE Key is not a valid HyperLogLog string value.");
    return false;
}

static bool open_for_read(struct call *call, struct bytes name, struct key *key)
{
    return call_open_for_read(call, name, TYPE_STRING, key) && check_sketch(call, key);
}

static bool open_for_write(struct call *call, struct bytes name, struct key *key)
{
    return call_open_for_write(call, name, TYPE_STRING, key) && check_sketch(call, key);
}

static struct bytes sketch_of(const struct key *key)
{
    return key_exists(key) ? key_string(key) : hyperloglog_empty();
}

static struct buffer draft_of(const struct key *key)
{
    struct buffer draft = {0};
    buffer_append(&draft, sketch_of(key));
    return draft;
}

static void store_draft(struct call *call, struct key *key, const struct buffer *draft,
                        const char *event)
{
    struct bytes sketch = buffer_bytes(draft);
    memcpy(key_edit_string(key, sketch.size), sketch.data, sketch.size);
    call_changed(call, key, EVENT_STRING, event);
}

static void add_in_place(struct call *call, struct key *key)
{
    bool is_changed = false;
    for (size_t i = 2; i < call->arg_count; i++) {
        struct observation observation = hyperloglog_observe(call->args[i]);
        struct bytes sketch = key_string(key);
        if (!hyperloglog_dense_has(sketch, observation)) {
            hyperloglog_dense_add(key_edit_string(key, sketch.size), observation);
            is_changed = true;
        }
    }
    if (is_changed)
        call_changed(call, key, EVENT_STRING, "pfadd");
    reply_integer(call->reply, is_changed);
}

static void add_through_draft(struct call *call, struct key *key, struct buffer *draft)
{
    size_t sparse_max_bytes = (size_t)call->settings->hll_sparse_max_bytes;
    bool is_changed = !key_exists(key);
    for (size_t i = 2; i < call->arg_count; i++) {
        enum hyperloglog_outcome outcome =
            hyperloglog_add(draft, hyperloglog_observe(call->args[i]), sparse_max_bytes);
        if (outcome == HYPERLOGLOG_CORRUPT) {
            corruption_error(call);
            return;
        }
        is_changed |= outcome == HYPERLOGLOG_CHANGED;
    }
    if (is_changed)
        store_draft(call, key, draft, "pfadd");
    reply_integer(call->reply, is_changed);
}

static void pfadd(struct call *call)
{
    struct key key;
    if (!open_for_write(call, call->args[1], &key))
        return;
    if (hyperloglog_is_dense(sketch_of(&key))) {
        add_in_place(call, &key);
        return;
    }
    struct buffer draft = draft_of(&key);
    add_through_draft(call, &key, &draft);
    buffer_free(&draft);
}

struct sketch_union {
    struct registers registers;
    bool has_dense_member;
};

/* The union of all the keys in the request. Returns false after replying with an error. */
static bool gather_keys(struct call *call, struct sketch_union *all)
{
    for (size_t i = 1; i < call->arg_count; i++) {
        struct key key;
        if (!open_for_read(call, call->args[i], &key))
            return false;
        if (!hyperloglog_gather(sketch_of(&key), &all->registers)) {
            corruption_error(call);
            return false;
        }
        all->has_dense_member |= hyperloglog_is_dense(sketch_of(&key));
    }
    return true;
}

/* The cached count is part of the string, which GET can read. So keeping it is a change. */
static void count_and_cache(struct call *call, struct key *key)
{
    struct registers registers = {0};
    if (!hyperloglog_gather(key_string(key), &registers)) {
        corruption_error(call);
        return;
    }
    int64_t count = hyperloglog_estimate(&registers);
    call_open_for_write(call, key->name, TYPE_ANY, key);
    hyperloglog_cache_count(key_edit_string(key, key_string(key).size), count);
    call_changed(call, key, EVENT_STRING, NULL);
    reply_integer(call->reply, count);
}

static void pfcount(struct call *call)
{
    if (call->arg_count > 2) {
        struct sketch_union all = {0};
        if (gather_keys(call, &all))
            reply_integer(call->reply, hyperloglog_estimate(&all.registers));
        return;
    }
    struct key key;
    if (!open_for_read(call, call->args[1], &key))
        return;
    int64_t count = 0;
    if (!key_exists(&key) || hyperloglog_cached_count(key_string(&key), &count))
        reply_integer(call->reply, count);
    else
        count_and_cache(call, &key);
}

static void pfmerge(struct call *call)
{
    struct sketch_union all = {0};
    if (!gather_keys(call, &all))
        return;
    struct key target;
    call_open_for_write(call, call->args[1], TYPE_ANY, &target);
    struct buffer draft = draft_of(&target);
    /* The target was gathered too, so it is sound. */
    bool is_merged =
        (!all.has_dense_member || hyperloglog_make_dense(&draft)) &&
        hyperloglog_merge(&draft, &all.registers, (size_t)call->settings->hll_sparse_max_bytes);
    INVARIANT(is_merged);
    store_draft(call, &target, &draft, "pfadd");
    buffer_free(&draft);
    reply_ok(call->reply);
}

/* ---- PFDEBUG ---- */

static void debug_decode(struct call *call, struct bytes sketch)
{
    if (hyperloglog_is_dense(sketch)) {
        reply_error(call->reply, "ERR HLL encoding is not sparse");
        return;
    }
    struct buffer text = {0};
    hyperloglog_describe(sketch, &text);
    reply_bulk(call->reply, buffer_bytes(&text));
    buffer_free(&text);
}

/* Returns false after replying with an error. */
static bool make_dense(struct call *call, struct key *key)
{
    if (hyperloglog_is_dense(key_string(key)))
        return true;
    struct buffer draft = draft_of(key);
    bool is_sound = hyperloglog_make_dense(&draft);
    if (is_sound)
        store_draft(call, key, &draft, NULL);
    else
        corruption_error(call);
    buffer_free(&draft);
    return is_sound;
}

static void debug_registers(struct call *call, struct key *key)
{
    struct registers registers = {0};
    if (!make_dense(call, key))
        return;
    bool is_gathered = hyperloglog_gather(key_string(key), &registers);
    INVARIANT(is_gathered);
    reply_array(call->reply, COUNT_OF(registers.ranks));
    for (size_t i = 0; i < COUNT_OF(registers.ranks); i++)
        reply_integer(call->reply, registers.ranks[i]);
}

static void pfdebug(struct call *call)
{
    struct key key;
    if (!open_for_write(call, call->args[2], &key))
        return;
    if (!key_exists(&key)) {
        reply_error(call->reply, "ERR The specified key does not exist");
        return;
    }
    struct bytes action = call->args[1];
    bool was_dense = hyperloglog_is_dense(key_string(&key));
    if (bytes_is(action, "encoding")) {
        reply_status(call->reply, was_dense ? "dense" : "sparse");
    } else if (bytes_is(action, "decode")) {
        debug_decode(call, key_string(&key));
    } else if (bytes_is(action, "getreg")) {
        debug_registers(call, &key);
    } else if (!bytes_is(action, "todense")) {
        reply_errorf(call->reply, "ERR Unknown PFDEBUG subcommand '%.*s'",
                     BYTES_PRINTF(action, QUOTED_MAX));
    } else if (make_dense(call, &key)) {
        reply_integer(call->reply, !was_dense);
    }
}

// clang-format off
static const struct command commands[] = {
    {"pfadd", pfadd, -2, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_INSERT)},
     .since = "2.8.9", .syntax = "key [element [element ...]]",
     .summary = "Shows elements to a HyperLogLog, and tells whether that changed it.",
     .difference = "If it finds the string corrupt, none of the elements is added."},
    {"pfcount", pfcount, -2, READS | MAY_REPLICATE, {KEYS_BETWEEN(1, -1, 1, KEY_RW | KEY_ACCESS)},
     .since = "2.8.9", .syntax = "key [key ...]",
     .summary = "Estimates how many distinct elements some HyperLogLogs have seen between them."},
    {"pfmerge", pfmerge, -2, WRITES | GROWS,
     {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_INSERT), KEYS_BETWEEN(2, -1, 1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.9", .syntax = "destkey [sourcekey [sourcekey ...]]",
     .summary = "Adds all that some HyperLogLogs have seen to another."},
    {"pfdebug", pfdebug, 3, WRITES | GROWS | ADMIN, {KEY_AT(2, KEY_RW | KEY_ACCESS)},
     .since = "2.8.9", .syntax = "<ENCODING | DECODE | GETREG | TODENSE> key",
     .summary = "Shows the inside of a HyperLogLog, or turns it dense.",
     .difference = "Its companion PFSELFTEST does not exist."},
    {0},
};
// clang-format on

const struct command_family hyperloglog_family = {"hyperloglog", ACL_HYPERLOGLOG, commands};
