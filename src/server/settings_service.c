/* Settings for running as a service. */
#include "server.h"
#include "skerry/base/log.h"
#include "skerry/base/words.h"
#include "system_log.h"

static bool apply_syslog(struct server *server, struct buffer *error)
{
    (void)error;
    const struct config *config = &server->config;
    if (config->logs_to_syslog) {
        struct buffer name = {0};
        system_log_open(setting_text_copy(&config->syslog_name, &name),
                        (unsigned)config->syslog_facility);
        log_set_mirror(system_log_write);
        buffer_free(&name);
    }
    return true;
}

/* ---- rename-command ---- */

/* `words` is pairs of names. */
static bool rename_all(struct command_table *table, struct bytes words)
{
    struct buffer name = {0}, new_name = {0};
    bool is_valid = true;
    while (is_valid && words_next(&words, &name) == WORD_FOUND)
        is_valid = words_next(&words, &new_name) == WORD_FOUND &&
                   command_table_rename(table, buffer_bytes(&name), buffer_bytes(&new_name));
    buffer_free(&name);
    buffer_free(&new_name);
    return is_valid;
}

void server_rename_commands(struct server *server)
{
    struct buffer words = {0};
    setting_text_append(&server->config.renamed_commands, &words);
    INVARIANT(rename_all(server->commands, buffer_bytes(&words)));
    buffer_free(&words);
}

/* Tried on a table of its own, so that an error can name its line. */
static bool parse_renaming(const struct setting *setting, void *field, struct bytes text,
                           struct buffer *error)
{
    (void)setting;
    if (text.size == 0)
        return true;
    struct buffer words = {0};
    setting_text_append(field, &words);
    buffer_printf(&words, "%.*s\n", (int)text.size, text.data);
    struct command_table *table = server_create_commands(NULL);
    bool is_valid = rename_all(table, buffer_bytes(&words)) ||
                    FAILURE(error, "it needs a command, and a name that no command has");
    if (is_valid)
        setting_text_replace(field, buffer_bytes(&words));
    command_table_destroy(table);
    buffer_free(&words);
    return is_valid;
}

static const struct setting_type renaming_type = {parse_renaming, setting_format_text, NULL,
                                                  setting_release_text};

/* In the order of their enums. */
static const char *const supervisions[] = {"no", "systemd", "auto", NULL};
static const char *const signal_saves[] = {"default", "save", "nosave", NULL};

// clang-format off
static const struct setting settings[] = {
    {"daemonize", &switch_type, FIELD(daemonizes), "no", START_ONLY,
     .help = "Whether to go on in the background. The command returns once the server listens."},
    {"supervised", &choice_type, FIELD(supervision), "no", START_ONLY, .choices = supervisions,
     .help = "With systemd or auto, daemonize is ignored under systemd. It is notified either way."},
    {"pidfile", &text_type, FIELD(pid_file), "", START_ONLY, .syntax = "a path",
     .help = "A file that holds the process id while the server runs."},
    {"shutdown-on-sigint", &choice_type, FIELD(save_on_sigint), "default", .choices = signal_saves,
     .help = "Whether SIGINT saves a snapshot. By default it does if there are save rules."},
    {"shutdown-on-sigterm", &choice_type, FIELD(save_on_sigterm), "default", .choices = signal_saves,
     .help = "Whether SIGTERM saves a snapshot. By default it does if there are save rules."},
    {"syslog-enabled", &switch_type, FIELD(logs_to_syslog), "no", START_ONLY, .apply = apply_syslog,
     .help = "Whether the log also goes to syslog."},
    {"syslog-ident", &text_type, FIELD(syslog_name), "skerry", START_ONLY, .syntax = "a name",
     .help = "The name on syslog's lines."},
    {"syslog-facility", &choice_type, FIELD(syslog_facility), "local0", START_ONLY,
     .choices = system_log_facilities, .help = "The facility of syslog's lines."},
    {"rename-command", &renaming_type, FIELD(renamed_commands), "",
     START_ONLY | SEVERAL_WORDS | DECLARES | SECRET, .syntax = "a command and its new name",
     .help = "Gives a command another name for clients, or with \"\" none, and may be repeated. The "
             "AOF and replicas get its own name."},
    {0},
};
// clang-format on

const struct setting_topic service_topic = {"Service", settings};
