#include "admit.h"

#include "skerry/base/log.h"
#include "skerry/engine/registry.h"
#include "transaction_internal.h"

enum { HTTP_WARNING_PAUSE_MS = 60 * 1000 };

static void refuse_unknown(const struct engine *engine, const struct bytes *args, size_t arg_count,
                           struct reply *reply)
{
    const struct command_entry *parent = command_table_find_renamed(engine->commands, args[0]);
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

/* A web page can make a browser send HTTP here, with commands for its body. The headers come first.
 */
static bool is_http(struct bytes name)
{
    return bytes_is(name, "post") || bytes_is(name, "host:");
}

static void drop_http_client(struct session *session)
{
    struct engine *engine = session->worker->engine;
    session->marks |= MARK_KILLED;
    session->is_quitting = true;
    int64_t now_ms = engine_now_ms(engine);
    if (now_ms - engine->http_warned_ms < HTTP_WARNING_PAUSE_MS)
        return;
    engine->http_warned_ms = now_ms;
    log_line(LOG_WARNING,
             "Possible SECURITY ATTACK detected: closed %.*s, which sent an HTTP request. A web "
             "page or proxy may be trying to run commands here",
             BYTES_PRINTF(session_address(session), QUOTED_MAX));
}

static bool may_debug(const struct session *session)
{
    return session_has_access(session,
                              (enum access)session->worker->engine->settings->debug_access);
}

static enum verdict pass_gates(struct session *session, const struct command_entry *command,
                               const struct bytes *args, struct reply *reply)
{
    const struct command *row = &command->row;
    if (session->is_replaying)
        return ADMITTED;
    const struct transaction *transaction = session->transaction;
    struct flag_summary flags = {request_flags(command, args), row->flags};
    if (transaction && (row->flags & RUNS_QUEUE)) {
        flags.any |= transaction->flags.any;
        flags.all &= transaction->flags.all;
    }
    bool is_only_queued = transaction && !(row->flags & NOT_QUEUED);
    bool may_postpone = !is_only_queued && !(session->marks & MARK_REPLICA);
    enum verdict verdict = gates_judge(session->worker->engine, flags, may_postpone, reply);
    return verdict == ADMITTED ? eviction_judge(session, flags.any, may_postpone, reply) : verdict;
}

enum verdict admit_slowly(struct session *session, const struct command_entry *command,
                          const struct bytes *args, size_t arg_count, struct reply *reply)
{
    if (!command && is_http(args[0]))
        drop_http_client(session);
    else if (!command)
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
        return pass_gates(session, command, args, reply);
    return REFUSED;
}
