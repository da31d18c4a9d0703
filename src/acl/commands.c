/* The ACL command. */
#include "internal.h"
#include "skerry/base/hex.h"
#include "skerry/base/log.h"
#include "skerry/base/random.h"
#include "skerry/engine/registry.h"

enum { USUAL_PASSWORD_BITS = 256, PASSWORD_BITS_MAX = 4096, USUAL_RECORDS = 10 };

static struct acl *acl_of(const struct call *call)
{
    return call->command->context;
}

/* For a subcommand that takes one argument or none. */
static bool check_optional_argument(struct call *call)
{
    if (call->arg_count > 3)
        call_subcommand_error(call);
    return call->arg_count <= 3;
}

/* ---- Changing users ---- */

static void acl_setuser(struct call *call)
{
    struct acl *acl = acl_of(call);
    struct bytes name = call->args[2];
    const char *flaw = user_check_name(name);
    if (flaw) {
        reply_errorf(call->reply, "ERR %s", flaw);
        return;
    }
    const struct user *earlier = users_find(&acl->users, name);
    struct user *user = earlier ? user_copy(earlier) : user_create(name, acl_dialect(acl));
    struct rule_error error = {0};
    if (user_apply(user, acl_dialect(acl), call->args + 3, call->arg_count - 3, &error)) {
        acl_put_user(acl, user);
        if (pubsub_count_clients(call) > 0)
            acl_close_outcasts(acl, call);
        reply_ok(call->reply);
        return;
    }
    if (error.reason)
        reply_errorf(call->reply, "ERR Error in ACL SETUSER modifier '%s': %s",
                     buffer_text(&error.rule), error.reason);
    else
        reply_errorf(call->reply, "ERR Unmatched parenthesis in acl selector starting at '%s'.",
                     buffer_text(&error.rule));
    buffer_free(&error.rule);
    user_release(user);
}

static void acl_deluser(struct call *call)
{
    for (size_t i = 2; i < call->arg_count; i++) {
        if (bytes_equal(call->args[i], DEFAULT_USER)) {
            reply_error(call->reply, "ERR The 'default' user cannot be removed");
            return;
        }
    }
    int64_t count = 0;
    for (size_t i = 2; i < call->arg_count; i++)
        count += acl_remove_user(acl_of(call), call->args[i]);
    acl_close_outcasts(acl_of(call), call);
    reply_integer(call->reply, count);
}

/* ---- The ACL file ---- */

static bool find_file(struct call *call, struct buffer *path)
{
    if (*setting_text_copy(&call->settings->acl_file, path))
        return true;
    reply_error(call->reply, "ERR This Redis instance is not configured to use an ACL file. Set "
                             "aclfile, or keep the users in the config file with CONFIG REWRITE.");
    return false;
}

static void load_file(struct call *call, struct buffer *error)
{
    if (!acl_load(acl_of(call), error)) {
        reply_errorf(call->reply,
                     "ERR %s. WARNING: ACL errors detected, no change to the previously active ACL "
                     "rules was performed",
                     buffer_text(error));
        return;
    }
    acl_close_outcasts(acl_of(call), call);
    reply_ok(call->reply);
}

static void save_file(struct call *call, const char *path, struct buffer *error)
{
    if (acl_save(acl_of(call), path, error)) {
        reply_ok(call->reply);
        return;
    }
    log_line(LOG_WARNING, "ACL SAVE failed: %s", buffer_text(error));
    reply_errorf(call->reply, "ERR There was an error trying to save the ACLs: %s",
                 buffer_text(error));
}

static void acl_load_or_save(struct call *call)
{
    struct buffer path = {0}, error = {0};
    if (find_file(call, &path)) {
        if (bytes_is(call->args[1], "load"))
            load_file(call, &error);
        else
            save_file(call, buffer_text(&path), &error);
    }
    buffer_free(&path);
    buffer_free(&error);
}

/* ---- Showing users ---- */

static void reply_each_user(struct call *call,
                            void (*describe)(const struct user *, struct buffer *))
{
    struct acl *acl = acl_of(call);
    struct buffer text = {0};
    pthread_mutex_lock(&acl->lock);
    reply_array(call->reply, acl->users.count);
    for (size_t i = 0; i < acl->users.count; i++, text.size = 0) {
        describe(acl->users.items[i], &text);
        reply_bulk(call->reply, buffer_bytes(&text));
    }
    pthread_mutex_unlock(&acl->lock);
    buffer_free(&text);
}

static void describe_name(const struct user *user, struct buffer *out)
{
    buffer_append(out, user_name(user));
}

static void acl_list(struct call *call)
{
    reply_each_user(call, user_describe);
}

