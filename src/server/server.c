#include "server.h"

#include <inttypes.h>

#include "crash.h"
#include "metrics.h"
#include "service.h"
#include "shutdown.h"
#include "skerry/base/clock.h"
#include "skerry/base/hex.h"
#include "skerry/base/keyhash.h"
#include "skerry/base/log.h"
#include "skerry/base/random.h"
#include "skerry/base/text_file.h"
#include "skerry/commands/families.h"

enum { QUICK_LOAD_US = 100 * 1000 };

struct command_table *server_create_commands(struct server *server)
{
    static const struct command_family *const families[] = {
        &config_family, &info_family, &shutdown_family, &debug_family, &memory_family,
    };
    struct command_table *table = command_table_create();
    commands_register(table);
    command_table_add(table, &migrate_family, server ? server->migrate_pool : NULL);
    for (size_t i = 0; i < COUNT_OF(families); i++)
        command_table_add(table, families[i], server);
    scripts_register(table, server ? server->scripts : NULL);
    acl_register(table, server ? server->acl : NULL);
    persistence_register(table, server ? server->persistence : NULL);
    replication_register(table, server ? server->replication : NULL);
    return table;
}

/* ---- Starting ---- */

static void choose_secrets(struct server *server)
{
    uint64_t seed;
    random_secure_bytes(&seed, sizeof seed);
    keyhash_seed(seed);

    unsigned char id[RUN_ID_DIGITS / 2];
    random_secure_bytes(id, sizeof id);
    hex_format(server->run_id, id, sizeof id);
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

static bool listen_on_tcp(struct server *server, int64_t port, struct tls *tls,
                          struct buffer *error)
{
    const struct config *config = &server->config;
    struct buffer copy = {0}, address = {0};
    struct bytes addresses = bytes_of(setting_text_copy(&config->bind, &copy));
    bool succeeded = true;
    while (succeeded && port != 0 && addresses.size > 0) {
        address.size = 0;
        buffer_append(&address, text_take_until(&addresses, ' '));
        succeeded = address.size == 0 ||
                    network_listen_tcp(server->network, buffer_text(&address), (int)port,
                                       (int)config->tcp_backlog, tls, error);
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
    server->tls = tls_create();
    if (!apply_settings(server, error) || !tls_configure(server->tls, &settings->tls, error))
        return false;
    server->network = network_create(settings, error);
    if (!server->network || !service_adopt_sockets(server->network, error))
        return false;
    server->has_adopted_sockets = network_listener_count(server->network) > 0;
    if (!server->has_adopted_sockets &&
        (!listen_on_tcp(server, settings->port, NULL, error) ||
         !listen_on_tcp(server, settings->tls.port, server->tls, error) ||
         !listen_on_unix_socket(server, error)))
        return false;
    if (network_listener_count(server->network) == 0)
        return FAILURE(error, "nothing to listen on: set 'port' and 'bind', or 'unixsocket'");

    server->acl = acl_create(settings);
    server->persistence = persistence_create(settings);
    server->replication = replication_create(settings, server->persistence, server->tls);
    server->migrate_pool = target_pool_create();
    server->scripts = scripts_create(settings, shutdown_despite_script, server);
    server->commands = server_create_commands(server);
    server_rename_commands(server);
    server->engine =
        engine_create(settings, server->commands, network_engine_host(server->network));
    engine_set_library_store(server->engine, scripts_library_store(server->scripts));
    server->stop_failed = condition_create(server->engine);
    replication_prepare(server->replication, server->engine);
    server->startup_bytes = memory_used();
    return acl_start(server->acl, server->engine, error) &&
           network_start(server->network, server->engine, error) && metrics_start(server, error);
}

/* After a quick load, the first client finds the data and no -LOADING. */
static bool observe_loading(void *context, uint64_t loaded_bytes, uint64_t total_bytes)
{
    struct server *server = context;
    if (clock_steady_us() - server->started_us > QUICK_LOAD_US) {
        network_begin_accepting(server->network);
        service_report_loading(server->service, loaded_bytes, total_bytes);
    }
    return !shutdown_is_pending();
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
}

static void log_ready(const struct config *config)
{
    struct buffer copy = {0};
    if (config->settings.port != 0 && *setting_text_copy(&config->bind, &copy))
        log_line(LOG_NOTICE, "Ready to accept connections on port %" PRId64 " of %s",
                 config->settings.port, buffer_text(&copy));
    if (config->settings.tls.port != 0 && *setting_text_copy(&config->bind, &copy))
        log_line(LOG_NOTICE, "Ready to accept connections with TLS on port %" PRId64 " of %s",
                 config->settings.tls.port, buffer_text(&copy));
    if (*setting_text_copy(&config->unix_socket, &copy))
        log_line(LOG_NOTICE, "Ready to accept connections at %s", buffer_text(&copy));
    buffer_free(&copy);
}

static bool load_and_serve(struct server *server, struct buffer *error)
{
    log_start(server);
    if (!service_watch(server->service, server->engine, error))
        return false;
    struct load_observer observer = {observe_loading, server};
    if (!persistence_start(server->persistence, server->engine, observer, error)) {
        if (!shutdown_is_pending())
            return false;
        log_line(LOG_NOTICE, "Asked to stop while loading");
        return true;
    }
    if (!replication_start(server->replication, error))
        return false;
    network_begin_accepting(server->network);
    metrics_note_ready(server->metrics);
    if (server->has_adopted_sockets)
        log_line(LOG_NOTICE, "Ready to accept connections on the sockets from systemd");
    else
        log_ready(&server->config);
    service_report_ready(server->service);
    while (!shutdown_wait(server))
        continue;
    return true;
}

bool server_run(struct server *server, struct buffer *error)
{
    server->service = service_begin(&server->config, error);
    if (!server->service)
        return false;
    crash_reports_enable();
    shutdown_take_signals(server);
    choose_secrets(server);
    server->started_us = clock_steady_us();

    bool has_served = start(server, error) && load_and_serve(server, error);
    service_report_stopping(server->service);
    if (server->replication)
        replication_stop(server->replication);
    metrics_stop(server->metrics);
    if (server->network)
        network_stop(server->network);
    metrics_destroy(server->metrics);
    if (server->persistence && !persistence_destroy(server->persistence) && has_served)
        has_served = FAILURE(error, "the last changes could not be written to the AOF");
    if (server->replication)
        replication_destroy(server->replication);
    if (server->engine) {
        condition_destroy(server->stop_failed);
        engine_destroy(server->engine);
    }
    if (server->scripts)
        scripts_destroy(server->scripts);
    if (server->acl)
        acl_destroy(server->acl);
    if (server->commands)
        command_table_destroy(server->commands);
    target_pool_destroy(server->migrate_pool);
    if (server->network)
        network_destroy(server->network);
    tls_destroy(server->tls);
    service_end(server->service);
    if (has_served)
        log_line(LOG_NOTICE, "Stopped");
    return has_served;
}
