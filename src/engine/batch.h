/* A batch: what one worker planned in one turn, and what came of it.
 *
 *     shares   | session A          | session B |
 *     steps    | GET | MGET | MGET  | PING | SET |     in the one order; a split command is
 *                 |     |      |       |      |        one step for each piece
 *     parts    shard 0: 0, 2    shard 1: 1, 4    local: 3
 *
 * The planning worker writes everything until it publishes the batch. Then each part's outputs
 * belong to the holder of that shard, until `unfinished_parts` reaches zero. Then the batch belongs
 * to the outlet, and at last to its worker again. */
#pragma once

#include "shard_set.h"
#include "skerry/engine/command.h"
#include "skerry/engine/session.h"
#include "skerry/store/shard.h"

/* A key that was hashed while planning. */
struct planned_key {
    struct bytes name;
    uint64_t hash;
    struct database *database;
    unsigned database_number, shard;
    struct entry_guess guess; /* written by the shard's holder, as it prefetches */
};

/* One run of a handler. */
struct step {
    const struct command_entry *command; /* NULL if the planner wrote the reply itself */
    struct session *session;             /* NULL for a chore or a job */
    struct bytes request;                /* the bytes it was read from; empty for a piece */
    uint32_t first_arg, arg_count;
    uint32_t first_key, key_count;
    /* The first step of its command or transaction. Blocked clients and pushes get their turn
     * between units, and a unit's effects are journaled as one. */
    uint32_t unit;
    uint32_t database;
    uint16_t piece_count; /* how many pieces its command has */
    uint8_t part;         /* where its outputs go */
    uint8_t job;          /* for the step that runs one of the batch's jobs */
    bool is_piece : 1;
    bool is_first_piece : 1;
    bool is_last_piece_in_part : 1;
    bool keeps_usage : 1;
    bool is_replayed : 1;
    bool is_tracked : 1;
    bool is_in_transaction : 1;
    bool resp3 : 1;
};

/* A split command as it was sent. */
struct split {
    uint32_t first_step;
    uint32_t first_arg, arg_count;
    uint64_t ticks; /* of all its pieces, once the batch is back */
};

/* How long a part's pieces of one command took. */
struct piece_time {
    uint32_t step; /* the last of them */
    uint64_t ticks;
};

/* What led to a delivery. A step's own handler is wave 0. When its unit ends, the blocked clients
 * of the keys that it changed are served in wave 1, those that they feed in wave 2, and so on. */
struct cause {
    uint32_t step;
    uint32_t wave;
};

/* Something for a session other than its own command's reply. */
struct delivery {
    struct session *session;
    struct blob *push; /* without its type byte and last line end; NULL: its waiter is answered */
    struct cause cause;
    uint64_t journal_offset; /* its batch's, filled in by the outlet */
    bool is_unsecured;       /* likewise */
    bool is_status;          /* the push is a monitor's line */
};

typedef VECTOR(struct delivery) delivery_list;

/* One command for the journal. Its bytes follow the previous one's in the part's `effect_bytes`. */
struct effect {
    uint32_t step;
    uint32_t database;
    size_t size;
};

struct part {
    _Alignas(CACHE_LINE) VECTOR(uint32_t) steps;

    struct reply reply;
    VECTOR(size_t) reply_ends; /* a mark after each of `steps` */
    delivery_list deliveries;
    VECTOR(struct effect) effects;
    struct buffer effect_bytes;
    VECTOR(struct piece_time) piece_times;

    size_t gathered_effects, gathered_bytes; /* by the journal */
    size_t collected;                        /* how many of `steps` */
};

enum journal_event_kind { JOURNAL_ATTACH, JOURNAL_CUT, JOURNAL_DETACH };

struct journal_event {
    struct journal_reader *reader;
    enum journal_event_kind kind;
    uint32_t step;
};

struct share {
    struct session *session; /* NULL once it has been collected early */
    uint32_t first_step, end_step;
};

struct batch {
    struct letter letter; /* brings it back to its worker */
    struct worker *worker;
    struct link flight_link; /* its worker's throughout */
    uint64_t ticket;
    int64_t now_ms;
    shard_set shards;         /* those with a part in it */
    shard_set joint_shards;   /* those that must meet to run theirs */
    uint32_t lead_step_count; /* chore, eviction and jobs, which come before the shares */
    bool has_chore;
    bool is_out_of_memory; /* as it was planned; this is what its scripts go by */
    bool was_observed;     /* the order had observers when its meeting began */

    /* Set by the outlet. */
    uint64_t journal_offset; /* where its effects end; 0 if it has none */
    uint64_t needed_offset;  /* what must be secured before it returns */
    bool is_unsecured;       /* it returns without that, because the journal has failed */
    struct link held_link;

    VECTOR(struct job *) jobs;
    VECTOR(struct journal_event) journal_events;
    VECTOR(struct share) shares;
    VECTOR(struct step) steps;
    VECTOR(struct split) splits;
    argument_list args;
    VECTOR(struct planned_key) keys;
    VECTOR(struct blob *) inputs; /* keeps the requests' bytes alive */
    delivery_list deliveries;     /* for this worker's sessions, in order */

    /* Each holder counts down with acquire and release, so the one that reaches zero has seen all
     * that the others wrote. */
    _Alignas(CACHE_LINE) _Atomic unsigned absent_shards; /* joint shards that have not arrived */
    _Atomic unsigned unfinished_parts;

    unsigned local_part; /* the index after the shards' parts */
    struct part parts[];
};

/* The step after the last of the unit that `step` belongs to. */
static inline uint32_t batch_end_of_unit(const struct batch *batch, uint32_t step)
{
    uint32_t unit = batch->steps.items[step].unit;
    while (step < batch->steps.count && batch->steps.items[step].unit == unit)
        step++;
    return step;
}

struct batch *batch_create(struct worker *worker, unsigned shard_count);
void batch_destroy(struct batch *batch);

/* The command that a piece belongs to. */
struct split *batch_split_at(const struct batch *batch, uint32_t step);

/* Empties it for reuse, keeping an ordinary amount of room. */
void batch_reset(struct batch *batch);

/* The same, keeping none. */
void batch_release_room(struct batch *batch);

/* Gives each session its replies and deliveries, and ends its share. */
void batch_collect(struct batch *batch);

/* The same for those shares of an unfinished batch that have only local steps. */
void batch_collect_local_shares(struct batch *batch);
