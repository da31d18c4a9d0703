/* Access control, as the engine sees it. A guard decides who a session is and what it may send.
 *
 * The guard's rules have an epoch, which grows whenever they change. A session that may do
 * everything is cleared for the current epoch, and until the next one its commands cost one
 * comparison. An engine without a guard, and a replaying session, are always cleared. */
#pragma once

#include "skerry/engine/call.h"

/* A request whose arity has been checked. */
struct attempt {
    const struct command_entry *command;
    const struct bytes *args;
    size_t arg_count;
};

enum occasion {
    OCCASION_REQUEST, /* it was sent, or it is about to run after it waited */
    OCCASION_EXEC,    /* it was allowed when it was queued */
    OCCASION_SCRIPT,
    OCCASION_QUESTION, /* nothing will run, so a refusal has no reply and no record */
};

/* Whoever may change a session may call these for it. They keep its `login` and `needs_login`. */
struct guard {
    /* Makes it like a new connection. `leave` frees what this made. */
    void (*greet)(struct guard *guard, struct session *session);
    void (*leave)(struct guard *guard, struct session *session);

    /* Brings the session up to date with the rules. Returns whether it may do everything. */
    bool (*review)(struct guard *guard, struct session *session, uint64_t epoch);

    /* Both follow a review. The first writes the reason to `reply` if it refuses. */
    bool (*allows)(struct guard *guard, struct session *session, struct attempt attempt,
                   enum occasion occasion, struct reply *reply);
    bool (*allows_any_key)(struct guard *guard, struct session *session, struct attempt attempt);

    bool (*log_in)(struct guard *guard, struct call *call, struct bytes user,
                   struct bytes password);

    /* For any thread. The second is about the default user. */
    bool (*has_user)(struct guard *guard, struct bytes name);
    bool (*has_password)(struct guard *guard);
};

/* Before any session opens. The guard must outlive them. */
void guard_install(struct engine *engine, struct guard *guard);

/* For the guard, once it has changed its rules. */
void guard_begin_epoch(struct engine *engine);

/* For any thread. */
bool guard_has_user(struct engine *engine, struct bytes name);
bool guard_has_password(struct engine *engine);

/* ---- For handlers ---- */

/* For an AFTER_EARLIER command, so that earlier ones run as the earlier user. Replies with an error
 * if it fails. */
MUST_CHECK bool call_log_in(struct call *call, struct bytes user, struct bytes password);
bool call_needs_login(struct call *call);

/* Checks the running command again, in case the rules have changed since it was planned. Replies
 * with an error if they now refuse it. Needs USES_SESSION. */
MUST_CHECK bool call_is_still_allowed(struct call *call);

/* Whether the running command may read keys that it does not declare. Needs ALL_SHARDS. */
bool call_may_read_any_key(struct call *call);
