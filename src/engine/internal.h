/* The engine's shared structures, and the functions that its files offer each other. */
#pragma once

#include <pthread.h>

#include "claims.h"
#include "eviction.h"
#include "journal_internal.h"
#include "mailbox.h"
#include "meters_internal.h"
#include "pause_internal.h"
#include "skerry/base/counter.h"
#include "skerry/base/rate.h"
#include "skerry/engine/call.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/gates.h"
#include "skerry/engine/latency.h"
#include "skerry/engine/snapshot.h"
#include "skerry/store/shard.h"
#include "slowlog_internal.h"

/* A shard and its place in the mailbox. */
struct station {
    struct reader reader;
    /* When the shard's own worker should plan a chore for it. Written by the holder, who wakes that
     * worker after moving it earlier. */
    _Alignas(CACHE_LINE) _Atomic int64_t chore_due_ms;
    _Alignas(CACHE_LINE) struct eviction_offer offer;

    /* The holder's. */
    _Alignas(CACHE_LINE) struct shard shard;
    struct engine *engine;
    struct table tracked_keys;
    struct snapshot_chunk chunk;
    bool has_written_chunk; /* in this slice of the walk */
    int64_t walk_due_ms;
    uint64_t step_count, busy_ticks; /* since the last reset */
};

enum tally {
    TALLY_COMMANDS,
    TALLY_BATCHES,
    TALLY_CHANGES,
    TALLY_HITS,
    TALLY_MISSES,
    TALLY_EXPIRED_KEYS,
    TALLY_EXPIRED_FIELDS,
    TALLY_EVICTED_KEYS,
    TALLY_LAZILY_FREED,
    TALLY_BLOCKED,
    TALLY_UNBLOCKED,
    TALLY_COUNT,
};

struct worker {
    /* Written by any thread. A sender writes one of the first three, then reads `is_sleeping`; the
     * worker does the reverse. All of it is sequentially consistent, so no wake-up is lost. */
    _Alignas(CACHE_LINE) struct letter *_Atomic inbox; /* newest first */
    struct shared_set shards_to_run; /* left by a holder that stopped before this worker's batch */
    _Atomic bool has_retry_offer;    /* the ring has room, or a gate has opened */
    _Atomic bool is_sleeping;

    /* Fixed. */
    _Alignas(CACHE_LINE) struct engine *engine;
    unsigned index;

    /* Under the registry's lock. */
    struct chain condemned_sessions;
    struct letter kill_letter;
    bool has_kill_letter; /* in its inbox */

    /* Written only by this worker. */
    _Alignas(CACHE_LINE) counter tallies[TALLY_COUNT]; /* of what this thread ran, on any shard */
    struct worker_meters meters;
    struct rate command_rate;
    uint64_t rated_commands; /* TALLY_COMMANDS as far as the rate has it */
    struct chain ready_sessions;
    struct chain postponed_sessions; /* stopped by a gate */
    struct chain noticed_sessions;
    struct chain jobs;
    VECTOR(struct batch *) spare_batches;
    struct batch *unpublished; /* planned while the ring was full */
    struct chain flights;      /* the batches that are in use */
    unsigned batches_in_flight;
    uint64_t first_ticket_without_room;
    VECTOR(struct waiter *) timeouts; /* a heap, earliest first */
    key_position_list key_positions;  /* scratch for the planner */
    VECTOR(uint32_t) joint_steps;     /* scratch for a meeting */
    struct eviction_view eviction;
    bool has_chore_in_flight;
    bool owes_outlet_run;
    bool is_stopping;
};

/* One prefix of one session that tracks by broadcast. */
struct broadcast {
    struct tracker *tracker;
    struct blob *prefix;
};

struct engine {
    /* Fixed. */
    const struct settings *settings;
    const struct command_table *commands;
    struct engine_host host;
    struct library_store *library_store;
    struct guard *guard; /* may be NULL */
    unsigned shard_count;
    shard_set all_shards;
    struct station *stations;
    struct worker *workers;

    /* Written while holding every shard, so the holder of any shard may read them. */
    struct pubsub *pubsub;
    struct table trackers; /* by session id */
    VECTOR(struct broadcast) broadcasts;
    size_t observer_count; /* while there are any, batches return through the outlet */
    size_t journal_reader_count, message_reader_count;
    struct snapshot_sink *snapshot_sink;
    bool expires_in_background;
    bool scripts_may_debug;
    _Atomic unsigned holds; /* enum hold; planners read it too, and it orders nothing */
    uint64_t tallies_at_reset[TALLY_COUNT];
    VECTOR(struct session *) monitors;
    /* Any thread may read these too. */
    counter monitor_count;
    counter meter_era;
    counter slow_ticks;