static void acl_users(struct call *call)
{
    reply_each_user(call, describe_name);
}

static void acl_whoami(struct call *call)
{
    reply_bulk(call->reply, session_user_name(call->session));
}

enum { SELECTOR_FIELDS = 3 };

static void reply_selector_fields(struct reply *reply, const struct selector *selector)
{
    static const struct {
        const char *name;
        void (*describe)(const struct selector *, struct buffer *);
    } fields[SELECTOR_FIELDS] = {
        {"commands", selector_describe_commands},
        {"keys", selector_describe_keys},
        {"channels", selector_describe_channels},
    };
    struct buffer text = {0};
    for (size_t i = 0; i < SELECTOR_FIELDS; i++, text.size = 0) {
        fields[i].describe(selector, &text);
        reply_bytes_field(reply, fields[i].name, buffer_bytes(&text));
    }
    buffer_free(&text);
}

static void reply_user(struct reply *reply, const struct user *user)
{
    reply_map(reply, 3 + SELECTOR_FIELDS);
    const char *flags[USER_FLAGS_MAX];
    size_t flag_count = user_list_flags(user, flags);
    reply_bulk_text(reply, "flags");
    reply_set(reply, flag_count);
    for (size_t i = 0; i < flag_count; i++)
        reply_bulk_text(reply, flags[i]);

    reply_bulk_text(reply, "passwords");
    reply_array(reply, user->passwords.count);
    struct buffer hash = {0};
    for (size_t i = 0; i < user->passwords.count; i++, hash.size = 0) {
        password_describe(&user->passwords.items[i], &hash);
        reply_bulk(reply, buffer_bytes(&hash));
    }
    buffer_free(&hash);

    reply_selector_fields(reply, &user->selectors.items[0]);
    reply_bulk_text(reply, "selectors");
    reply_array(reply, user->selectors.count - 1);
    for (size_t i = 1; i < user->selectors.count; i++) {
        reply_map(reply, SELECTOR_FIELDS);
        reply_selector_fields(reply, &user->selectors.items[i]);
    }
}

static void acl_getuser(struct call *call)
{
    struct user *user = acl_find_user(acl_of(call), call->args[2]);
    if (user)
        reply_user(call->reply, user);
    else
        reply_null(call->reply);
    user_release(user);
}

/* ---- Trying and reviewing ---- */

static void reply_judgement(struct call *call, const struct user *user, struct attempt attempt)
{
    key_position_list keys = {0};
    struct buffer reason = {0};
    struct objection objection = user_judge(user, attempt, &keys);
    if (objection.denial == DENIED_NOTHING) {
        reply_ok(call->reply);
    } else {
        objection_explain(objection, user, attempt, true, &reason);
        reply_bulk(call->reply, buffer_bytes(&reason));
    }
    buffer_free(&reason);
    VECTOR_FREE(&keys);
}

static void acl_dryrun(struct call *call)
{
    struct user *user = acl_find_user(acl_of(call), call->args[2]);
    struct attempt attempt = {NULL, call->args + 3, call->arg_count - 3};
    attempt.command =
        command_table_resolve(engine_commands(call->engine), attempt.args, attempt.arg_count);
    if (!user)
        reply_errorf(call->reply, "ERR User '%.*s' not found",
                     BYTES_PRINTF(call->args[2], QUOTED_MAX));
    else if (!attempt.command)
        reply_errorf(call->reply, "ERR Command '%.*s' not found",
                     BYTES_PRINTF(call->args[3], QUOTED_MAX));
    else if (!command_accepts(&attempt.command->row, attempt.arg_count))
        reply_errorf(call->reply, "ERR wrong number of arguments for '%s' command",
                     attempt.command->name.data);
    else
        reply_judgement(call, user, attempt);
    user_release(user);
}

static void acl_log(struct call *call)
{
    struct denial_log *log = &acl_of(call)->denials;
    int64_t most = USUAL_RECORDS;
    if (!check_optional_argument(call))
        return;
    if (call->arg_count == 3 && bytes_is(call->args[2], "reset")) {
        denials_clear(log);
        reply_ok(call->reply);
    } else if (call->arg_count == 2 || call_parse_integer(call, call->args[2], &most)) {
        denials_reply(log, (size_t)MAX(most, 0), call->reply);
    }
}

/* ---- Aids to writing rules ---- */

static size_t reply_category_names(struct reply *reply)
{
    size_t count = 0;
    for (; command_category_names[count].name; count++)
        reply_bulk_text(reply, command_category_names[count].name + 1);
    return count;
}

