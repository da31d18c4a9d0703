/* Running steps: the state behind a handler's `struct call`. */
#pragma once

#include "internal.h"
#include "skerry/store/interest.h"
#include "skerry/store/usage.h"

/* A key with blocked clients that the current unit changed. */
struct ready_key {
    struct interest *interest;
    struct cause cause; /* of serving them */
};

/* A changed key that a session which tracks by broadcast is to hear of. */
struct broadcast_key {
    uint64_t session_id;
    struct blob *prefix, *name;
};

struct run {
    struct worker *worker; /* whose thread this is */
    struct batch *batch;
    shard_set held;
    struct usage_clock usage; /* the batch's time, as entries record it */

    const struct step *step;
    /* Handlers mostly open keys in the order they were planned, which saves hashing them again. */
    const struct planned_key *next_key, *end_key;

    /* About the handler that is running. */
    bool has_changed;
    bool has_journaled;
    bool has_nested_failure; /* the last command that it ran answered with an error */
    bool may_block;
    bool is_tracked; /* the keys that it reads are remembered */
    unsigned effect_database;
    struct waiter *serving; /* the blocked client that it is being run again for */

    VECTOR(struct ready_key) ready;

    /* What tracking has left for the end of this unit. */
    bool has_unit_news;
    bool has_flushed;
    VECTOR(struct broadcast_key) broadcasts;
    struct cause serving_cause; /* zeroed unless those are being served */
};

static inline void run_tally(struct run *run, enum tally tally, uint64_t amount)
{
    counter_add(&run->worker->tallies[tally], amount);
}

static inline uint32_t run_step_index(const struct run *run)
{
    return (uint32_t)(run->step - run->batch->steps.items);
}

static inline struct cause run_cause(const struct run *run)
{
    return run->serving_cause.wave > 0 ? run->serving_cause : (struct cause){run_step_index(run)};
}

static inline struct part *run_part(const struct run *run)
{
    return &run->batch->parts[run->step->part];
}

/* Where the deliveries of what is running go. */
static inline delivery_list *run_deliveries(const struct run *run)
{
    return &run->batch->parts[run->batch->steps.items[run_cause(run).step].part].deliveries;
}

/* The shards that a whole-database command covers. */
static inline shard_set run_scope(const struct call *call)
{
    const struct run *run = call->run;
    shard_set scope = run->step->is_piece ? shard_bit(run->step->part) : call->engine->all_shards;
    INVARIANT((run->held & scope) == scope);
    return scope;
}

static inline struct database *run_database(const struct call *call, unsigned shard,
                                            unsigned number)
{
    return &call->engine->stations[shard].shard.databases[number];
}

static inline unsigned database_number(const struct database *database)
{
    return (unsigned)(database - database->shard->databases);
}

/* ---- run.c ---- */

/* Runs the listed steps of a batch, in order, with the shards that the caller holds. */
void run_steps(struct worker *worker, struct batch *batch, shard_set held, const uint32_t *steps,
               size_t count);

/* Runs a handler inside the current step. `call` is complete; `request` may be empty. */
void run_nested(struct call *call, struct bytes request);

/* Queues a push, and takes over the reference to it; or NULL for the answer to a waiter. */
struct delivery *run_deliver(struct run *run, struct session *session, struct blob *push);

/* Journals a command in the given database, beside whatever the running handler journals. */
void run_add_effect(struct run *run, unsigned database, const struct bytes *args, size_t arg_count);

/* ---- door.c ---- */

/* Opens a key in a database that is held, expiring what is due in it, with no other side effect. */
void door_open(struct call *call, struct database *database, struct bytes name, uint64_t hash,
               struct key *key);

/* The same, for a key in the call's database. */
void door_open_named(struct call *call, struct bytes name, struct key *key);

/* Removes an open key that is past its deadline, or as many expired fields as `budget` allows. */
void door_expire(struct call *call, struct key *key, size_t *budget);

/* Removes an open key to make room. */
void door_evict(struct call *call, struct key *key);

/* Which watches a change breaks. */
enum change {
    CHANGE_PLAIN, /* all */
    CHANGE_QUIET, /* none */
    /* Those that found the key. To the others it never existed: SWAPDB brought it, expired. */
    CHANGE_VANISHING,
};

/* Tells a key's watchers and its blocked clients that it changed. */
void door_signal(struct run *run, struct interest *interest, enum change change);