    /* Any thread's. */
    _Atomic uint64_t guard_epoch; /* grows after the guard's rules have changed */
    _Atomic uint32_t closed_gates;
    _Atomic bool is_snapshot_cancelled;
    _Atomic unsigned walking_shards; /* the last to finish has seen the others' chunks written */

    /* The lock guards the fields of this group and the sessions' labels, never keyspace data. */
    _Alignas(CACHE_LINE) pthread_mutex_t registry_lock;
    struct chain registry;
    uint64_t last_session_id;
    char gate_errors[GATE_COUNT][GATE_ERROR_MAX];
    latency_event_list latency_events;

    struct slowlog slowlog;
    struct pause pause;
    _Atomic int64_t http_warned_ms;

    /* Counted by the holder of any shard. They order nothing. */
    _Alignas(CACHE_LINE) _Atomic uint64_t tracked_key_count, tracked_item_count;

    struct eviction_totals eviction;
    struct claims claims;
    struct reader outlet;
    struct chain held_batches; /* the outlet's holder's */
    struct journal journal;
    struct mailbox mailbox;
};

static inline int64_t engine_now_ms(const struct engine *engine)
{
    return engine->host.now_ms(engine->host.context);
}

unsigned engine_shard_of_tagged(const struct engine *engine, struct bytes name, uint64_t hash);

/* By the key's {tag} if it has one, else by its hash. */
static inline unsigned engine_shard_of(const struct engine *engine, struct bytes name,
                                       uint64_t hash)
{
    return engine->shard_count == 1 ? 0 : engine_shard_of_tagged(engine, name, hash);
}

/* ---- worker.c: for any thread. Each wakes the worker if it sleeps. ---- */

void worker_wake(struct worker *worker);
void worker_offer_retry(struct worker *worker);
void worker_leave_shard(struct worker *worker, unsigned shard);

/* ---- plan.c ---- */

/* Fills an empty batch from the ready sessions, as far as it has room. With `is_local_only`, what
 * needs a shard is postponed. */
void plan_sessions(struct worker *worker, struct batch *batch, bool is_local_only);

/* Adds a step of the engine's own, which takes no arguments and gives no reply. */
void plan_internal(struct batch *batch, struct session *session,
                   const struct command_entry *command, shard_set shards);

/* ---- lending.c ---- */

/* Runs those of the shards that nobody else holds, up to the newest ticket. For a batch that
 * the worker has `published` in this turn, if any, it waits briefly for those that are held. */
void lending_run(struct worker *worker, shard_set shards, const struct batch *published);

/* ---- outlet.c ---- */

/* Sends a batch whose parts have all run on its way back. The caller still holds a shard of it. */
void outlet_accept(struct worker *worker, struct batch *batch);

/* Moves the outlet past finished batches, unless somebody else is doing so. */
void outlet_run(struct engine *engine);

/* ---- session.c: on the session's worker ---- */

/* Decides what the session does next. Call it whenever something that it may wait for happens. */
void session_review(struct session *session);

/* Keeps its next command waiting until a gate opens, and then has the worker's sessions try again.
 */
void session_postpone(struct session *session);
void sessions_retry(struct worker *worker);

/* Whether it must leave the observers of the order before it closes. */
static inline bool session_is_observer(const struct session *session)
{
    return session->subscriber || (session->marks & MARK_MONITOR);
}

void session_notice(struct session *session);
void session_deliver(const struct delivery *delivery);

bool session_needs_housekeeping(struct session *session);

/* Plans the cancelling or cleaning up that the session needs in place of commands, if any. */
bool session_plan_housekeeping(struct session *session, struct batch *batch);

/* ---- registry.c: on the session's worker ---- */

void registry_add(struct session *session);
void registry_remove(struct session *session);

/* Not while it has a share in flight. */
void registry_update_profile(struct session *session);

/* ---- statistics.c ---- */

/* Files the commands of a turn under the time, for their rate. */
void statistics_end_turn(struct worker *worker);

/* ---- job.c, snapshot.c and chores.c ---- */

void jobs_plan(struct worker *worker, struct batch *batch);

/* One slice of a running walk. */
void snapshot_advance(struct station *station, int64_t now_ms);

void chores_plan(struct worker *worker, struct batch *batch);

/* The shard's holder calls this after running it. */
void chores_schedule(struct engine *engine, unsigned shard_index);
