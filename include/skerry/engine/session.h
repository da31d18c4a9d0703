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

enum session_label {
    LABEL_NAME,
    LABEL_LIBRARY_NAME,
    LABEL_LIBRARY_VERSION,
    LABEL_USER, /* none stands for "default" */
    LABEL_COUNT,
};

enum session_mark {
    MARK_UNIX_SOCKET = 1 << 0,
    MARK_MONITOR = 1 << 1,
    MARK_REPLICA = 1 << 2, /* the peer is a replica of this server */
    MARK_PRIMARY = 1 << 3, /* the peer is this server's primary */
    MARK_NO_EVICT = 1 << 4,
    MARK_NO_TOUCH = 1 << 5,
    MARK_KILLED = 1 << 6, /* it is in no list, and is sent nothing more */
    MARK_TRACKING = 1 << 7,
    MARK_BROADCASTS = 1 << 8,
    MARK_BROKEN_REDIRECT = 1 << 9,
};

/* What a session's worker tells other threads about it. It orders nothing. */
struct session_profile {
    /* Kept by the host. */
    _Atomic int64_t active_ms; /* when bytes last came or went, on the wall clock */
    _Atomic size_t output_bytes;

    const struct command_entry *_Atomic last_command; /* the last that was planned */

    _Atomic uint64_t redirect_id; /* with MARK_TRACKING */

    /* As of the end of its last share. */
    _Atomic size_t input_bytes, input_room_bytes;
    _Atomic size_t queued_commands, queue_bytes; /* the second is 0 outside MULTI */
    _Atomic size_t watched_keys, channels, patterns, shard_channels;
};

/* A subsystem's own state for a session. Embed it. */
struct session_extension {
    void (*close)(struct session_extension *extension); /* on the worker, as the session closes */
};

struct session {
    /* Set by the host before it opens the session. */
    void (*attend)(struct session *session); /* what the host does for a notice */
    bool is_replaying; /* it replays a journal: it passes every gate, and nothing expires for it */
    struct blob *address, *local_address; /* the session frees them; NULL if it has no socket */
    int descriptor;

    /* Set when the session opens. */
    uint64_t id;
    int64_t opened_ms;
    struct worker *worker;
    bool is_local; /* on loopback or a Unix socket; the host sets it */

    /* Atomic so that other clients may inspect them; they order nothing. */
    _Atomic unsigned database;
    _Atomic bool resp3;
    _Atomic size_t subscription_count; /* channels, patterns and shard channels */
    _Atomic uint32_t marks;
    struct session_profile profile;

    /* Replies and pushes, in order. The host takes them from here. */
    struct reply output;

    /* No more output will come and the engine is done with the session: send what is left, then
     * call session_close. */
    bool is_finished;

    /* Send nothing for now. A client that has read the reply to QUIT must find its subscriptions
     * gone, and the shards have yet to drop them. */
    bool is_output_held;

    /* The journal's offset after the session's last answered change, or a little later. */
    uint64_t journal_offset;

    struct tracker *tracker; /* NULL unless it tracks keys: see tracking.h */
    struct session_extension *extension;

    /* Only in the stand-in that a script's commands see: where TIME keeps its first reading. */
    int64_t *script_time_us;
    /* The guard's. The second is as of its last review, and the host may read it. */
    struct login *login;
    _Atomic bool needs_login;

    /* The rest is the engine's own. */
    uint64_t cleared_epoch; /* see guard.h */
    struct blob *input;     /* the bytes from `input_start` on are not planned yet; NULL if none */
    size_t input_start;
    struct request_parser parser;
    struct transaction *transaction; /* between MULTI and EXEC */
    size_t stalled_bytes;            /* input that cannot run yet, as of the last review */
    struct watches *watches;
    struct subscriber *subscriber;
    _Atomic int redirect_state; /* whether others send their invalidations here */
    struct waiter *waiter;      /* the worker's handle on a command that blocks */
    /* The same, while it is queued: written by the shards' holder. */
    struct waiter *_Atomic waiting_on;
    struct claim *claim;
    struct blob *labels[LABEL_COUNT]; /* others read them under the registry's lock */
    struct link registry_link, ready_link, postponed_link, notice_link;
    bool is_ready, is_noticed, is_in_flight;
    _Atomic bool is_postponed;
    bool is_condemned;     /* under the registry's lock */
    bool has_unread_input; /* `input` may hold a whole request */
    bool was_cut_short;    /* its last share ended with input left over */
    bool has_input_ended;
    bool wants_no_replies;
    uint8_t muted_requests; /* how many more, under CLIENT REPLY SKIP; the last ends its share */
    bool is_muted;          /* the replies of its latest share are dropped */
    bool is_closing;        /* no more of its commands will run */
    bool is_quitting;       /* a command asked for that */
    bool pushes_use_resp3;  /* `resp3` as of the output so far */
};

/* ---- For any thread ---- */

/* Whether its command is blocked, or waits at a gate. */
static inline bool session_is_waiting(const struct session *session)
{
    return session->waiting_on || session->is_postponed;
}

static inline bool session_is_script(const struct session *session)
{
    return session->script_time_us != NULL;
}

/* The session itself and its buffers. */
static inline size_t session_memory_bytes(const struct session *session)
{
    const struct session_profile *profile = &session->profile;
    return sizeof *session + profile->input_bytes + profile->input_room_bytes +
           profile->queue_bytes + profile->output_bytes;
}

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

/* Whether every command that it has been fed in full has been answered. */
static inline bool session_has_caught_up(const struct session *session)
{
    return !session->is_in_flight && !session->has_unread_input;
}

/* Adds bytes to its output, and takes over the buffer. */
void session_send(struct session *session, struct buffer *bytes);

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

enum reply_mode { REPLIES_ON, REPLIES_OFF, REPLIES_SKIP };

/* Takes effect with this command's own reply. Needs AFTER_EARLIER. */
void session_set_reply_mode(struct session *session, enum reply_mode mode);

/* Makes it like a new connection. Needs AFTER_EARLIER, USES_SESSION, USES_WATCHES and
 * USES_SUBSCRIPTIONS. */
void session_reset(struct call *call);

/* What CLIENT SETNAME and SETINFO store. Empty text stands for none. */
void session_set_label(struct session *session, enum session_label label, struct bytes text);
struct bytes session_label(const struct session *session, enum session_label label);
