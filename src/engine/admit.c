#include "admit.h"

#include "transaction_internal.h"

/* How much of a client's text an error repeats. */
enum { QUOTED_MAX = 128 };

static void refuse_unknown(const struct engine *engine, const struct bytes *args, size_t arg_count,
                           struct reply *reply)
{
    const struct command_entry *parent = command_table_find(engine->commands, args[0]);
    if (parent) {
        reply_errorf(reply, "ERR unknown subcommand '%.*s'. Try %s HELP.",
                     BYTES_PRINTF(args[1], QUOTED_MAX), parent->capitals);
        return;
    }
    struct buffer quoted = {0};
    for (size_t i = 1; i < arg_count && quoted.size < QUOTED_MAX; i++)
        buffer_printf(&quoted, "'%.*s' ", BYTES_PRINTF(args[i], QUOTED_MAX - quoted.size));
    reply_errorf(reply, "ERR unknown command '%.*s', with args beginning with: %s",
                 BYTES_PRINTF(args[0], QUOTED_MAX), buffer_text(&quoted));
    buffer_free(&quoted);
}

static bool may_debug(const struct session *session)
{
    return session_has_access(session,
                              (enum access)session->worker->engine->settings->debug_access);
}

static enum verdict pass_gates(struct session *session, const struct command *row,
                               struct reply *reply)
{
    if (session->is_replaying)
        return ADMITTED;
    const struct transaction *transaction = session->transaction;
    struct flag_summary flags = {row->flags, row->flags};
    if (transaction && (row->flags & RUNS_QUEUE)) {
        flags.any |= transaction->flags.any;
        flags.all &= transaction->flags.all;
    }
    bool is_only_queued = transaction && !(row->flags & NOT_QUEUED);
    enum verdict verdict = gates_judge(session->worker->engine, flags, !is_only_queued, reply);
    return verdict == ADMITTED ? eviction_judge(session, flags.any, !is_only_queued, reply)
                               : verdict;
}

enum verdict admit_slowly(struct session *session, const struct command_entry *command,
                          const struct bytes *args, size_t arg_count, struct reply *reply)
{
    if (!command)
        refuse_unknown(session->worker->engine, args, arg_count, reply);
    else if (!command_accepts(&command->row, arg_count))
        reply_errorf(reply, "ERR wrong number of arguments for '%s' command", command->name.data);
    else if ((command->row.flags & DEBUGS) && !may_debug(session))
        reply_error(reply, "ERR DEBUG command not allowed. If the enable-debug-command option is "
                           "set to \"local\", you can run it from a local connection, otherwise "
                           "you need to set this option in the configuration file, and then "
                           "restart the server.");
    else if (!guard_allows(session, (struct attempt){command, args, arg_count}, OCCASION_REQUEST,
                           reply))
        return REFUSED;
    else if (session->transaction && (command->row.flags & NO_MULTI))
        reply_error(reply, "ERR Command not allowed inside a transaction");
    else if (session->subscriber && !session->resp3 && !(command->row.flags & WHILE_SUBSCRIBED))
        reply_errorf(reply,
                     "ERR Can't execute '%s': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT "
                     "/ RESET are allowed in this context",
                     command->name.data);
    else
        return pass_gates(session, &command->row, reply);
    return REFUSED;
}
