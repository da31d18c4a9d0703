#include "user.h"
#include "skerry/base/hex.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

enum { SHOWN_RULE_MAX = 256 };

/* ---- Life ---- */

static void drop_selectors_from(struct user *user, size_t first)
{
    while (user->selectors.count > first)
        selector_free(&user->selectors.items[--user->selectors.count]);
}

static struct selector *add_selector(struct user *user, struct dialect dialect)
{
    struct selector *selector = VECTOR_PUSH(&user->selectors);
    *selector = (struct selector){.has_all_channels = dialect.grants_all_channels};
    return selector;
}

static void reset(struct user *user, struct dialect dialect)
{
    user->is_enabled = user->takes_any_password = user->skips_payload_checks = false;
    user->passwords.count = 0;
    drop_selectors_from(user, 0);
    add_selector(user, dialect);
}

static struct user *allocate(struct blob *name)
{
    struct user *user = memory_alloc_zeroed(sizeof *user);
    user->references = 1;
    user->name = name;
    return user;
}

struct user *user_create(struct bytes name, struct dialect dialect)
{
    struct user *user = allocate(blob_copy_of(name));
    reset(user, dialect);
    return user;
}

struct user *user_copy(const struct user *user)
{
    struct user *copy = allocate(blob_retain(user->name));
    copy->is_enabled = user->is_enabled;
    copy->takes_any_password = user->takes_any_password;
    copy->skips_payload_checks = user->skips_payload_checks;
    for (size_t i = 0; i < user->passwords.count; i++)
        *VECTOR_PUSH(&copy->passwords) = user->passwords.items[i];
    for (size_t i = 0; i < user->selectors.count; i++)
        *VECTOR_PUSH(&copy->selectors) = selector_copy(&user->selectors.items[i]);
    return copy;
}

struct user *user_retain(struct user *user)
{
    user->references++;
    return user;
}

void user_release(struct user *user)
{
    if (!user || --user->references > 0)
        return;
    drop_selectors_from(user, 0);
    VECTOR_FREE(&user->selectors);
    VECTOR_FREE(&user->passwords);
    blob_release(user->name);
    memory_free(user, sizeof *user);
}

const char *user_check_name(struct bytes name)
{
    if (name.size == 0)
        return "Usernames can't be empty";
    return is_plain_word(name) ? NULL : "Usernames can't contain spaces or null characters";
}

/* ---- Passwords ---- */

static const char hex_digits[16] = "0123456789abcdef";

struct password password_hash(struct bytes text)
{
    struct password password;
    SHA256((const unsigned char *)text.data, text.size, password.sha256);
    return password;
}

static bool parse_hash(struct bytes text, struct password *password)
{
    *password = (struct password){0};
    if (text.size != 2 * sizeof password->sha256)
        return false;
    for (size_t i = 0; i < text.size; i++) {
        const char *digit = memchr(hex_digits, text.data[i], sizeof hex_digits);
        if (!digit)
            return false;
        password->sha256[i / 2] |= (unsigned char)((digit - hex_digits) << (i % 2 ? 0 : 4));
    }
    return true;
}

void password_describe(const struct password *password, struct buffer *out)
{
    char text[2 * sizeof password->sha256];
    buffer_append(out, hex_format(text, password->sha256, sizeof password->sha256));
}

/* Compares every byte of every hash. Returns the count if there is no match. */
static size_t find_password(const struct user *user, const struct password *password)
{
    size_t found = user->passwords.count;
    for (size_t i = 0; i < user->passwords.count; i++)
        if (CRYPTO_memcmp(&user->passwords.items[i], password, sizeof *password) == 0)
            found = i;
    return found;
}

static bool is_password_rule(struct bytes rule)
{
    return rule.size > 0 && rule.data[0] != '\0' && strchr("><#!", rule.data[0]);
}

static const char *apply_password_rule(struct user *user, struct bytes rule)
{
    char sign = rule.data[0];
    struct bytes text = {rule.data + 1, rule.size - 1};
    struct password password;
    if (sign == '>' || sign == '<')
        password = password_hash(text);
    else if (!parse_hash(text, &password))
        return "The password hash must be exactly 64 characters and contain only lowercase "
               "hexadecimal characters";

    size_t index = find_password(user, &password);
    if (sign == '>' || sign == '#') {
        if (index == user->passwords.count)
            *VECTOR_PUSH(&user->passwords) = password;
        user->takes_any_password = false;
        return NULL;
    }
    if (index == user->passwords.count)
        return "The password you are trying to remove from the user does not exist";
    memmove(&user->passwords.items[index], &user->passwords.items[index + 1],
            (--user->passwords.count - index) * sizeof password);
    return NULL;
}

