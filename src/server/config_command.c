/* CONFIG. */
#include "config_rewrite.h"
#include "server.h"
#include "skerry/base/glob.h"
#include "skerry/base/log.h"
#include "skerry/engine/session.h"
#include "skerry/engine/tracking.h"

/* ---- GET ---- */

/* Replies with the setting if an argument matches `name`, and returns whether one did. As in Redis,
 * a name that is asked for in full comes back in the client's letter case. */
static bool reply_if_wanted(struct call *call, const struct setting *setting, const char *name)
{
    for (size_t i = 2; name && i < call->arg_count; i++) {
        if (!glob_match_any_case(call->args[i], bytes_of(name)))
            continue;
        struct buffer value = {0};
        config_format(&server_of(call)->config, setting, &value);
        reply_bulk(call->reply, bytes_is(call->args[i], name) ? call->args[i] : bytes_of(name));
        reply_bulk(call->reply, buffer_bytes(&value));
        buffer_free(&value);
        return true;
    }
    return false;
}

static void config_get(struct call *call)
{
    size_t mark = reply_mark(call->reply), count = 0;
    struct setting_cursor cursor = {0};
    for (const struct setting *setting; (setting = setting_next(&cursor));) {
        if (setting->flags & DECLARES)
            continue;
        count += reply_if_wanted(call, setting, setting->name);
        count += reply_if_wanted(call, setting, setting->alias);
    }
    reply_map_at(call->reply, mark, count);
}

/* ---- SET ---- */

struct change {
    const struct setting *setting;
    struct bytes name, value;
    struct buffer old_value;
};

typedef VECTOR(struct change) change_list;

static bool refuse(struct call *call, struct bytes name, const char *reason)
{
    reply_errorf(call->reply, "ERR CONFIG SET failed (possibly related to argument '%.*s') - %s",
                 BYTES_PRINTF(name, QUOTED_MAX), reason);
    return false;
}

/* The table's spelling of the name or alias that the client used. */
static const char *known_name(const struct change *change)
{
    const struct setting *setting = change->setting;
    return bytes_is(change->name, setting->name) ? setting->name : setting->alias;
}

static bool add_change(struct call *call, change_list *changes, struct bytes name,
                       struct bytes value)
{
    const struct config *config = &server_of(call)->config;
    struct change change = {setting_find(name), name, value};
    if (!change.setting) {
        reply_errorf(call->reply,
                     "ERR Unknown option or number of arguments for CONFIG SET - '%.*s'",
                     BYTES_PRINTF(name, QUOTED_MAX));
        return false;
    }
    if (change.setting->flags & START_ONLY)
        return refuse(call, name, "can't set immutable config");
    if ((change.setting->flags & PROTECTED) &&
        !session_has_access(call->session, (enum access)config->protected_configs_access))
        return refuse(call, name, "can't set protected config");
    for (size_t i = 0; i < changes->count; i++)
        if (bytes_is(name, known_name(&changes->items[i])))
            return refuse(call, name, "duplicate parameter");

    config_format(config, change.setting, &change.old_value);
    *VECTOR_PUSH(changes) = change;
    return true;
}

/* Both return the change that failed, or NULL. */

static const struct change *store_all(struct config *config, const change_list *changes,
                                      struct buffer *reason)
{
    for (size_t i = 0; i < changes->count; i++)
        if (!config_store(config, changes->items[i].setting, changes->items[i].value, reason))
            return &changes->items[i];
    return NULL;
}

static const struct change *apply_all(struct server *server, const change_list *changes,
                                      struct buffer *reason)
{
    for (size_t i = 0; i < changes->count; i++) {
        const struct setting *setting = changes->items[i].setting;
        if (setting->apply && !setting->apply(server, reason))
            return &changes->items[i];
    }
    return NULL;
}

static void take_back(struct server *server, const change_list *changes)
{
    struct buffer reason = {0};
    for (size_t i = 0; i < changes->count; i++) {
        const struct change *change = &changes->items[i];
        INVARIANT(config_store(&server->config, change->setting, buffer_bytes(&change->old_value),
                               &reason));
    }
    const struct change *failed = apply_all(server, changes, &reason);
    if (failed)
        log_line(LOG_WARNING, "Cannot restore '%s' after a failed CONFIG SET: %s",
                 failed->setting->name, buffer_text(&reason));
    buffer_free(&reason);
}

