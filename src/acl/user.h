/* A user. It never changes once it is shared: ACL SETUSER edits a copy and puts that in its place,
 * so a planner reads the one that its session holds without a lock. */
#pragma once

#include "selector.h"

enum { PASSWORD_HASH_BYTES = 32 };

struct password {
    unsigned char sha256[PASSWORD_HASH_BYTES];
};

struct user {
    _Atomic size_t references; /* the release that drops it to zero sees all earlier reads done */
    struct blob *name;
    uint64_t identity; /* shared by its versions, but not by a later user of the same name */

    bool is_enabled;
    bool takes_any_password;
    bool skips_payload_checks; /* only remembered: RESTORE always checks */
    VECTOR(struct password) passwords;
    VECTOR(struct selector) selectors; /* the first has the rules outside parentheses */
    bool is_unrestricted;              /* set when it is shared */
};

/* What rules are read against. */
struct dialect {
    const struct command_table *commands;
    bool grants_all_channels; /* to a new user or selector */
};

/* Each gives one reference. */
struct user *user_create(struct bytes name, struct dialect dialect);
struct user *user_copy(const struct user *user);
struct user *user_retain(struct user *user);

/* `user` may be NULL. */
void user_release(struct user *user);

static inline struct bytes user_name(const struct user *user)
{
    return blob_bytes(user->name);
}

/* Returns NULL, or why no user can have this name. */
const char *user_check_name(struct bytes name);

struct rule_error {
    const char *reason; /* NULL if a selector is never closed */
    struct buffer rule; /* without its passwords; the caller frees it */
};

/* A selector may be one rule, or several from "(first" to "last)". After a failure the user is fit
 * only to be released. */
MUST_CHECK bool user_apply(struct user *user, struct dialect dialect, const struct bytes *rules,
                           size_t count, struct rule_error *error);

/* Leaves this one password, or lets any do if it is empty. */
void user_require_password(struct user *user, struct bytes password);

struct password password_hash(struct bytes text);

/* The time taken does not tell how close the guess was. */
bool user_accepts(const struct user *user, const struct password *guess);

/* `keys` is scratch. */
struct objection user_judge(const struct user *user, struct attempt attempt,
                            key_position_list *keys);
bool user_allows_any_key(const struct user *user, struct attempt attempt, key_position_list *keys);
bool user_allows_topic(const struct user *user, enum topic_kind kind, struct bytes name);

enum { USER_FLAGS_MAX = 3 };

/* Returns how many there are. */
size_t user_list_flags(const struct user *user, const char *flags[USER_FLAGS_MAX]);
void password_describe(const struct password *password, struct buffer *out);

/* Appends "user NAME RULE ...". */
void user_describe(const struct user *user, struct buffer *out);

/* Sorted by name. It owns a reference to each. */
typedef VECTOR(struct user *) user_list;

struct user *users_find(const user_list *users, struct bytes name);

/* Takes over the reference, and replaces a user of the same name. */
void users_put(user_list *users, struct user *user);
bool users_remove(user_list *users, struct bytes name);
void users_free(user_list *users);

/* Takes the next run of bytes between white space off the front. It is empty at the end. */
struct bytes take_plain_word(struct bytes *text);
