/* The real engine on one thread, under a schedule that a seed decides.
 *
 *     scenario --> peers <--> host: a fiber for each worker <-- schedule: who runs, and the clock
 *                    |                    |
 *               what each got       history: the batches, by ticket
 *                    |                    |
 *                    +----- must equal ---+-- replay: one command at a time, on one shard
 */
#pragma once

#include "engine/internal.h"
#include "skerry/base/random.h"
#include "support/check.h"
#include "support/response.h"

#define START_MS INT64_C(1700000000000)

#define CHECK(condition, ...) ((condition) ? (void)0 : simulation_fail(__VA_ARGS__))

static inline bool one_in(uint64_t count)
{
    return random_below(count) == 0;
}

/* From 1 to 2^bits, with each order of magnitude as likely as the others. */
static inline unsigned random_scale(unsigned bits)
{
    return 1 + (unsigned)random_below((uint64_t)1 << random_below(bits + 1));
}

struct request {
    size_t end; /* in the peer's `sent` */
    int64_t sent_ms;
    uint64_t least_ticket; /* after every batch that had been answered when it was sent */
    int64_t timeout_ms;    /* if it may block; 0 for none */
    int purpose;           /* the scenario's own */
};

enum turn_kind { TURN_REQUESTS, TURN_TIMEOUT, TURN_WITHDRAWAL, TURN_CLEANUP };

/* A peer's share of one batch. */
struct turn {
    struct peer *peer;
    enum turn_kind kind;
    size_t first_request, end_request;
    /* A batch of local commands takes no ticket. Its place is after this many pushes. */
    bool is_local;
    size_t push_count;
};

enum ending { ENDING_NONE, ENDING_HALF_CLOSE, ENDING_DROP };

/* A client and its connection. It lasts to the end of the simulation. */
struct peer {
    size_t number;
    struct session session;
    struct buffer sent, received;
    VECTOR(struct request) requests;
    size_t reply_count;
    bool is_silent;       /* it sends no more */
    bool may_be_queueing; /* it has sent MULTI, and no EXEC or DISCARD since */
    enum ending ending;

    /* The scenario's. */
    struct {
        int key;
        int64_t value;
    } memory;

    /* The host's. */
    struct host *host;
    struct link link;
    size_t fed_bytes, accepted_bytes; /* a closing session accepts nothing */
    bool is_open, is_paused;
    enum ending seen_ending;

    /* The history's. */
    VECTOR(struct turn) turns;
    size_t run_request_count;
    int64_t last_run_ms;
    enum turn_kind planned_kind;
    size_t push_count, dropped_push_count; /* pushes are dropped once it is closing */
};

/* What the engine needs of a thread. */
struct host {
    struct worker *worker;
    struct fiber *fiber;
    struct chain peers;
    int64_t last_clock_ms;
    int64_t alarm_ms;
    bool is_sleeping, is_woken, has_input, is_stopping, has_ended;
    unsigned starved_events; /* the schedule passes it over for this many more */
};

struct expiry {
    unsigned database;
    struct blob *name;
};

struct turn_name {
    struct peer *peer;
    size_t index;
};

/* A batch, as it turned out. */
struct record {
    bool is_collected;
    int64_t now_ms;
    VECTOR(struct expiry) expiries; /* by its chore */
    VECTOR(struct turn_name) turns;
};

/* What the peers say, and what must hold of the answers. Only `speak` and `inspect` are needed. */
struct scenario {
    void (*begin)(void);
    void (*speak)(struct peer *peer);
    /* Needs one reply to each request. It may not send. */
    void (*hear)(struct peer *peer, const struct request *request, const struct response *reply);
    /* Reads the final contents, while nothing else happens. `conclude` follows the replies. */
    void (*inspect)(struct peer *peer);
    void (*conclude)(void);
};

struct simulation {
    uint64_t seed;
    bool is_traced; /* the replay prints the one order */
    const struct scenario *scenario;
    struct settings settings;
    struct command_table *commands;
    struct engine *engine;
    int64_t now_ms;

    struct host hosts[MAX_WORKERS];
    unsigned host_count;
    struct host *running; /* NULL between fibers */
    VECTOR(struct peer *) peers;

    VECTOR(struct record) history; /* by ticket */
    uint64_t answered_tickets;     /* one past the newest ticket that has been collected */
};

extern struct simulation simulation;

/* How often the hard cases came up, over all seeds. */
struct coverage {
    uint64_t requests, tickets, full_rings, pushes, timeouts, withdrawals, expiries;
};

extern struct coverage coverage;

/* ---- simulation.c ---- */

void simulation_run(const struct scenario *scenario, uint64_t seed, bool is_traced);
_Noreturn void simulation_fail(const char *format, ...) PRINTF_LIKE(1);

/* ---- host.c ---- */

void hosts_start(void);
void hosts_destroy(void);
bool host_can_run(const struct host *host);

/* For when no worker can run: fails if anything is left that should have woken one. */
void hosts_check_rest(void);

/* ---- peer.c ---- */

struct peer *peer_connect(void);
void peer_destroy(struct peer *peer);
void peer_end(struct peer *peer, enum ending ending);

/* The first takes a line as for redis-cli. The result lasts until the peer next sends. */
struct request *peer_send(struct peer *peer, const char *format, ...) PRINTF_LIKE(2);
struct request *peer_send_raw(struct peer *peer, struct bytes request);

struct bytes peer_request_bytes(const struct peer *peer, size_t index);

/* Takes what the peer's session has written. */
void peer_receive(struct peer *peer);

/* Moves a session's output to the end of `out`. */
void output_take(struct reply *output, struct buffer *out);

/* ---- history.c ---- */

void history_free(void);

/* ---- replay.c ---- */

extern const struct command_family replay_family;

/* Fails unless the history, run on one shard, gives every peer the bytes that it received. */
void replay_check(void);

/* Counts a push to one of the replay's sessions. Returns false if the real one was dropped. */
bool replay_takes_push(struct session *session);

/* ---- Scenarios ---- */

extern const struct scenario mixed_scenario, transfer_scenario, increment_scenario, queue_scenario;
