#include "skerry/engine/gates.h"

#include <stdio.h>

#include "admit.h"

/* A gate stops the commands that have any of `stops`, or all if that is 0, except those that have
 * `spares`. */
static const struct {
    uint32_t stops, spares;
    bool postpones;
} rules[GATE_COUNT] = {
    [GATE_BUSY] = {.spares = WHILE_BUSY},
    [GATE_SLOW_SCRIPT] = {.postpones = true},
    [GATE_JOURNAL_FAILED] = {.stops = WRITES},
    [GATE_SAVE_FAILED] = {.stops = WRITES},
    [GATE_TOO_FEW_REPLICAS] = {.stops = WRITES},
    [GATE_READ_ONLY] = {.stops = WRITES},
    [GATE_STALE] = {.spares = WHILE_STALE},
    [GATE_LOADING] = {.spares = WHILE_LOADING},
    [GATE_SNAPSHOT_BEHIND] = {.stops = WRITES | MAY_REPLICATE, .postpones = true},
    [GATE_CHANGING_ROLE] = {.stops = WRITES | MAY_REPLICATE, .postpones = true},
    [GATE_SHUTTING_DOWN] = {.stops = WRITES | MAY_REPLICATE, .postpones = true},
    [GATE_WRITES_PAUSED] = {.stops = WRITES | MAY_REPLICATE, .postpones = true},
    [GATE_ALL_PAUSED] = {.postpones = true},
};

static void offer_retries(struct engine *engine)
{
    for (unsigned i = 0; i < engine->shard_count; i++)
        worker_offer_retry(&engine->workers[i]);
}

void gate_close(struct engine *engine, enum gate gate, const char *error)
{
    INVARIANT(rules[gate].postpones == !error);
    if (error) {
        pthread_mutex_lock(&engine->registry_lock);
        snprintf(engine->gate_errors[gate], GATE_ERROR_MAX, "%s", error);
        pthread_mutex_unlock(&engine->registry_lock);
    }
    atomic_fetch_or(&engine->closed_gates, 1U << gate);
    /* This gate also changes how the workers plan. */
    if (gate == GATE_BUSY)
        offer_retries(engine);
}

void gate_open(struct engine *engine, enum gate gate)
{
    bool was_closed = atomic_fetch_and(&engine->closed_gates, ~(1U << gate)) & 1U << gate;
    if (was_closed && (rules[gate].postpones || gate == GATE_BUSY))
        offer_retries(engine);
}

bool gate_is_closed(struct engine *engine, enum gate gate)
{
    return atomic_load(&engine->closed_gates) & 1U << gate;
}

void gate_reply_error(struct engine *engine, enum gate gate, struct reply *reply)
{
    pthread_mutex_lock(&engine->registry_lock);
    reply_error(reply, engine->gate_errors[gate]);
    pthread_mutex_unlock(&engine->registry_lock);
}

enum verdict gates_judge(struct engine *engine, struct flag_summary flags, bool may_postpone,
                         struct reply *reply)
{
    for (uint32_t closed = atomic_load(&engine->closed_gates); closed; closed &= closed - 1) {
        enum gate gate = (enum gate)__builtin_ctz(closed);
        if ((rules[gate].stops && !(flags.any & rules[gate].stops)) ||
            (flags.all & rules[gate].spares))
            continue;
        if (!rules[gate].postpones) {
            gate_reply_error(engine, gate, reply);
            return REFUSED;
        }
        if (may_postpone)
            return POSTPONED;
    }
    return ADMITTED;
}

bool gates_postpone_writes(struct engine *engine)
{
    for (uint32_t closed = atomic_load(&engine->closed_gates); closed; closed &= closed - 1)
        if (rules[__builtin_ctz(closed)].postpones)
            return true;
    return false;
}
