/* Settings of passwords and users. */
#include "server.h"

static void commit_required_password(struct server *server)
{
    acl_apply_required_password(server->acl);
}

/* Checked here, and not only when the users are made, so that an error can name its line. */
static bool parse_user(const struct setting *setting, void *field, struct bytes text,
                       struct buffer *error)
{
    (void)setting;
    if (text.size == 0)
        return true;
    struct command_table *commands = server_create_commands(NULL);
    bool is_valid = acl_check_declaration(commands, text, error);
    command_table_destroy(commands);
    if (!is_valid)
        return false;
    struct buffer lines = {0};
    setting_text_append(field, &lines);
    buffer_append(&lines, text);
    buffer_append_byte(&lines, '\n');
    setting_text_replace(field, buffer_bytes(&lines));
    buffer_free(&lines);
    return true;
}

static void write_users(struct server *server, struct buffer *out)
{
    struct buffer path = {0};
    if (!*setting_text_copy(&server->config.settings.acl_file, &path))
        acl_write_declarations(server->acl, out);
    buffer_free(&path);
}

static const struct setting_type user_type = {parse_user, setting_format_text, NULL,
                                              setting_release_text};

static const char *const channel_defaults[] = {"resetchannels", "allchannels", NULL};

// clang-format off
static const struct setting settings[] = {
    {"requirepass", &bytes_type, FIELD(settings.required_password), "", SECRET,
     .syntax = "a password", .commit = commit_required_password,
     .help = "The default user's password. If empty, new connections need not log in."},
    {"user", &user_type, FIELD(settings.user_declarations), "",
     START_ONLY | SEVERAL_WORDS | DECLARES | SECRET, .syntax = "a name and ACL rules",
     .write_lines = write_users,
     .help = "Declares a user, and may be repeated. It cannot be used with aclfile."},
    {"aclfile", &text_type, FIELD(settings.acl_file), "", START_ONLY, .syntax = "a path",
     .help = "The file of users that start-up and ACL LOAD read, and ACL SAVE writes."},
    {"acl-pubsub-default", &choice_type, FIELD(settings.acl_grants_all_channels), "resetchannels",
     .choices = channel_defaults,
     .help = "Which channels a new user or selector starts with: none, or all."},
    {"acllog-max-len", &integer_type, FIELD(settings.acl_log_max_records), "128", 0, 0, INT64_MAX,
     .help = "How many records ACL LOG keeps."},
    {0},
};
// clang-format on

const struct setting_topic access_topic = {"Access", settings};