static void commit_all(struct server *server, const change_list *changes)
{
    for (size_t i = 0; i < changes->count; i++) {
        const struct change *change = &changes->items[i];
        if (change->setting->commit &&
            !bytes_equal(change->value, buffer_bytes(&change->old_value)))
            change->setting->commit(server);
    }
}

static void make_changes(struct call *call, const change_list *changes)
{
    struct server *server = server_of(call);
    struct buffer reason = {0};

    /* Workers read settings between commands, so a bad value is caught before any is stored. */
    struct config trial = {0};
    const struct change *failed = store_all(&trial, changes, &reason);
    config_free(&trial);

    if (!failed) {
        INVARIANT(!store_all(&server->config, changes, &reason));
        failed = apply_all(server, changes, &reason);
        if (failed)
            take_back(server, changes);
        else
            commit_all(server, changes);
        tracking_enforce_limit(call);
    }
    if (failed)
        refuse(call, bytes_of(known_name(failed)), buffer_text(&reason));
    else
        reply_ok(call->reply);
    buffer_free(&reason);
}

static void config_set(struct call *call)
{
    if (call->arg_count % 2 != 0) {
        call_syntax_error(call);
        return;
    }
    change_list changes = {0};
    bool is_valid = true;
    for (size_t i = 2; is_valid && i < call->arg_count; i += 2)
        is_valid = add_change(call, &changes, call->args[i], call->args[i + 1]);
    if (is_valid)
        make_changes(call, &changes);

    for (size_t i = 0; i < changes.count; i++)
        buffer_free(&changes.items[i].old_value);
    VECTOR_FREE(&changes);
}

/* A name that is unknown may be a secret's, misspelt. */
static bool is_secret_value(const struct bytes *args, size_t index)
{
    const struct setting *before = setting_find(args[index - 1]);
    return before ? before->flags & SECRET : index % 2 == 1;
}

static void rewrite(struct call *call)
{
    struct server *server = server_of(call);
    struct buffer error = {0};
    if (server->config_path.size == 0) {
        reply_error(call->reply, "ERR The server is running without a config file");
    } else if (config_rewrite(server, &error)) {
        reply_ok(call->reply);
    } else {
        log_line(LOG_WARNING, "CONFIG REWRITE failed: %s", buffer_text(&error));
        reply_errorf(call->reply, "ERR Rewriting config file: %s", buffer_text(&error));
    }
    buffer_free(&error);
}

static void config_resetstat(struct call *call)
{
    engine_reset_statistics(call);
    acl_reset_statistics(server_of(call)->acl);
    replication_reset_statistics(server_of(call)->replication);
    scripts_reset_statistics(server_of(call)->scripts);
    network_reset_statistics(server_of(call)->network);
    reply_ok(call->reply);
}

enum { CONFIG_FLAGS = ADMIN | NO_SCRIPT | WHILE_LOADING | WHILE_STALE | ALL_SHARDS };

// clang-format off
static const struct command subcommands[] = {
    {"get", config_get, -3, CONFIG_FLAGS,
     .since = "2.0.0", .syntax = "parameter [parameter ...]",
     .summary = "Gives the settings whose names match any of the glob patterns.",
     .difference = "It knows the settings of Skerry's configuration reference, and no others."},
    {"set", config_set, -4, CONFIG_FLAGS | USES_SESSION, .is_secret = is_secret_value,
     .since = "2.0.0", .syntax = "parameter value [parameter value ...]",
     .summary = "Changes all of the given settings, or none if one is refused.",
     .difference = "The port and the bind addresses are fixed at start-up. A size needs a digit: "
                   "Redis reads an empty one as 0."},
    {"rewrite", rewrite, 2, CONFIG_FLAGS,
     .since = "2.8.0", .summary = "Brings the config file up to date with the running settings."},
    {"resetstat", config_resetstat, 2, CONFIG_FLAGS | AFTER_EARLIER | USES_SESSION,
     .since = "2.0.0", .summary = "Sets the counters that INFO shows back to zero."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "5.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"config", NULL, -2, .subcommands = subcommands,
     .since = "2.0.0", .summary = "Reads and changes the server's settings."},
    {0},
};
// clang-format on

const struct command_family config_family = {"server", 0, commands};
