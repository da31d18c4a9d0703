#include "skerry/engine/scripting.h"

#include "admit.h"
#include "run.h"

/* The gates that the script has passed or has closed itself do not apply, and nothing can wait. */
static bool pass_gates(struct call *call, uint32_t flags, struct reply *reply)
{
    if (UNLIKELY(call->run->batch->is_out_of_memory) && (flags & GROWS) &&
        !call->session->is_replaying) {
        eviction_refuse(reply);
        return false;
    }
    if (LIKELY(!atomic_load(&call->engine->closed_gates)) || call->session->is_replaying)
        return true;
    struct flag_summary summary = {flags, flags | WHILE_BUSY | WHILE_LOADING};
    return gates_judge(call->engine, summary, false, reply) == ADMITTED;
}

bool script_admit(struct call *call, const struct script_terms *terms)
{
    if (!terms->has_flags)
        return pass_gates(call, 0, call->reply);
    uint32_t flags = terms->allows_stale ? WHILE_STALE : 0;
    if (!terms->is_read_only)
        flags |= terms->allows_oom ? WRITES : WRITES | GROWS;
    return pass_gates(call, flags, call->reply);
}

static bool is_for_scripts(const struct engine *engine, const struct command *row)
{
    return !(row->flags & NO_SCRIPT) || ((row->flags & DEBUGS) && engine->scripts_may_debug);
}

/* A command's flags as the gates should see them. */
static uint32_t judged_flags(const struct script_terms *terms, uint32_t flags)
{
    if (terms->has_written)
        return (flags & ~(uint32_t)(WRITES | GROWS)) | WHILE_STALE;
    return terms->has_flags ? flags & ~(uint32_t)GROWS : flags;
}

const struct command_entry *script_admit_command(struct call *call,
                                                 const struct script_terms *terms,
                                                 const struct bytes *args, size_t arg_count,
                                                 struct reply *reply)
{
    const struct command_entry *command =
        command_table_resolve(call->engine->commands, args, arg_count);
    size_t mark = reply_mark(reply);
    if (UNLIKELY(!command))
        reply_error(reply, "ERR Unknown Redis command called from script");
    else if (UNLIKELY(!command_accepts(&command->row, arg_count)))
        reply_error(reply, "ERR Wrong number of args calling Redis command from script");
    else if (UNLIKELY(!is_for_scripts(call->engine, &command->row)))
        reply_error(reply, "ERR This Redis command is not allowed from script");
    else if (!guard_allows(call->session, (struct attempt){command, args, arg_count},
                           OCCASION_SCRIPT, reply))
        return NULL;
    else if (terms->is_read_only && (command->row.flags & (WRITES | MAY_REPLICATE)))
        reply_error(reply, "ERR Write commands are not allowed from read-only scripts.");
    else if (UNLIKELY(terms->allows_stale) && !(command->row.flags & WHILE_STALE) &&
             gate_is_closed(call->engine, GATE_STALE))
        reply_error(reply, "ERR Can not execute the command on a stale replica");
    else if (pass_gates(call, judged_flags(terms, command->row.flags), reply))
        return command;
    meters_count_refusal(call->run->worker, command, reply, mark);
    call->run->has_nested_failure = true;
    return NULL;
}

enum permission script_check_permission(struct call *call, const struct bytes *args,
                                        size_t arg_count)
{
    struct attempt attempt = {command_table_resolve(call->engine->commands, args, arg_count), args,
                              arg_count};
    if (!attempt.command)
        return PERMISSION_NO_SUCH_COMMAND;
    bool is_granted = command_accepts(&attempt.command->row, arg_count) &&
                      guard_allows(call->session, attempt, OCCASION_QUESTION, NULL);
    return is_granted ? PERMISSION_GRANTED : PERMISSION_DENIED;
}

void script_allow_debug(struct call *call, bool is_allowed)
{
    INVARIANT(run_scope(call) == call->engine->all_shards);
    call->engine->scripts_may_debug = is_allowed;
}

bool script_serve_others(struct call *call)
{
    struct worker *worker = call->run->worker;
    struct engine *engine = call->engine;
    INVARIANT(run_scope(call) == engine->all_shards && gate_is_closed(engine, GATE_BUSY));
    /* Batches that this thread finished just before the script may still wait for the outlet. */
    lending_run(worker, 0, NULL);
    engine->host.pump(engine->host.context, worker->index);
    return !worker->is_stopping;
}

bool script_is_in_the_way(const struct call *call)
{
    return call->run->held == 0;
}