void user_require_password(struct user *user, struct bytes password)
{
    user->passwords.count = 0;
    user->takes_any_password = password.size == 0;
    if (password.size > 0)
        *VECTOR_PUSH(&user->passwords) = password_hash(password);
}

bool user_accepts(const struct user *user, const struct password *guess)
{
    return user->is_enabled &&
           (user->takes_any_password || find_password(user, guess) < user->passwords.count);
}

/* ---- Rules ---- */

struct bytes take_plain_word(struct bytes *text)
{
    const char *at = text->data, *end = at + text->size;
    while (at < end && isspace((unsigned char)*at))
        at++;
    const char *start = at;
    while (at < end && !isspace((unsigned char)*at))
        at++;
    *text = (struct bytes){at, (size_t)(end - at)};
    return (struct bytes){start, (size_t)(at - start)};
}

static bool closes_selector(struct bytes rule)
{
    return rule.size > 0 && rule.data[rule.size - 1] == ')';
}

static const char *apply_selector(struct user *user, struct dialect dialect, struct bytes rule)
{
    struct selector *selector = add_selector(user, dialect);
    struct bytes rest = {rule.data + 1, rule.size - 2};
    const char *error = NULL;
    /* A word that ends in a parenthesis would close the selector early when it is read back. */
    for (struct bytes word; !error && (word = take_plain_word(&rest)).size > 0;)
        error = closes_selector(word) ? rule_syntax_error
                                      : selector_apply(selector, dialect.commands, word);
    return error;
}

static const char *apply_rule(struct user *user, struct dialect dialect, struct bytes rule)
{
    if (bytes_is(rule, "on") || bytes_is(rule, "off")) {
        user->is_enabled = bytes_is(rule, "on");
    } else if (bytes_is(rule, "sanitize-payload") || bytes_is(rule, "skip-sanitize-payload")) {
        user->skips_payload_checks = !bytes_is(rule, "sanitize-payload");
    } else if (bytes_is(rule, "nopass") || bytes_is(rule, "resetpass")) {
        user->takes_any_password = bytes_is(rule, "nopass");
        user->passwords.count = 0;
    } else if (bytes_is(rule, "clearselectors")) {
        drop_selectors_from(user, 1);
    } else if (bytes_is(rule, "reset")) {
        reset(user, dialect);
    } else if (is_password_rule(rule)) {
        return apply_password_rule(user, rule);
    } else if (closes_selector(rule) && rule.data[0] == '(') {
        return apply_selector(user, dialect, rule);
    } else if (rule.size > 0) {
        return selector_apply(&user->selectors.items[0], dialect.commands, rule);
    }
    return NULL;
}

/* Stops at a password, also one that has strayed into a selector. */
static void show_rule(struct bytes rule, struct buffer *out)
{
    for (size_t i = 0; i < MIN(rule.size, SHOWN_RULE_MAX); i++) {
        buffer_append_byte(out, rule.data[i]);
        bool starts_word =
            i == 0 || rule.data[i - 1] == '(' || isspace((unsigned char)rule.data[i - 1]);
        if (starts_word && is_password_rule((struct bytes){rule.data + i, 1})) {
            buffer_append(out, BYTES("(redacted)"));
            return;
        }
    }
}

bool user_apply(struct user *user, struct dialect dialect, const struct bytes *rules, size_t count,
                struct rule_error *error)
{
    struct buffer joined = {0};
    bool is_valid = true;
    for (size_t i = 0; is_valid && i < count; i++) {
        struct bytes first = rules[i];
        bool is_selector = first.size > 0 && first.data[0] == '(';
        joined.size = 0;
        buffer_append(&joined, first);
        while (is_selector && !closes_selector(rules[i]) && i + 1 < count) {
            buffer_append_byte(&joined, ' ');
            buffer_append(&joined, rules[++i]);
        }
        bool is_whole = !is_selector || closes_selector(rules[i]);
        error->reason = is_whole ? apply_rule(user, dialect, buffer_bytes(&joined)) : NULL;
        is_valid = is_whole && !error->reason;
        if (!is_valid)
            show_rule(is_whole ? buffer_bytes(&joined) : first, &error->rule);
    }
    buffer_free(&joined);
    return is_valid;
}

