#include "deadline.h"

#include "skerry/base/number.h"

bool deadline_form_named(struct bytes word, enum deadline_form *form)
{
    if (bytes_is(word, "ex"))
        *form = DEADLINE_EX;
    else if (bytes_is(word, "px"))
        *form = DEADLINE_PX;
    else if (bytes_is(word, "exat"))
        *form = DEADLINE_EXAT;
    else if (bytes_is(word, "pxat"))
        *form = DEADLINE_PXAT;
    else
        return false;
    return true;
}

bool deadline_parse(struct call *call, struct bytes text, enum deadline_form form,
                    enum deadline_range range, int64_t *deadline_ms)
{
    int64_t amount;
    if (!call_parse_integer(call, text, &amount))
        return false;
    if (range == DEADLINE_OF_FIELD && amount < 0) {
        reply_error(call->reply, "ERR invalid expire time, must be >= 0");
        return false;
    }
    int64_t moment_ms;
    if ((range == DEADLINE_POSITIVE && amount <= 0) ||
        __builtin_mul_overflow(amount, deadline_unit_ms(form), &moment_ms) ||
        __builtin_add_overflow(moment_ms, deadline_origin_ms(call, form), &moment_ms) ||
        (range == DEADLINE_OF_FIELD && moment_ms > FIELD_DEADLINE_MAX_MS)) {
        reply_errorf(call->reply, "ERR invalid expire time in '%s' command",
                     call->command->row.name);
        return false;
    }
    *deadline_ms = MIN(moment_ms, NO_DEADLINE - 1);
    return true;
}

unsigned deadline_condition_named(struct bytes word)
{
    if (bytes_is(word, "nx"))
        return DEADLINE_NX;
    if (bytes_is(word, "xx"))
        return DEADLINE_XX;
    if (bytes_is(word, "gt"))
        return DEADLINE_GT;
    return bytes_is(word, "lt") ? DEADLINE_LT : 0;
}

bool deadline_allows(unsigned conditions, int64_t current_ms, int64_t proposed_ms)
{
    unsigned met = current_ms == NO_DEADLINE ? DEADLINE_NX : DEADLINE_XX;
    if (proposed_ms != current_ms)
        met |= proposed_ms > current_ms ? DEADLINE_GT : DEADLINE_LT;
    return (conditions & ~met) == 0;
}

bool deadline_apply(struct call *call, struct key *key, int64_t deadline_ms, unsigned conditions)
{
    if (!key_exists(key) || !deadline_allows(conditions, key_deadline_ms(key), deadline_ms))
        return false;
    if (deadline_has_passed(call, deadline_ms)) {
        key_remove(key);
        call_changed(call, key, EVENT_GENERIC, "del");
        CALL_JOURNAL(call, BYTES("DEL"), key->name);
    } else {
        key_set_deadline(key, deadline_ms);
        call_changed(call, key, EVENT_GENERIC, "expire");
        CALL_JOURNAL(call, BYTES("PEXPIREAT"), key->name, INTEGER_BYTES(deadline_ms));
    }
    return true;
}

bool deadline_clear(struct call *call, struct key *key)
{
    if (key_deadline_ms(key) == NO_DEADLINE)
        return false;
    key_set_deadline(key, NO_DEADLINE);
    call_changed(call, key, EVENT_GENERIC, "persist");
    CALL_JOURNAL(call, BYTES("PERSIST"), key->name);
    return true;
}
