#include "guard_internal.h"
#include "run.h"

/* An engine with a guard is past this epoch. One without stays in it, like every zeroed session. */
enum { NO_EPOCH = 0 };

void guard_install(struct engine *engine, struct guard *guard)
{
    engine->guard = guard;
    guard_begin_epoch(engine);
}

void guard_begin_epoch(struct engine *engine)
{
    engine->guard_epoch++;
}

bool guard_has_user(struct engine *engine, struct bytes name)
{
    return engine->guard && engine->guard->has_user(engine->guard, name);
}

bool guard_has_password(struct engine *engine)
{
    return engine->guard && engine->guard->has_password(engine->guard);
}

static struct guard *guard_of(const struct session *session)
{
    return session->is_replaying ? NULL : session->worker->engine->guard;
}

void guard_greet(struct session *session)
{
    struct guard *guard = guard_of(session);
    session->cleared_epoch = NO_EPOCH;
    if (guard)
        guard->greet(guard, session);
}

void guard_leave(struct session *session)
{
    struct guard *guard = guard_of(session);
    if (guard)
        guard->leave(guard, session);
}

/* Returns NULL if the session may do everything. The epoch is read before the rules are, so a
 * change in between only causes another review. */
static struct guard *review(struct session *session)
{
    struct guard *guard = guard_of(session);
    uint64_t epoch = guard_epoch(session->worker->engine);
    if (session->cleared_epoch != epoch && guard && !guard->review(guard, session, epoch))
        return guard;
    session->cleared_epoch = epoch;
    return NULL;
}

bool guard_needs_login(struct session *session)
{
    return review(session) && session->needs_login;
}

bool guard_allows_slowly(struct session *session, struct attempt attempt, enum occasion occasion,
                         struct reply *reply)
{
    struct guard *guard = review(session);
    return !guard || guard->allows(guard, session, attempt, occasion, reply);
}

static struct attempt call_attempt(const struct call *call)
{
    return (struct attempt){call->command, call->args, call->arg_count};
}

bool guard_still_allows(struct call *call, enum occasion occasion)
{
    size_t mark = reply_mark(call->reply);
    if (guard_allows(call->session, call_attempt(call), occasion, call->reply))
        return true;
    meters_count_refusal(call->run->worker, call->command, call->reply, mark);
    return false;
}

bool call_log_in(struct call *call, struct bytes user, struct bytes password)
{
    struct guard *guard = guard_of(call->session);
    call->session->cleared_epoch = NO_EPOCH;
    return !guard || guard->log_in(guard, call, user, password);
}

bool call_needs_login(struct call *call)
{
    return guard_needs_login(call->session);
}

bool call_is_still_allowed(struct call *call)
{
    return guard_allows(call->session, call_attempt(call), OCCASION_REQUEST, call->reply);
}

bool call_may_read_any_key(struct call *call)
{
    /* Inside a script, the call's own session is a stand-in. */
    struct session *sender = call->run->step->session;
    struct guard *guard = review(sender);
    return !guard || guard->allows_any_key(guard, sender, call_attempt(call));
}