/* ---- Judging ---- */

static void find_keys(struct attempt attempt, key_position_list *keys)
{
    keys->count = 0;
    command_find_keys(&attempt.command->row, attempt.args, attempt.arg_count, keys);
}

struct objection user_judge(const struct user *user, struct attempt attempt,
                            key_position_list *keys)
{
    find_keys(attempt, keys);
    struct objection furthest = {DENIED_COMMAND};
    for (size_t i = 0; i < user->selectors.count; i++) {
        struct objection objection = selector_judge(&user->selectors.items[i], attempt, keys);
        if (objection.denial == DENIED_NOTHING)
            return objection;
        if (objection.denial > furthest.denial ||
            (objection.denial == furthest.denial && objection.index > furthest.index))
            furthest = objection;
    }
    return furthest;
}

bool user_allows_any_key(const struct user *user, struct attempt attempt, key_position_list *keys)
{
    find_keys(attempt, keys);
    for (size_t i = 0; i < user->selectors.count; i++) {
        const struct selector *selector = &user->selectors.items[i];
        if (selector_reads_any_key(selector) &&
            selector_judge(selector, attempt, keys).denial == DENIED_NOTHING)
            return true;
    }
    return false;
}

bool user_allows_topic(const struct user *user, enum topic_kind kind, struct bytes name)
{
    for (size_t i = 0; i < user->selectors.count; i++)
        if (selector_allows_topic(&user->selectors.items[i], kind, name))
            return true;
    return false;
}

/* ---- Describing ---- */

size_t user_list_flags(const struct user *user, const char *flags[USER_FLAGS_MAX])
{
    size_t count = 0;
    flags[count++] = user->is_enabled ? "on" : "off";
    if (user->takes_any_password)
        flags[count++] = "nopass";
    flags[count++] = user->skips_payload_checks ? "skip-sanitize-payload" : "sanitize-payload";
    return count;
}

void user_describe(const struct user *user, struct buffer *out)
{
    buffer_append(out, BYTES("user "));
    buffer_append(out, user_name(user));
    const char *flags[USER_FLAGS_MAX];
    for (size_t i = 0, count = user_list_flags(user, flags); i < count; i++)
        buffer_printf(out, " %s", flags[i]);
    for (size_t i = 0; i < user->passwords.count; i++) {
        buffer_append(out, BYTES(" #"));
        password_describe(&user->passwords.items[i], out);
    }
    for (size_t i = 0; i < user->selectors.count; i++) {
        buffer_append(out, i > 0 ? BYTES(" (") : BYTES(" "));
        selector_describe(&user->selectors.items[i], out);
        if (i > 0)
            buffer_append_byte(out, ')');
    }
}

/* ---- Lists ---- */

/* Sets `index` to where the name is, or would go. */
static bool locate(const user_list *users, struct bytes name, size_t *index)
{
    size_t low = 0, high = users->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (bytes_compare(user_name(users->items[middle]), name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    *index = low;
    return low < users->count && bytes_equal(user_name(users->items[low]), name);
}

struct user *users_find(const user_list *users, struct bytes name)
{
    size_t index;
    return locate(users, name, &index) ? users->items[index] : NULL;
}

void users_put(user_list *users, struct user *user)
{
    size_t index;
    if (locate(users, user_name(user), &index)) {
        user_release(users->items[index]);
    } else {
        VECTOR_RESERVE(users, 1);
        memmove(&users->items[index + 1], &users->items[index],
                (users->count++ - index) * VECTOR_ITEM_SIZE(users));
    }
    users->items[index] = user;
}

bool users_remove(user_list *users, struct bytes name)
{
    size_t index;
    if (!locate(users, name, &index))
        return false;
    user_release(users->items[index]);
    memmove(&users->items[index], &users->items[index + 1],
            (--users->count - index) * VECTOR_ITEM_SIZE(users));
    return true;
}

void users_free(user_list *users)
{
    for (size_t i = 0; i < users->count; i++)
        user_release(users->items[i]);
    VECTOR_FREE(users);
}
