#pragma once

#include "internal.h"
#include "skerry/engine/guard.h"

static inline uint64_t guard_epoch(const struct engine *engine)
{
    return atomic_load(&engine->guard_epoch);
}

static inline bool guard_has_cleared(const struct engine *engine, const struct session *session)
{
    return session->cleared_epoch == guard_epoch(engine);
}

/* For a new session, and for RESET. */
void guard_greet(struct session *session);
void guard_leave(struct session *session);

bool guard_needs_login(struct session *session);

/* Writes the reason to `reply` if it refuses. */
bool guard_allows_slowly(struct session *session, struct attempt attempt, enum occasion occasion,
                         struct reply *reply);

static inline bool guard_allows(struct session *session, struct attempt attempt,
                                enum occasion occasion, struct reply *reply)
{
    return LIKELY(guard_has_cleared(session->worker->engine, session)) ||
           guard_allows_slowly(session, attempt, occasion, reply);
}

/* Before a command that was queued or blocked runs. A refusal is its reply, and is counted. */
bool guard_still_allows(struct call *call, enum occasion occasion);
