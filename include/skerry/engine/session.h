/* A connection as the engine sees it: bytes in, bytes out, and the state between commands.
 *
 * A session belongs to one worker, and has at most one share of one batch in flight. Unless a field
 * says otherwise, that worker writes it, or a USES_SESSION command does while the session waits. */
#pragma once

#include "skerry/base/chain.h"
#include "skerry/base/settings.h"
#include "skerry/engine/worker.h"
#include "skerry/resp/reply.h"
#include "skerry/resp/request.h"

enum session_label { LABEL_NAME, LABEL_LIBRARY_NAME, LABEL_LIBRARY_VERSION, LABEL_COUNT };

struct session {
    /* Set by the host before it opens the session. */
    void (*attend)(struct session *session); /* what the host does for a notice */
    bool is_replaying; /* it replays a journal: it passes every gate, and nothing expires for it */

    /* Set when the session opens. */
    uint64_t id;
    struct worker *worker;
    bool is_local; /* on loopback or a Unix socket; the host sets it */

    /* Atomic so that other clients may inspect them; they order nothing. */
    _Atomic unsigned database;
    _Atomic bool resp3;
    _Atomic size_t subscription_count; /* channels, patterns and shard channels */

    /* Replies and pushes, in order. The host takes them from here. */
    struct reply output;

    /* No more output will come and the engine is done with the session: send what is left, then
     * call session_close. */
    bool is_finished;

    /* The journal's offset after the session's last answered change, or a little later. */
    uint64_t journal_offset;

    /* The rest is the engine's own. */
    struct blob *input; /* the bytes from `input_start` on are not planned yet; NULL if none */
    size_t input_start;
    struct request_parser parser;
    struct transaction *transaction; /* between MULTI and EXEC */
    size_t stalled_bytes;            /* input that cannot run yet, as of the last review */
    struct watches *watches;
    struct subscriber *subscriber;
    struct waiter *waiter;     /* the worker's handle on a command that blocks */
    struct waiter *waiting_on; /* the same, while it is queued: written by the shards' holder */
    struct claim *claim;
    struct blob *labels[LABEL_COUNT]; /* others read them under the registry's lock */
    struct link registry_link, ready_link, postponed_link, notice_link;
    bool is_ready, is_postponed, is_noticed, is_in_flight;
    bool has_unread_input; /* `input` may hold a whole request */
    bool was_cut_short;    /* its last share ended with input left over */
    bool has_input_ended;
    bool is_closing;       /* no more of its commands will run */
    bool is_quitting;      /* a command asked for that */
    bool pushes_use_resp3; /* `resp3` as of the output so far */
};

/* ---- For the host, on the session's worker ---- */

/* The session must be zeroed, but for the host's fields. */
void session_open(struct session *session, struct worker *worker);
void session_feed(struct session *session, struct bytes input);

/* Whether it holds more than `limit_bytes` of input that cannot run yet: an incomplete request,
 * commands queued in MULTI, or those behind one that blocks. */
bool session_is_over_input_limit(const struct session *session, size_t limit_bytes);

/* Whether to stop reading for now, because the client sends faster than its commands run. It stays
 * true only until a later notice. */
bool session_is_backlogged(const struct session *session);

/* The client sends no more. Commands received in full still run, up to one that has to block. */
void session_end_input(struct session *session);

/* Drops the commands that have not begun. The session finishes once the rest have. */
void session_abandon(struct session *session);

/* Frees what a finished session owns. */
void session_close(struct session *session);

/* ---- For handlers ---- */

struct call;

static inline bool session_has_access(const struct session *session, enum access access)
{
    return access == ACCESS_EVERYONE || (access == ACCESS_LOCAL && session->is_local);
}

/* Runs no more of the session's commands, and closes it after this one's reply. */
void session_quit(struct call *call);

/* Switches protocol, starting with this command's reply. */
void session_set_protocol(struct call *call, enum protocol protocol);

/* Makes it like a new connection. Needs USES_SESSION, USES_WATCHES and USES_SUBSCRIPTIONS. */
void session_reset(struct call *call);

/* What CLIENT SETNAME and SETINFO store. Empty text stands for none. */
void session_set_label(struct session *session, enum session_label label, struct bytes text);
struct bytes session_label(const struct session *session, enum session_label label);
