/* Users as files declare them: "user NAME RULE ...". A config file's words may be quoted. An ACL
 * file's are taken as they stand, so a quote there is part of a password or pattern. */
#include <errno.h>

#include "internal.h"
#include "skerry/base/log.h"
#include "skerry/base/text_file.h"
#include "skerry/base/words.h"
#include "skerry/resp/request.h"

enum { REPORTED_LINES_MAX = 20 };

/* A word that is no rule at all may be a password without its sign, so it is not repeated. */
static void explain(const struct rule_error *failure, struct buffer *error)
{
    if (!failure->reason)
        buffer_printf(error, "Unmatched parenthesis in selector definition");
    else if (failure->reason == rule_unknown_name_error)
        buffer_printf(error, "Error in applying operation '%.*s': %s", (int)failure->rule.size,
                      failure->rule.data, failure->reason);
    else
        buffer_printf(error, "%s", failure->reason);
}

/* `words` are the name and the rules. */
static bool declare(user_list *users, struct dialect dialect, const struct bytes *words,
                    size_t count, struct buffer *error)
{
    const char *flaw = user_check_name(count > 0 ? words[0] : BYTES(""));
    if (flaw)
        return FAILURE(error, "%s", flaw);
    if (users_find(users, words[0]))
        return FAILURE(error, "Duplicate user '%.*s' found", BYTES_PRINTF(words[0], QUOTED_MAX));

    struct user *user = user_create(words[0], dialect);
    struct rule_error failure = {0};
    bool is_valid = user_apply(user, dialect, words + 1, count - 1, &failure);
    users_put(users, user);
    if (!is_valid)
        explain(&failure, error);
    buffer_free(&failure.rule);
    return is_valid;
}

/* ---- Config files ---- */

static bool declare_quoted(user_list *users, struct dialect dialect, struct bytes line,
                           struct buffer *error)
{
    struct buffer encoded = {0};
    argument_list words = {0};
    bool is_valid = request_from_inline(&encoded, line) || FAILURE(error, "unbalanced quotes");
    if (is_valid) {
        request_read_own(buffer_bytes(&encoded), &words);
        is_valid = declare(users, dialect, words.items, words.count, error);
    }
    VECTOR_FREE(&words);
    buffer_free(&encoded);
    return is_valid;
}

bool acl_check_declaration(const struct command_table *commands, struct bytes words,
                           struct buffer *error)
{
    user_list users = {0};
    bool is_valid = declare_quoted(&users, (struct dialect){commands}, words, error);
    users_free(&users);
    return is_valid;
}

static bool read_declarations(user_list *users, struct dialect dialect, struct bytes lines,
                              struct buffer *error)
{
    while (lines.size > 0)
        if (!declare_quoted(users, dialect, text_take_until(&lines, '\n'), error))
            return false;
    return true;
}

static bool needs_quotes(struct bytes word)
{
    /* A hash starts with '#', which would begin a comment. */
    return word.data[0] == '#' || memchr(word.data, '"', word.size) ||
           memchr(word.data, '\'', word.size);
}

void acl_write_declarations(struct acl *acl, struct buffer *out)
{
    struct buffer line = {0};
    pthread_mutex_lock(&acl->lock);
    for (size_t i = 0; i < acl->users.count; i++, line.size = 0) {
        user_describe(acl->users.items[i], &line);
        for (struct bytes rest = buffer_bytes(&line); rest.size > 0;) {
            struct bytes word = take_plain_word(&rest);
            (needs_quotes(word) ? words_append_quoted : buffer_append)(out, word);
            buffer_append_byte(out, rest.size > 0 ? ' ' : '\n');
        }
    }
    pthread_mutex_unlock(&acl->lock);
    buffer_free(&line);
}

/* ---- ACL files ---- */

/* A hash starts with '#' too, so a comment after a user needs a space after its own. In the
 * name's place, '#' is a name. */
static bool read_line(user_list *users, struct dialect dialect, struct bytes line,
                      struct buffer *error)
{
    struct bytes keyword = take_plain_word(&line);
    if (keyword.size == 0 || keyword.data[0] == '#')
        return true;
    argument_list words = {0};
    for (struct bytes word; (word = take_plain_word(&line)).size > 0;) {
        if (words.count > 0 && bytes_is(word, "#"))
            break;
        *VECTOR_PUSH(&words) = word;
    }
    bool is_valid = bytes_is(keyword, "user") && words.count > 0
                        ? declare(users, dialect, words.items, words.count, error)
                        : FAILURE(error, "should start with user keyword followed by the username");
    VECTOR_FREE(&words);
    return is_valid;
}

static bool read_file(user_list *users, struct dialect dialect, const char *path,
                      struct buffer *error)
{
    struct buffer text = {0}, reason = {0};
    bool is_read = text_file_load(path, &text, error);
    size_t failures = 0;
    struct bytes rest = is_read ? buffer_bytes(&text) : BYTES("");
    for (size_t number = 1; rest.size > 0 && failures < REPORTED_LINES_MAX; number++) {
        reason.size = 0;
        struct bytes line = text_take_until(&rest, '\n');
        if (!text_is_utf8(line))
            log_line(LOG_WARNING,
                     "%s:%zu is not UTF-8. Clients must send its names and passwords as these very "
                     "bytes; if they send UTF-8, save the file so",
                     path, number);
        if (!read_line(users, dialect, line, &reason))
            buffer_printf(error, "%s%s:%zu: %s", failures++ > 0 ? ". " : "", path, number,
                          buffer_text(&reason));
    }
    buffer_free(&text);
    buffer_free(&reason);
    return is_read && failures == 0;
}

bool acl_save(struct acl *acl, const char *path, struct buffer *error)
{
    struct buffer text = {0};
    for (size_t i = 0; i < acl->users.count; i++) {
        user_describe(acl->users.items[i], &text);
        buffer_append_byte(&text, '\n');
    }
    bool is_saved = text_file_replace(path, buffer_bytes(&text)) ||
                    FAILURE(error, "cannot write %s: %s", path, strerror(errno));
    buffer_free(&text);
    return is_saved;
}

/* ---- Both ---- */

static struct user *create_default_user(const struct settings *settings, struct dialect dialect)
{
    const struct bytes rules[] = {BYTES("on"), BYTES("~*"), BYTES("&*"), BYTES("+@all")};
    struct user *user = user_create(DEFAULT_USER, dialect);
    INVARIANT(user_apply(user, dialect, rules, COUNT_OF(rules), &(struct rule_error){0}));
    struct buffer password = {0};
    setting_text_append(&settings->required_password, &password);
    user_require_password(user, buffer_bytes(&password));
    buffer_free(&password);
    return user;
}

bool acl_load(struct acl *acl, struct buffer *error)
{
    struct dialect dialect = acl_dialect(acl);
    struct buffer path = {0}, declarations = {0};
    setting_text_append(&acl->settings->acl_file, &path);
    setting_text_append(&acl->settings->user_declarations, &declarations);

    user_list users = {0};
    bool is_valid;
    if (path.size == 0)
        is_valid = read_declarations(&users, dialect, buffer_bytes(&declarations), error);
    else if (declarations.size == 0)
        is_valid = read_file(&users, dialect, buffer_text(&path), error);
    else
        is_valid = FAILURE(error, "declare users either with 'user' or in 'aclfile', not both");

    if (!users_find(&users, DEFAULT_USER))
        users_put(&users, create_default_user(acl->settings, dialect));
    if (is_valid)
        acl_replace_users(acl, users);
    else
        users_free(&users);
    buffer_free(&path);
    buffer_free(&declarations);
    return is_valid;
}
