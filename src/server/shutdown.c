#include "shutdown.h"

#include <signal.h>
#include <unistd.h>

#include "skerry/base/log.h"
#include "skerry/engine/gates.h"
#include "skerry/engine/scripting.h"

/* ---- Signals ----
 *
 * No handler ever runs. Every thread blocks the signals that stop the server, and the main thread
 * takes them with sigwaitinfo. One that comes during start-up waits its turn. */

static sigset_t stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    return signals;
}

void shutdown_take_signals(struct server *server)
{
    server->main_thread = pthread_self();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN); /* a file size limit is then a write error, like a full disk */
    sigset_t signals = stop_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

static void request_stop(struct server *server)
{
    pthread_sigqueue(server->main_thread, SIGTERM, (union sigval){.sival_ptr = server});
}

void shutdown_despite_script(void *context)
{
    struct server *server = context;
    persistence_sync_for_exit(server->persistence);
    log_line(LOG_WARNING, "Stopped without saving, because a script is still running");
    _exit(0);
}

bool shutdown_is_pending(void)
{
    sigset_t pending;
    sigpending(&pending);
    return sigismember(&pending, SIGINT) || sigismember(&pending, SIGTERM);
}

static enum final_save final_save_for(const struct config *config, int signal_number)
{
    int64_t choice = signal_number == SIGINT ? config->save_on_sigint : config->save_on_sigterm;
    if (choice == SIGNAL_SAVE_DEFAULT)
        return FINAL_SAVE_BY_RULES;
    return choice == SIGNAL_SAVE ? FINAL_SAVE_ALWAYS : FINAL_SAVE_NEVER;
}

bool shutdown_wait(struct server *server)
{
    sigset_t signals = stop_signals();
    siginfo_t received;
    while (sigwaitinfo(&signals, &received) < 0)
        continue;
    bool is_command = received.si_code == SI_QUEUE && received.si_value.sival_ptr == server;
    const char *signal_name = received.si_signo == SIGINT ? "SIGINT" : "SIGTERM";
    log_line(LOG_NOTICE, "Received %s: finishing the work in flight",
             is_command ? "SHUTDOWN" : signal_name);

    /* While a busy script holds this up, clients can still connect and end it. */
    jobs_wait_for_planned(server->engine);

    enum final_save final_save =
        is_command ? server->final_save : final_save_for(&server->config, received.si_signo);
    if (persistence_prepare_to_stop(server->persistence, final_save))
        return true;
    if (is_command && server->is_stop_forced)
        return persistence_prepare_to_stop(server->persistence, FINAL_SAVE_NEVER);
    log_line(LOG_WARNING,
             "Not stopping, because the data is not saved. SHUTDOWN NOSAVE stops anyway");
    server->failed_stops++;
    condition_signal(server->stop_failed);
    return false;
}

/* ---- SHUTDOWN ---- */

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
            shutdown_despite_script(server);
        gate_reply_error(call->engine, GATE_BUSY, call->reply);
        return;
    }
    if (!call_is_resumed(call, &failed_before)) {
        server->final_save = options & NOSAVE ? FINAL_SAVE_NEVER
                             : options & SAVE ? FINAL_SAVE_ALWAYS
                                              : FINAL_SAVE_BY_RULES;
        server->is_stop_forced = options & FORCE;
        request_stop(server);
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
