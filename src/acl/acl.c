/* The set of users, and what follows when it changes. */
#include "internal.h"
#include "skerry/engine/registry.h"

struct acl *acl_create(const struct settings *settings)
{
    struct acl *acl = memory_alloc_zeroed(sizeof *acl);
    acl->guard = login_guard;
    acl->settings = settings;
    pthread_mutex_init(&acl->lock, NULL);
    pthread_mutex_init(&acl->denials.lock, NULL);
    return acl;
}

void acl_destroy(struct acl *acl)
{
    denials_clear(&acl->denials);
    users_free(&acl->users);
    pthread_mutex_destroy(&acl->denials.lock);
    pthread_mutex_destroy(&acl->lock);
    memory_free(acl, sizeof *acl);
}

bool acl_start(struct acl *acl, struct engine *engine, struct buffer *error)
{
    acl->engine = engine;
    guard_install(engine, &acl->guard);
    return acl_load(acl, error);
}

struct dialect acl_dialect(const struct acl *acl)
{
    return (struct dialect){engine_commands(acl->engine), acl->settings->acl_grants_all_channels};
}

struct user *acl_find_user(struct acl *acl, struct bytes name)
{
    pthread_mutex_lock(&acl->lock);
    struct user *user = users_find(&acl->users, name);
    if (user)
        user_retain(user);
    pthread_mutex_unlock(&acl->lock);
    return user;
}

/* ---- Changes ---- */

static void prepare_to_share(struct acl *acl, struct user *user)
{
    const struct user *earlier = users_find(&acl->users, user_name(user));
    user->identity = earlier ? earlier->identity : ++acl->last_identity;
    for (size_t i = 0; i < user->selectors.count; i++)
        user->is_unrestricted |=
            selector_allows_everything(&user->selectors.items[i], engine_commands(acl->engine));
}

static void end_change(struct acl *acl)
{
    guard_begin_epoch(acl->engine);
    pthread_mutex_unlock(&acl->lock);
}

void acl_put_user(struct acl *acl, struct user *user)
{
    prepare_to_share(acl, user);
    pthread_mutex_lock(&acl->lock);
    users_put(&acl->users, user);
    end_change(acl);
}

bool acl_remove_user(struct acl *acl, struct bytes name)
{
    pthread_mutex_lock(&acl->lock);
    bool is_removed = users_remove(&acl->users, name);
    end_change(acl);
    return is_removed;
}

void acl_replace_users(struct acl *acl, user_list users)
{
    for (size_t i = 0; i < users.count; i++)
        prepare_to_share(acl, users.items[i]);
    pthread_mutex_lock(&acl->lock);
    users_free(&acl->users);
    acl->users = users;
    end_change(acl);
}

void acl_apply_required_password(struct acl *acl)
{
    struct buffer password = {0};
    setting_text_append(&acl->settings->required_password, &password);
    struct user *user = user_copy(users_find(&acl->users, DEFAULT_USER));
    user_require_password(user, buffer_bytes(&password));
    acl_put_user(acl, user);
    buffer_free(&password);
}

static bool is_forbidden_topic(const void *user, enum topic_kind kind, struct bytes name)
{
    return !user_allows_topic(user, kind, name);
}

static bool is_outcast(void *context, const struct session *session)
{
    const struct acl *acl = context;
    const struct user *user = users_find(&acl->users, session_user_name(session));
    return !user || (!user->selectors.items[0].has_all_channels &&
                     pubsub_has_topic(session, is_forbidden_topic, user));
}

void acl_close_outcasts(struct acl *acl, struct call *call)
{
    sessions_kill(acl->engine, call->session, is_outcast, acl);
}
