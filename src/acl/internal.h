/* What the files of this folder offer each other. */
#pragma once

#include <pthread.h>

#include "skerry/acl/acl.h"
#include "skerry/base/chain.h"
#include "user.h"

#define DEFAULT_USER BYTES("default")

/* ACL LOG. Any thread may use it. */
struct denial_log {
    pthread_mutex_t lock;
    struct chain records; /* oldest first */
    size_t record_count;
    uint64_t next_id;
    uint64_t counts[DENIED_LOGIN + 1];
};

struct acl {
    /* Fixed once it has started. */
    struct guard guard;
    const struct settings *settings;
    struct engine *engine;

    /* Users change while every shard and the lock are held, so either is enough to read them. The
     * lock is taken before the engine's registry's. */
    pthread_mutex_t lock;
    user_list users;
    uint64_t last_identity;

    struct denial_log denials;
};

/* ---- acl.c ---- */

struct dialect acl_dialect(const struct acl *acl);

/* Gives a reference, or NULL. For any thread. */
struct user *acl_find_user(struct acl *acl, struct bytes name);

/* The rest need every shard. They take over the users that they are given. */

void acl_put_user(struct acl *acl, struct user *user);
bool acl_remove_user(struct acl *acl, struct bytes name);
void acl_replace_users(struct acl *acl, user_list users);

/* Closes the connections whose user is gone, or may no longer hear what they subscribe to. */
void acl_close_outcasts(struct acl *acl, struct call *call);

/* ---- declarations.c. Each appends its reasons to `error` if it fails. ---- */

/* Makes every user from the settings, and from aclfile if there is one. */
MUST_CHECK bool acl_load(struct acl *acl, struct buffer *error);
MUST_CHECK bool acl_save(struct acl *acl, const char *path, struct buffer *error);

/* ---- login.c ---- */

extern const struct guard login_guard;

/* Appends why a request is refused. Only a `detailed` reason names the key or channel. */
void objection_explain(struct objection objection, const struct user *user, struct attempt attempt,
                       bool is_detailed, struct buffer *out);

/* ---- denials.c ---- */

struct incident {
    enum denial denial;
    const char *context; /* "toplevel", "multi" or "lua" */
    struct bytes object, user;
};

void denials_add(struct acl *acl, const struct session *session, struct incident incident);
void denials_reply(struct denial_log *log, size_t most, struct reply *reply);
void denials_clear(struct denial_log *log);
