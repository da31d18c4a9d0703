/* Who does what:
 *
 *   the outlet's holder   adds the journal to the stream, as a primary            (replicas.c)
 *   a replica's worker    moves the stream to that replica's connection           (replicas.c)
 *   the sync assistant    sends snapshots to replicas that need one               (full_sync.c)
 *   the link assistant    changes role, and follows the primary, as a replica     (role.c, link.c)
 *   the keeper            pings, times out and fails over, while there is a need  (keeper.c)
 *
 * One monitor guards all that they share. Nobody waits for a socket or a job inside it. */
#pragma once

#include <strings.h>

#include "history.h"
#include "skerry/base/assistant.h"
#include "skerry/engine/job.h"
#include "skerry/engine/journal.h"
#include "skerry/engine/session.h"
#include "skerry/persist/persistence.h"
#include "skerry/replication/replication.h"

enum { HOST_MAX = 256, SECOND_US = 1000 * 1000, TICK_US = 100 * 1000 };

struct address {
    char host[HOST_MAX]; /* empty for none */
    int port;
};

enum replica_state {
    REPLICA_HANDSHAKING, /* it has not asked for the stream yet */
    REPLICA_WANTS_SNAPSHOT,
    REPLICA_AWAITS_CUT,    /* its snapshot has begun, at an offset that is not known yet */
    REPLICA_GETS_SNAPSHOT, /* the stream is held back meanwhile */
    REPLICA_LOADS,         /* and until its first acknowledgement */
    REPLICA_ONLINE,
    REPLICA_DROPPED,
};

/* A connection of a replica to this server. */
struct replica {
    struct link link;
    struct replication *replication;
    struct session_extension extension;
    struct session *session; /* NULL once it has closed */
    struct letter letter;
    bool is_letter_posted;

    enum replica_state state;
    struct address address; /* where it listens */
    bool uses_psync, takes_end_mark, takes_new_id, wants_only_snapshot;

    struct buffer outgoing; /* for its worker to pick up */
    struct buffer held;     /* the stream since its snapshot */
    struct buffer snapshot; /* for one that must be told the length first */

    int64_t acknowledged_offset, synced_offset;
    int64_t acknowledged_us;
    bool may_be_loading; /* it was sent a snapshot, and has not acknowledged anything since */
};

enum link_state {
    LINK_NONE,
    LINK_WAITING,
    LINK_CONNECTING,
    LINK_HANDSHAKING,
    LINK_SYNCING,
    LINK_UP
};

enum failover_state { FAILOVER_NONE, FAILOVER_WAITING, FAILOVER_IN_PROGRESS };

struct failover {
    enum failover_state state;
    struct address target; /* none: whichever replica catches up */
    bool is_forced;
    int64_t deadline_us;
};

struct replication {
    /* Fixed. */
    const struct settings *settings;
    struct persistence *persistence;
    struct tls *tls;
    struct engine *engine;
    struct condition *progress; /* signalled for acknowledgements and changes of role */
    struct journal_reader reader;
    struct assistant syncer, linker, keeper;

    /* Written while holding every shard. */
    bool is_reading_journal;

    struct monitor monitor; /* guards the rest */
    bool is_stopping;
    struct history history;
    int64_t stream_database; /* as a replica: the one that the stream has selected */

    /* As a primary. */
    struct chain replicas;
    unsigned pending_cuts;       /* that the journal has not reached yet */
    bool is_journal_flowing;     /* between the reader's first cut and its end */
    uint64_t journal_offset;     /* how far the stream has followed the journal */
    int64_t last_change_offset;  /* in the stream: where the journal's last bytes end */
    int64_t last_request_offset; /* where the last request for acknowledgements ends */
    int64_t last_ping_us, last_replica_us;
    struct dump_target *running_sync;
    struct failover failover;

    /* As a replica. Each change of `primary` has a number, and the link assistant catches up. */
    struct address primary;
    uint64_t wanted_change, made_change;
    bool is_replica; /* as of `made_change` */
    enum link_state link_state;
    bool is_applying; /* the data is ahead of the history's offset */
    bool wants_pause; /* a snapshot waits for that to end */
    int64_t last_input_us, link_lost_us;
    int64_t sync_total_bytes, sync_read_bytes;

    uint64_t full_syncs, partial_syncs, refused_partial_syncs;
};

static inline bool address_is_set(const struct address *address)
{
    return address->host[0] != '\0';
}

static inline bool address_equal(const struct address *a, const struct address *b)
{
    return a->port == b->port && strcasecmp(a->host, b->host) == 0;
}

#define FOR_EACH_REPLICA(name, replication)                                                 \
    for (struct replica * (name) = (struct replica *)(replication)->replicas.first; (name); \
         (name) = (struct replica *)(name)->link.next)

_Static_assert(offsetof(struct replica, link) == 0, "FOR_EACH_REPLICA casts links");

/* Unless it says otherwise, each function below is called from inside the monitor. */

/* ---- replicas.c ---- */

extern const struct journal_reader replicas_journal_reader;

/* The session's record, made at first use. */
struct replica *replica_of(struct replication *replication, struct session *session);

/* Queues bytes for its connection. */
void replica_send(struct replica *replica, struct bytes bytes);
void replica_go_online(struct replica *replica);
size_t replica_unsent_bytes(const struct replica *replica);

/* Tells the engine how much waits for replicas, which maxmemory leaves out. */
void replicas_report_output(struct replication *replication);

/* Closes its connection. With no reason, its queued bytes are sent first. */
void replica_drop(struct replica *replica, const char *reason);
void replicas_drop_all(struct replication *replication, const char *reason);

/* Adds to the history, and sends it to every replica. */
void replicas_feed(struct replication *replication, struct bytes bytes);

size_t replicas_count(const struct replication *replication);
size_t replicas_count_good(const struct replication *replication);

/* Both with every shard. */
void replicas_cut_journal(struct replication *replication, struct call *call);
void replicas_leave_journal(struct replication *replication, struct call *call);

/* ---- full_sync.c ---- */

/* The sync assistant's errand, from outside. */
void full_sync_serve(void *context);

/* The snapshot under way has its offset: the history's. */
void full_sync_reach_cut(struct replication *replication);

/* ---- role.c ---- */

bool address_parse(struct bytes host, struct bytes port, struct address *address);

/* Returns the change's number. No address promotes the server. */
uint64_t role_request(struct replication *replication, const struct address *primary);

/* Opens and closes the gates that the role, the link and the replicas decide. */
void role_review_gates(struct replication *replication);

/* The link assistant's errand, from outside. */
void role_serve(void *context);

/* ---- link.c, from outside ---- */

/* Connects and follows until the link breaks or another change is wanted. */
void link_follow(struct replication *replication, struct address primary, uint64_t change);

/* ---- keeper.c ---- */

/* The keeper's errand, from outside. */
void keeper_serve(void *context);

/* `failure` is NULL if the roles were swapped. */
void failover_end(struct replication *replication, const char *failure);

/* ---- The command families ---- */

extern const struct command_family role_family, stream_source_family, wait_family;

static inline struct replication *replication_of(const struct call *call)
{
    return call->command->context;
}

/* Defines `monitored_handler`, which runs `handler` inside the monitor. */
#define MONITORED(handler)                             \
    static void monitored_##handler(struct call *call) \
    {                                                  \
        monitor_enter(&replication_of(call)->monitor); \
        handler(call);                                 \
        monitor_leave(&replication_of(call)->monitor); \
    }
