/* Every worker's sessions, as seen from any thread. What may be read of another thread's session is
 * its atomic fields, what was fixed when it opened, and inside a visit its labels. */
#pragma once

#include "skerry/engine/session.h"

struct engine;

/* Both run under the registry's lock, oldest session first, so they must be quick and must not set
 * a label. They do not see sessions that have been killed or have no address. */
typedef void session_visitor(void *context, const struct session *session);
typedef bool session_filter(void *context, const struct session *session);

void sessions_visit(struct engine *engine, session_visitor *visit, void *context);

/* Closes the sessions that pass the filter, drops their unsent replies, and returns how many there
 * were. None of them starts a command that is sent after this returns. `caller` is NULL, or the
 * session of the local or USES_SESSION command that asks: that one closes after its reply. */
size_t sessions_kill(struct engine *engine, struct session *caller, session_filter *filter,
                     void *context);

/* Appends its line of CLIENT LIST, with no line end. For a visitor, the session's worker, or a
 * command of its own. */
void session_describe(const struct session *session, struct buffer *out);

/* The peer's: "127.0.0.1:50000", "[::1]:50000" or "/run/skerry.sock:0". Empty if it has none. */
static inline struct bytes session_address(const struct session *session)
{
    return session->address ? blob_bytes(session->address) : BYTES("");
}

static inline enum client_class session_class(const struct session *session)
{
    if (session->marks & MARK_REPLICA)
        return CLIENT_REPLICA;
    return session->subscription_count > 0 ? CLIENT_PUBSUB : CLIENT_NORMAL;
}

/* Needs what session_label needs. */
static inline struct bytes session_user_name(const struct session *session)
{
    return session->labels[LABEL_USER] ? session_label(session, LABEL_USER) : BYTES("default");
}
