/* Strings that hold a number. A missing key counts as zero. */
#include <math.h>

#include "family.h"
#include "skerry/base/number.h"
#include "skerry/engine/call.h"

static void add(struct call *call, int64_t amount)
{
    struct key key;
    int64_t total = 0;
    if (!call_open_for_write(call, call->args[1], TYPE_STRING, &key) ||
        (key_exists(&key) && !call_parse_integer(call, key_string(&key), &total)))
        return;
    if (__builtin_add_overflow(total, amount, &total)) {
        reply_error(call->reply, "ERR increment or decrement would overflow");
        return;
    }
    key_set_string(&key, INTEGER_BYTES(total), key_deadline_ms(&key));
    call_changed(call, &key, EVENT_STRING, "incrby");
    reply_integer(call->reply, total);
}

static void incr(struct call *call)
{
    add(call, 1);
}

static void decr(struct call *call)
{
    add(call, -1);
}

static void incrby(struct call *call)
{
    int64_t amount;
    if (call_parse_integer(call, call->args[2], &amount))
        add(call, amount);
}

static void decrby(struct call *call)
{
    int64_t amount;
    if (!call_parse_integer(call, call->args[2], &amount))
        return;
    if (amount == INT64_MIN)
        reply_error(call->reply, "ERR decrement would overflow");
    else
        add(call, -amount);
}

static void incrbyfloat(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_STRING, &key))
        return;
    long double total = 0, amount;
    if ((key_exists(&key) && !number_parse_long_double(key_string(&key), &total)) ||
        !number_parse_long_double(call->args[2], &amount)) {
        reply_error(call->reply, "ERR value is not a valid float");
        return;
    }
    total += amount;
    if (!isfinite(total)) {
        reply_error(call->reply, "ERR increment would produce NaN or Infinity");
        return;
    }
    char digits[LONG_DOUBLE_TEXT_MAX];
    struct bytes text = number_format_long_double(digits, total);
    key_set_string(&key, text, key_deadline_ms(&key));
    call_changed(call, &key, EVENT_STRING, "incrbyfloat");
    /* The precision of a long double depends on the CPU that replays it. */
    CALL_JOURNAL(call, BYTES("SET"), key.name, text, BYTES("KEEPTTL"));
    reply_bulk(call->reply, text);
}

enum { COUNTS = WRITES | GROWS | FAST, KEY_COUNTER = KEY_RW | KEY_ACCESS | KEY_UPDATE };

// clang-format off
static const struct command commands[] = {
    {"incr", incr, 2, COUNTS, {KEY_AT(1, KEY_COUNTER)},
     .since = "1.0.0", .syntax = "key", .summary = "Adds one to the integer in a string."},
    {"decr", decr, 2, COUNTS, {KEY_AT(1, KEY_COUNTER)},
     .since = "1.0.0", .syntax = "key", .summary = "Takes one from the integer in a string."},
    {"incrby", incrby, 3, COUNTS, {KEY_AT(1, KEY_COUNTER)},
     .since = "1.0.0", .syntax = "key increment",
     .summary = "Adds an amount to the integer in a string."},
    {"decrby", decrby, 3, COUNTS, {KEY_AT(1, KEY_COUNTER)},
     .since = "1.0.0", .syntax = "key decrement",
     .summary = "Takes an amount from the integer in a string."},
    {"incrbyfloat", incrbyfloat, 3, COUNTS, {KEY_AT(1, KEY_COUNTER)},
     .since = "2.6.0", .syntax = "key increment",
     .summary = "Adds an amount, which may have a fraction, to the number in a string."},
    {0},
};
// clang-format on

const struct command_family counter_family = {"string", ACL_STRING, commands};
