/* Deadlines of keys and of hash fields, as commands give and change them. A deadline is a
 * millisecond of the Unix epoch, or NO_DEADLINE. */
#pragma once

#include "skerry/engine/call.h"

/* How a command counts time, named after the options of SET. */
enum deadline_form {
    DEADLINE_EX,   /* seconds from now */
    DEADLINE_PX,   /* milliseconds from now */
    DEADLINE_EXAT, /* seconds of the epoch */
    DEADLINE_PXAT, /* milliseconds of the epoch */
};

static inline int64_t deadline_unit_ms(enum deadline_form form)
{
    return form == DEADLINE_EX || form == DEADLINE_EXAT ? 1000 : 1;
}

/* The moment that the form counts from. */
static inline int64_t deadline_origin_ms(const struct call *call, enum deadline_form form)
{
    return form == DEADLINE_EX || form == DEADLINE_PX ? call->now_ms : 0;
}

/* Whether `word` is EX, PX, EXAT or PXAT, and which. */
bool deadline_form_named(struct bytes word, enum deadline_form *form);

/* The numbers that a command takes. */
enum deadline_range {
    DEADLINE_ANY,      /* EXPIRE */
    DEADLINE_POSITIVE, /* SET, GETEX */
    DEADLINE_OF_FIELD, /* HEXPIRE, HGETEX: not negative, and up to FIELD_DEADLINE_MAX_MS */
};

#define FIELD_DEADLINE_MAX_MS ((INT64_C(1) << 46) - 1)

/* Returns false after replying with an error. The result is never NO_DEADLINE. */
MUST_CHECK bool deadline_parse(struct call *call, struct bytes text, enum deadline_form form,
                               enum deadline_range range, int64_t *deadline_ms);

/* Whether giving something this deadline removes it at once. */
static inline bool deadline_has_passed(const struct call *call, int64_t deadline_ms)
{
    return deadline_ms <= call->expired_before_ms;
}

enum deadline_condition {
    DEADLINE_NX = 1 << 0,
    DEADLINE_XX = 1 << 1,
    DEADLINE_GT = 1 << 2,
    DEADLINE_LT = 1 << 3,
};

/* The condition that `word` names, or 0. */
unsigned deadline_condition_named(struct bytes word);

/* Whether every one of `conditions` lets `proposed_ms` replace `current_ms`. */
bool deadline_allows(unsigned conditions, int64_t current_ms, int64_t proposed_ms);

/* What EXPIRE does to a key that is open for writing: sets the deadline, or removes the key if that
 * has passed, then reports and journals the change. Returns false, having done nothing, if the key
 * is missing or `conditions` forbid it. It does not reply. */
bool deadline_apply(struct call *call, struct key *key, int64_t deadline_ms, unsigned conditions);

/* The same for PERSIST. Returns false if the key is missing or has no deadline. */
bool deadline_clear(struct call *call, struct key *key);