static size_t reply_category_members(struct call *call, uint32_t category)
{
    const struct command_table *table = engine_commands(call->engine);
    struct command_cursor cursor = {0};
    size_t count = 0;
    for (const struct command_entry *command; (command = command_table_next(table, &cursor));) {
        if (command_categories(command) & category) {
            reply_bulk(call->reply, command->name);
            count++;
        }
    }
    return count;
}

static void acl_cat(struct call *call)
{
    if (!check_optional_argument(call))
        return;
    size_t mark = reply_mark(call->reply);
    uint32_t category = call->arg_count == 3 ? command_find_category(call->args[2]) : 0;
    if (call->arg_count == 2)
        reply_array_at(call->reply, mark, reply_category_names(call->reply));
    else if (category)
        reply_array_at(call->reply, mark, reply_category_members(call, category));
    else
        reply_errorf(call->reply, "ERR Unknown category '%.*s'",
                     BYTES_PRINTF(call->args[2], QUOTED_MAX));
}

static void acl_genpass(struct call *call)
{
    int64_t bits = USUAL_PASSWORD_BITS;
    if (!check_optional_argument(call) ||
        (call->arg_count == 3 && !call_parse_integer(call, call->args[2], &bits)))
        return;
    if (bits < 1 || bits > PASSWORD_BITS_MAX) {
        reply_errorf(call->reply,
                     "ERR ACL GENPASS argument must be the number of bits for the output password, "
                     "a positive number up to %d",
                     PASSWORD_BITS_MAX);
        return;
    }
    unsigned char random[PASSWORD_BITS_MAX / 8];
    char digits[2 * sizeof random];
    size_t count = (size_t)(bits + 3) / 4, size = (count + 1) / 2;
    random_secure_bytes(random, size);
    hex_format(digits, random, size);
    reply_bulk(call->reply, (struct bytes){digits, count});
}

enum {
    OPEN = NO_SCRIPT | WHILE_LOADING | WHILE_STALE,
    INSPECTS = OPEN | ADMIN,
    CHANGES = INSPECTS | ALL_SHARDS | USES_SESSION,
};

// clang-format off
static const struct command subcommands[] = {
    {"setuser", acl_setuser, -3, CHANGES, .is_secret = command_all_secret,
     .since = "6.0.0", .syntax = "username [rule [rule ...]]",
     .summary = "Applies all of the rules to a user, which is created if it is new, or none.",
     .difference = "An error hides the password of a rule. An empty name, and a rule that could "
                   "not be read back from a file, are refused."},
    {"deluser", acl_deluser, -3, CHANGES, .is_secret = command_all_secret,
     .since = "6.0.0", .syntax = "username [username ...]",
     .summary = "Removes users and closes their connections."},
    {"getuser", acl_getuser, 3, INSPECTS, .is_secret = command_all_secret,
     .since = "6.0.0", .syntax = "username", .summary = "Describes a user, field by field."},
    {"list", acl_list, 2, INSPECTS,
     .since = "6.0.0", .summary = "Gives each user as a line of an ACL file."},
    {"users", acl_users, 2, INSPECTS, .since = "6.0.0", .summary = "Lists the users' names."},
    {"whoami", acl_whoami, 2, OPEN, .since = "6.0.0", .summary = "Names the connection's user."},
    {"load", acl_load_or_save, 2, CHANGES,
     .since = "6.0.0", .summary = "Replaces all users with those of aclfile, if it is valid.",
     .difference = "If the file has no default user, that user keeps requirepass."},
    {"save", acl_load_or_save, 2, INSPECTS | ALL_SHARDS,
     .since = "6.0.0", .summary = "Writes all users to aclfile."},
    {"dryrun", acl_dryrun, -4, INSPECTS, .is_secret = command_all_secret,
     .since = "7.0.0", .syntax = "username command [arg [arg ...]]",
     .summary = "Tells whether a user may send a request, without running it."},
    {"log", acl_log, -2, INSPECTS | AFTER_EARLIER,
     .since = "6.0.0", .syntax = "[count | RESET]",
     .summary = "Gives the latest refused commands and failed logins, or forgets them.",
     .difference = "It keeps the first 1,024 bytes of a key, channel or user name."},
    {"cat", acl_cat, -2, OPEN,
     .since = "6.0.0", .syntax = "[category]",
     .summary = "Lists the categories, or the commands in one."},
    {"genpass", acl_genpass, -2, OPEN,
     .since = "6.0.0", .syntax = "[bits]", .summary = "Makes a random password, in hexadecimal."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "6.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"acl", NULL, -2, .subcommands = subcommands,
     .since = "6.0.0", .summary = "Manages users and what they may do."},
    {0},
};
// clang-format on

void acl_register(struct command_table *table, struct acl *acl)
{
    static const struct command_family family = {"server", 0, commands};
    command_table_add(table, &family, acl);
}
