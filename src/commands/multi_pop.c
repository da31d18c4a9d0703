#include "multi_pop.h"

static bool may_block(const struct call *call)
{
    return call->command->row.flags & BLOCKS;
}

static bool parse_count(struct call *call, size_t at, size_t *count)
{
    int64_t wanted = 1;
    if (at + 1 < call->arg_count && bytes_is(call->args[at], "count")) {
        if (!call_parse_bounded(call, call->args[at + 1], 1, INT64_MAX,
                                "ERR count should be greater than 0", &wanted))
            return false;
        at += 2;
    }
    if (at < call->arg_count) {
        call_syntax_error(call);
        return false;
    }
    *count = (size_t)wanted;
    return true;
}

bool multi_pop_parse(struct call *call, const char *front_word, const char *back_word,
                     struct multi_pop *pop)
{
    size_t first_key = may_block(call) ? 3 : 2;
    int64_t key_count;
    if (!call_parse_bounded(call, call->args[first_key - 1], 1, INT64_MAX,
                            "ERR numkeys should be greater than 0", &key_count))
        return false;

    size_t side_at = first_key + (size_t)key_count;
    struct bytes side = side_at < call->arg_count ? call->args[side_at] : BYTES("");
    *pop = (struct multi_pop){
        .keys = &call->args[first_key],
        .key_count = (size_t)key_count,
        .from_back = bytes_is(side, back_word),
    };
    if (!pop->from_back && !bytes_is(side, front_word)) {
        call_syntax_error(call);
        return false;
    }
    return parse_count(call, side_at + 1, &pop->count) &&
           (!may_block(call) || call_parse_timeout(call, call->args[1], &pop->timeout_ms));
}

bool multi_pop_parse_keys(struct call *call, bool from_back, struct multi_pop *pop)
{
    *pop = (struct multi_pop){
        .keys = &call->args[1],
        .key_count = call->arg_count - 2,
        .from_back = from_back,
        .count = 1,
    };
    return call_parse_timeout(call, call->args[call->arg_count - 1], &pop->timeout_ms);
}

bool multi_pop_open(struct call *call, const struct multi_pop *pop, enum value_type type,
                    struct key *key)
{
    for (size_t i = 0; i < pop->key_count; i++) {
        if (!call_open_for_write(call, pop->keys[i], type, key))
            return false;
        if (key_exists(key))
            return true;
    }
    struct block block = {
        .keys = pop->keys,
        .key_count = pop->key_count,
        .type = type,
        .timeout_ms = pop->timeout_ms,
    };
    if (!may_block(call) || !call_block(call, &block))
        reply_null_array(call->reply);
    return false;
}
