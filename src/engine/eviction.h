/* Holds the server to maxmemory. Each worker compares the memory in use with the limit once a turn,
 * and that settles its *pressure* for the batch that it plans:
 *
 *     in use                          eviction step   commands that add data
 *     within the limit                no              run
 *     a little over                   yes             run
 *     far over                        yes             wait, and get a turn now and then
 *     over, with nothing to reclaim   no              get -OOM
 *
 * The step comes ahead of the batch's shares, on a shard that is drawn by how much it can give.
 * Without a limit, all this costs a load or two for each batch. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "skerry/base/compiler.h"
#include "skerry/engine/engine.h"

struct batch;
struct reply;
struct session;
struct station;

enum pressure { PRESSURE_NONE, PRESSURE_EVICTING, PRESSURE_BEHIND, PRESSURE_FULL };

/* What a shard could give up. Its holder writes this while there is a limit, after freeing
 * what it no longer offers. */
struct eviction_offer {
    _Atomic size_t candidates;
    _Atomic bool has_garbage;
    _Atomic int64_t warmth; /* of the last key that it evicted */
};

/* A worker's own. */
struct eviction_view {
    enum pressure pressure;
    unsigned shard;               /* for the next step */
    size_t next_turn_bytes;       /* while far over: commands that wait run once this is reached */
    const struct session *writer; /* while full: it has a write in the batch being planned */
};

struct eviction_totals {
    /* The setting, as of the end of the command that changed it. The last shard's holder stores it
     * after every shard's offer, so a planner that sees a new limit also sees what can go. */
    _Alignas(CACHE_LINE) _Atomic size_t limit_bytes;

    /* Any thread's. They order nothing. */
    _Alignas(CACHE_LINE) _Atomic size_t uncounted_bytes[UNCOUNTED_KINDS];
    _Atomic int64_t over_since_ms; /* 0 while within the limit */
    _Atomic int64_t over_ms;       /* of the periods that have ended */
};

/* Settles the worker's pressure. Returns whether a step is worth a batch even with nothing else to
 * do. */
bool eviction_review(struct worker *worker);

/* Whether the worker should take another turn before it sleeps. */
bool eviction_needs_turn(struct worker *worker);

/* Adds the step, if the last review called for one. */
void eviction_plan(struct worker *worker, struct batch *batch);

/* The shard's holder calls this after running it. */
void eviction_publish(struct station *station);

void eviction_refuse(struct reply *reply);

/* For INFO and CONFIG RESETSTAT. */
void eviction_read_times(const struct call *call, struct engine_statistics *statistics);
void eviction_reset_times(const struct call *call);
