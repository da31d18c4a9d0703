/* The engine's guard: who each session is, and whether it may send a request. */
#include "internal.h"
#include "skerry/engine/session.h"

/* A larger list of keys is not kept for the session's next request. */
enum { KEPT_KEY_POSITIONS = 64 };

struct login {
    struct user *user;
    uint64_t epoch; /* of the last review */
    bool is_authenticated;
    bool is_user_gone; /* the session is being closed, and until then may do nothing */
    key_position_list keys;
};

static struct acl *acl_of(struct guard *guard)
{
    return CONTAINER_OF(guard, struct acl, guard);
}

/* ---- Who a session is. The helpers need the lock. ---- */

static bool admits_strangers(const struct acl *acl)
{
    const struct user *user = users_find(&acl->users, DEFAULT_USER);
    return user->is_enabled && user->takes_any_password;
}

static void hold_user(struct login *login, struct user *user)
{
    user_retain(user);
    user_release(login->user);
    login->user = user;
}

/* The label is set under the lock, so whoever deletes the user finds this session. */
static void become(struct session *session, struct user *user, bool is_authenticated)
{
    struct login *login = session->login;
    hold_user(login, user);
    login->is_authenticated = is_authenticated;
    login->is_user_gone = false;
    session->needs_login = !is_authenticated;
    struct bytes name = user_name(user);
    session_set_label(session, LABEL_USER, bytes_equal(name, DEFAULT_USER) ? BYTES("") : name);
}

static void greet(struct guard *guard, struct session *session)
{
    struct acl *acl = acl_of(guard);
    if (!session->login)
        session->login = memory_alloc_zeroed(sizeof *session->login);
    pthread_mutex_lock(&acl->lock);
    become(session, users_find(&acl->users, DEFAULT_USER), admits_strangers(acl));
    pthread_mutex_unlock(&acl->lock);
}

static void leave(struct guard *guard, struct session *session)
{
    (void)guard;
    user_release(session->login->user);
    VECTOR_FREE(&session->login->keys);
    memory_free(session->login, sizeof *session->login);
}

static bool review(struct guard *guard, struct session *session, uint64_t epoch)
{
    struct acl *acl = acl_of(guard);
    struct login *login = session->login;
    if (UNLIKELY(login->epoch != epoch)) {
        login->epoch = epoch;
        pthread_mutex_lock(&acl->lock);
        struct user *current = users_find(&acl->users, user_name(login->user));
        login->is_user_gone = !current || current->identity != login->user->identity;
        if (!login->is_user_gone)
            hold_user(login, current);
        session->needs_login = !login->is_authenticated && !admits_strangers(acl);
        pthread_mutex_unlock(&acl->lock);
    }
    return login->user->is_unrestricted && !login->is_user_gone && !session->needs_login;
}

static bool log_in(struct guard *guard, struct call *call, struct bytes name, struct bytes password)
{
    struct acl *acl = acl_of(guard);
    struct password guess = password_hash(password);
    pthread_mutex_lock(&acl->lock);
    struct user *user = users_find(&acl->users, name);
    bool is_accepted = user && user_accepts(user, &guess);
    if (is_accepted)
        become(call->session, user, true);
    pthread_mutex_unlock(&acl->lock);

    if (!is_accepted) {
        const char *context = call_is_nested(call) ? "multi" : "toplevel";
        struct bytes command = bytes_of(call->command->capitals);
        denials_add(acl, call->session, (struct incident){DENIED_LOGIN, context, command, name});
        reply_error(call->reply, "WRONGPASS invalid username-password pair or user is disabled.");
    }
    return is_accepted;
}

static bool has_user(struct guard *guard, struct bytes name)
{
    struct user *user = acl_find_user(acl_of(guard), name);
    bool is_found = user != NULL;
    user_release(user);
    return is_found;
}

static bool has_password(struct guard *guard)
{
    struct user *user = acl_find_user(acl_of(guard), DEFAULT_USER);
    bool takes_any = user->takes_any_password;
    user_release(user);
    return !takes_any;
}

