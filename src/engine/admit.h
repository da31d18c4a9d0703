/* The checks that a request passes before it is routed or queued. */
#pragma once

#include "guard_internal.h"

enum verdict {
    ADMITTED,
    REFUSED,   /* with an error in the reply */
    POSTPONED, /* a gate makes it wait */
};

/* The flags of one command, or of all that a transaction will run. */
struct flag_summary {
    uint32_t any, all;
};

/* The row's flags, as they hold for one request. */
static inline uint32_t request_flags(const struct command_entry *command, const struct bytes *args)
{
    const struct command *row = &command->row;
    bool only_reads = row->only_reads && row->only_reads(command->context, args);
    return only_reads ? row->flags & ~(uint32_t)MAY_REPLICATE : row->flags;
}

enum verdict gates_judge(struct engine *engine, struct flag_summary flags, bool may_postpone,
                         struct reply *reply);

/* Whether some gate makes writes wait. */
bool gates_postpone_writes(struct engine *engine);

/* Like a gate that the session's worker keeps for itself: see eviction.h. */
enum verdict eviction_judge(struct session *session, uint32_t flags, bool may_postpone,
                            struct reply *reply);

/* Decides whether the session may send this now. `command` may be NULL. */
enum verdict admit_slowly(struct session *session, const struct command_entry *command,
                          const struct bytes *args, size_t arg_count, struct reply *reply);

static inline enum verdict admit(struct engine *engine, struct session *session,
                                 const struct command_entry *command, const struct bytes *args,
                                 size_t arg_count, struct reply *reply)
{
    if (LIKELY(command && command_accepts(&command->row, arg_count) && !session->subscriber &&
               !(command->row.flags & (NO_MULTI | DEBUGS)) && !atomic_load(&engine->closed_gates) &&
               session->worker->eviction.pressure < PRESSURE_BEHIND &&
               guard_has_cleared(engine, session)))
        return ADMITTED;
    return admit_slowly(session, command, args, arg_count, reply);
}
