#include "server.h"

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>

#include "failure.h"
#include "skerry/base/clock.h"
#include "skerry/base/keyhash.h"
#include "skerry/base/log.h"
#include "skerry/base/random.h"
#include "skerry/commands/families.h"
#include "text_file.h"

struct command_table *server_create_commands(struct server *server)
{
    static const struct command_family *const families[] = {
        &config_family,
        &info_family,
        &shutdown_family,
        &debug_family,
    };
    struct command_table *table = command_table_create();
    commands_register(table);
    for (size_t i = 0; i < COUNT_OF(families); i++)
        command_table_add(table, families[i], server);
    return table;
}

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

static void take_over_signals(struct server *server)
{
    server->main_thread = pthread_self();
    signal(SIGPIPE, SIG_IGN);
    signal(SIGHUP, SIG_IGN);
    sigset_t signals = stop_signals();
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

void server_request_stop(struct server *server)
{
    pthread_sigqueue(server->main_thread, SIGTERM, (union sigval){.sival_ptr = server});
}

/* Returns what asked for it. */
static const char *wait_for_stop(const struct server *server)
{
    sigset_t signals = stop_signals();
    siginfo_t received;
    while (sigwaitinfo(&signals, &received) < 0)
        continue;
    if (received.si_code == SI_QUEUE && received.si_value.sival_ptr == server)
        return "SHUTDOWN";
    return received.si_signo == SIGINT ? "SIGINT" : "SIGTERM";
}

/* ---- Starting ---- */

static void choose_secrets(struct server *server)
{
    uint64_t seed;
    random_secure_bytes(&seed, sizeof seed);
    keyhash_seed(seed);

    unsigned char id[RUN_ID_DIGITS / 2];
    random_secure_bytes(id, sizeof id);
    for (size_t i = 0; i < sizeof id; i++)
        snprintf(&server->run_id[2 * i], 3, "%02x", id[i]);
}

static bool apply_settings(struct server *server, struct buffer *error)
{
    struct buffer reason = {0}, value = {0};
    struct setting_cursor cursor = {0};
    const struct setting *setting;
    while ((setting = setting_next(&cursor)) &&
           (!setting->apply || setting->apply(server, &reason)))
        continue;
    if (setting) {
        config_format(&server->config, setting, &value);
        buffer_printf(error, "cannot use '%s' for '%s': %s", buffer_text(&value), setting->name,
                      buffer_text(&reason));
    }
    buffer_free(&reason);
    buffer_free(&value);
    server->is_configured = !setting;
    return server->is_configured;
}

static bool listen_on_tcp(struct server *server, struct buffer *error)
{
    const struct config *config = &server->config;
    struct buffer copy = {0}, address = {0};
    struct bytes addresses = bytes_of(setting_text_copy(&config->bind, &copy));
    bool succeeded = true;
    while (succeeded && config->port != 0 && addresses.size > 0) {
        address.size = 0;
        buffer_append(&address, text_take_until(&addresses, ' '));
        succeeded = address.size == 0 ||
                    network_listen_tcp(server->network, buffer_text(&address), (int)config->port,
                                       (int)config->tcp_backlog, error);
    }
    buffer_free(&copy);
    buffer_free(&address);
    return succeeded;
}

static bool listen_on_unix_socket(struct server *server, struct buffer *error)
{
    const struct config *config = &server->config;
    struct buffer copy = {0};
    const char *path = setting_text_copy(&config->unix_socket, &copy);
    bool succeeded = !*path || network_listen_unix(server->network, path,
                                                   (unsigned)config->unix_socket_permissions,
                                                   (int)config->tcp_backlog, error);
    buffer_free(&copy);
    return succeeded;
}

static bool start(struct server *server, struct buffer *error)
{
    const struct settings *settings = &server->config.settings;
    if (!apply_settings(server, error))
        return false;
    server->network = network_create(settings, error);
    if (!server->network || !listen_on_tcp(server, error) || !listen_on_unix_socket(server, error))
        return false;
    if (network_listener_count(server->network) == 0)
        return FAILURE(error, "nothing to listen on: set 'port' and 'bind', or 'unixsocket'");

    server->commands = server_create_commands(server);
    server->engine =
        engine_create(settings, server->commands, network_engine_host(server->network));
    return network_start(server->network, server->engine, error);
}

/* ---- What the log says at start-up ---- */

static void log_settings_without_effect(const struct config *config)
{
    struct buffer names = {0}, value = {0};
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));) {
        if (!(setting->flags & NO_EFFECT))
            continue;
        value.size = 0;
        config_format(config, setting, &value);
        if (!bytes_equal(buffer_bytes(&value), bytes_of(setting->default_text)))
            buffer_printf(&names, " %s", setting->name);
    }
    if (names.size > 0)
        log_line(LOG_NOTICE, "These settings tune only Redis's internals and have no effect:%s",
                 buffer_text(&names));
    buffer_free(&names);
    buffer_free(&value);
}

static void log_start(const struct server *server)
{
    const struct config *config = &server->config;
    int64_t threads = config->settings.threads;
    log_line(LOG_NOTICE, "Skerry %s started with %" PRId64 " thread%s on %s", SKERRY_VERSION,
             threads, threads == 1 ? "" : "s", network_backend_name(server->network));
    log_settings_without_effect(config);

    struct buffer copy = {0};
    if (config->port != 0 && *setting_text_copy(&config->bind, &copy))
        log_line(LOG_NOTICE, "Ready to accept connections on port %" PRId64 " of %s", config->port,
                 buffer_text(&copy));
    if (*setting_text_copy(&config->unix_socket, &copy))
        log_line(LOG_NOTICE, "Ready to accept connections at %s", buffer_text(&copy));
    buffer_free(&copy);
}

bool server_run(struct server *server, struct buffer *error)
{
    take_over_signals(server);
    choose_secrets(server);
    server->started_us = clock_steady_us();

    bool has_started = start(server, error);
    if (has_started) {
        log_start(server);
        log_line(LOG_NOTICE, "Received %s: finishing the work in flight", wait_for_stop(server));
        network_stop(server->network);
    }

    if (server->engine)
        engine_destroy(server->engine);
    if (server->commands)
        command_table_destroy(server->commands);
    if (server->network)
        network_destroy(server->network);
    if (has_started)
        log_line(LOG_NOTICE, "Stopped");
    return has_started;
}
