/* SHUTDOWN. */
#include "server.h"
#include "skerry/engine/gates.h"
#include "skerry/engine/scripting.h"

enum { NOSAVE = 1 << 0, SAVE = 1 << 1, NOW = 1 << 2, FORCE = 1 << 3, ABORT = 1 << 4 };

/* 0 for a word that is no option. */
static unsigned option_of(struct bytes word)
{
    static const char *const names[] = {"nosave", "save", "now", "force", "abort"};
    for (unsigned bit = 0; bit < COUNT_OF(names); bit++)
        if (bytes_is(word, names[bit]))
            return 1U << bit;
    return 0;
}

static bool parse_options(const struct call *call, unsigned *options)
{
    *options = 0;
    for (size_t i = 1; i < call->arg_count; i++) {
        unsigned option = option_of(call->args[i]);
        if (!option)
            return false;
        *options |= option;
    }
    if (*options & ABORT)
        return *options == ABORT;
    return !(*options & SAVE) || !(*options & NOSAVE);
}

/* It waits for the stop to fail. Otherwise clients take the closed connection for the answer. */
static void shutdown_command(struct call *call)
{
    struct server *server = server_of(call);
    unsigned options;
    uint64_t failed_before = server->failed_stops;
    if (!parse_options(call, &options)) {
        call_syntax_error(call);
        return;
    }
    if (options & ABORT) {
        reply_error(call->reply, "ERR No shutdown in progress.");
        return;
    }
    if (script_is_in_the_way(call)) {
        if (options & NOSAVE)
            server_exit_despite_script(server);
        gate_reply_error(call->engine, GATE_BUSY, call->reply);
        return;
    }
    if (!call_is_resumed(call, &failed_before)) {
        server->final_save = options & NOSAVE ? FINAL_SAVE_NEVER
                             : options & SAVE ? FINAL_SAVE_ALWAYS
                                              : FINAL_SAVE_BY_RULES;
        server->is_stop_forced = options & FORCE;
        server_request_stop(server);
    }
    if (server->failed_stops > failed_before ||
        !call_await(call, server->stop_failed, 0, failed_before))
        reply_error(call->reply, "ERR Errors trying to SHUTDOWN. Check logs.");
}

// clang-format off
static const struct command commands[] = {
    {"shutdown", shutdown_command, -1,
     ADMIN | NO_SCRIPT | WHILE_LOADING | WHILE_STALE | NO_MULTI | WHILE_BUSY | ALL_SHARDS |
         USES_SESSION | LOCAL_WHILE_BUSY,
     .since = "1.0.0", .syntax = "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
     .summary = "Saves if there are save rules, and stops the server without a reply."},
    {0},
};
// clang-format on

const struct command_family shutdown_family = {"server", 0, commands};
