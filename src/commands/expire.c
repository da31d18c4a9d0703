/* Setting and reading when a key expires. */
#include "deadline.h"
#include "family.h"

static bool parse_conditions(struct call *call, unsigned *conditions)
{
    *conditions = 0;
    for (size_t i = 3; i < call->arg_count; i++) {
        unsigned condition = deadline_condition_named(call->args[i]);
        if (!condition) {
            reply_errorf(call->reply, "ERR Unsupported option %.*s",
                         BYTES_PRINTF(call->args[i], QUOTED_MAX));
            return false;
        }
        *conditions |= condition;
    }
    if ((*conditions & DEADLINE_NX) && *conditions != DEADLINE_NX) {
        reply_error(call->reply,
                    "ERR NX and XX, GT or LT options at the same time are not compatible");
        return false;
    }
    if ((*conditions & DEADLINE_GT) && (*conditions & DEADLINE_LT)) {
        reply_error(call->reply, "ERR GT and LT options at the same time are not compatible");
        return false;
    }
    return true;
}

static void set_deadline(struct call *call, enum deadline_form form)
{
    unsigned conditions;
    int64_t deadline_ms;
    if (!parse_conditions(call, &conditions) ||
        !deadline_parse(call, call->args[2], form, DEADLINE_ANY, &deadline_ms))
        return;
    struct key key;
    call_open_for_write(call, call->args[1], TYPE_ANY, &key);
    reply_integer(call->reply, deadline_apply(call, &key, deadline_ms, conditions));
}

static void expire(struct call *call)
{
    set_deadline(call, DEADLINE_EX);
}

static void pexpire(struct call *call)
{
    set_deadline(call, DEADLINE_PX);
}

static void expireat(struct call *call)
{
    set_deadline(call, DEADLINE_EXAT);
}

static void pexpireat(struct call *call)
{
    set_deadline(call, DEADLINE_PXAT);
}

static void persist(struct call *call)
{
    struct key key;
    call_open_for_write(call, call->args[1], TYPE_ANY, &key);
    reply_integer(call->reply, deadline_clear(call, &key));
}

/* Seconds are rounded to the nearest. */
static void show_deadline(struct call *call, enum deadline_form form)
{
    struct key key;
    call_peek(call, call->args[1], &key);
    int64_t deadline_ms = key_deadline_ms(&key);
    if (deadline_ms == NO_DEADLINE) {
        reply_integer(call->reply, key_exists(&key) ? -1 : -2);
        return;
    }
    int64_t origin_ms = deadline_origin_ms(call, form), unit_ms = deadline_unit_ms(form);
    int64_t span_ms = deadline_ms > origin_ms ? deadline_ms - origin_ms : 0;
    reply_integer(call->reply, span_ms / unit_ms + (span_ms % unit_ms * 2 >= unit_ms));
}

static void ttl(struct call *call)
{
    show_deadline(call, DEADLINE_EX);
}

static void pttl(struct call *call)
{
    show_deadline(call, DEADLINE_PX);
}

static void expiretime(struct call *call)
{
    show_deadline(call, DEADLINE_EXAT);
}

static void pexpiretime(struct call *call)
{
    show_deadline(call, DEADLINE_PXAT);
}

// clang-format off
static const struct command commands[] = {
    {"expire", expire, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "1.0.0", .syntax = "key seconds [NX | XX | GT | LT]",
     .summary = "Has a key expire after some seconds."},
    {"pexpire", pexpire, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "2.6.0", .syntax = "key milliseconds [NX | XX | GT | LT]",
     .summary = "Has a key expire after some milliseconds."},
    {"expireat", expireat, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "1.2.0", .syntax = "key unix-time-seconds [NX | XX | GT | LT]",
     .summary = "Has a key expire at a Unix time in seconds."},
    {"pexpireat", pexpireat, -3, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "2.6.0", .syntax = "key unix-time-milliseconds [NX | XX | GT | LT]",
     .summary = "Has a key expire at a Unix time in milliseconds.",
     .difference = "The latest deadline is 2^63 - 2; one millisecond later is taken as that."},
    {"persist", persist, 2, WRITES | FAST, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "2.2.0", .syntax = "key", .summary = "Stops a key from expiring."},
    {"ttl", ttl, 2, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.0.0", .syntax = "key", .summary = "Tells how many seconds a key has left."},
    {"pttl", pttl, 2, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.6.0", .syntax = "key", .summary = "Tells how many milliseconds a key has left."},
    {"expiretime", expiretime, 2, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0", .syntax = "key",
     .summary = "Tells when a key expires, as a Unix time in seconds."},
    {"pexpiretime", pexpiretime, 2, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0", .syntax = "key",
     .summary = "Tells when a key expires, as a Unix time in milliseconds."},
    {0},
};
// clang-format on

const struct command_family expire_family = {"generic", ACL_KEYSPACE, commands};