/* ---- Requests ---- */

static struct bytes object_of(struct objection objection, struct attempt attempt)
{
    return objection.denial == DENIED_COMMAND ? attempt.command->name
                                              : attempt.args[objection.index];
}

void objection_explain(struct objection objection, const struct user *user, struct attempt attempt,
                       bool is_detailed, struct buffer *out)
{
    bool is_command = objection.denial == DENIED_COMMAND;
    const char *noun = is_command ? "command" : objection.denial == DENIED_KEY ? "key" : "channel";
    if (!is_command && !is_detailed) {
        buffer_printf(out, "No permissions to access a %s", noun);
        return;
    }
    buffer_append(out, BYTES("User "));
    buffer_append(out, user_name(user));
    buffer_printf(out, " has no permissions to %s the '", is_command ? "run" : "access");
    buffer_append(out, object_of(objection, attempt));
    buffer_printf(out, "' %s", noun);
}

static void refuse_queued(enum denial denial, struct reply *reply)
{
    static const char *const reasons[] = {
        [DENIED_COMMAND] = "execute the command or subcommand",
        [DENIED_KEY] = "touch the specified keys",
        [DENIED_CHANNEL] = "access one of the channels used as arguments",
    };
    reply_errorf(reply,
                 "NOPERM ACLs rules changed between the moment the transaction was accumulated and "
                 "the EXEC call. This command is no longer allowed for the following reason: no "
                 "permission to %s",
                 reasons[denial]);
}

static NO_INLINE void refuse(struct acl *acl, struct session *session, struct attempt attempt,
                             struct objection objection, enum occasion occasion,
                             struct reply *reply)
{
    const struct user *user = session->login->user;
    bool is_script = occasion == OCCASION_SCRIPT;
    bool is_multi = occasion == OCCASION_EXEC || session->transaction;
    const char *context = is_script ? "lua" : is_multi ? "multi" : "toplevel";
    struct bytes object = object_of(objection, attempt);
    denials_add(acl, session,
                (struct incident){objection.denial, context, object, user_name(user)});
    if (occasion == OCCASION_EXEC) {
        refuse_queued(objection.denial, reply);
        return;
    }
    struct buffer reason = {0};
    objection_explain(objection, user, attempt, false, &reason);
    reply_errorf(reply, "%s %s", is_script ? "ERR ACL failure in script:" : "NOPERM",
                 buffer_text(&reason));
    buffer_free(&reason);
}

static bool allows(struct guard *guard, struct session *session, struct attempt attempt,
                   enum occasion occasion, struct reply *reply)
{
    struct login *login = session->login;
    if (UNLIKELY(session->needs_login) && !(attempt.command->row.flags & BEFORE_AUTH)) {
        if (occasion != OCCASION_QUESTION)
            reply_error(reply, "NOAUTH Authentication required.");
        return false;
    }
    struct objection objection = {DENIED_COMMAND};
    if (LIKELY(!login->is_user_gone))
        objection = user_judge(login->user, attempt, &login->keys);
    if (UNLIKELY(login->keys.capacity > KEPT_KEY_POSITIONS))
        VECTOR_FREE(&login->keys);
    if (objection.denial != DENIED_NOTHING && occasion != OCCASION_QUESTION)
        refuse(acl_of(guard), session, attempt, objection, occasion, reply);
    return objection.denial == DENIED_NOTHING;
}

static bool allows_any_key(struct guard *guard, struct session *session, struct attempt attempt)
{
    (void)guard;
    struct login *login = session->login;
    return !session->needs_login && !login->is_user_gone &&
           user_allows_any_key(login->user, attempt, &login->keys);
}

const struct guard login_guard = {
    .greet = greet,
    .leave = leave,
    .review = review,
    .allows = allows,
    .allows_any_key = allows_any_key,
    .log_in = log_in,
    .has_user = has_user,
    .has_password = has_password,
};
