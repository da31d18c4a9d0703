/* SHUTDOWN. */
#include "server.h"
#include "skerry/engine/session.h"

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

static void shutdown_command(struct call *call)
{
    unsigned options;
    if (!parse_options(call, &options)) {
        call_syntax_error(call);
    } else if (options & ABORT) {
        reply_error(call->reply, "ERR No shutdown in progress.");
    } else if ((options & SAVE) && !(options & FORCE)) {
        reply_error(call->reply, "ERR Errors trying to SHUTDOWN. Snapshots are not supported.");
    } else {
        /* Clients take the closed connection for the answer. */
        session_quit(call);
        server_request_stop(server_of(call));
    }
}

// clang-format off
static const struct command commands[] = {
    {"shutdown", shutdown_command, -1,
     ADMIN | NO_SCRIPT | WHILE_LOADING | WHILE_STALE | NO_MULTI | WHILE_BUSY | ALL_SHARDS |
         USES_SESSION,
     .since = "1.0.0", .syntax = "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
     .summary = "Finishes the work in flight and stops the server, without a reply.",
     .difference = "There are no snapshots, so SAVE is refused unless FORCE comes with it."},
    {0},
};
// clang-format on

const struct command_family shutdown_family = {"server", 0, commands};
