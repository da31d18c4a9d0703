#include "skerry/engine/registry.h"

#include <inttypes.h>

#include "pubsub_internal.h"
#include "transaction_internal.h"

#define PUBLISH(field, value) atomic_store_explicit(&(field), value, memory_order_relaxed)

void registry_add(struct session *session)
{
    struct engine *engine = session->worker->engine;
    session->opened_ms = engine_now_ms(engine);
    PUBLISH(session->profile.active_ms, session->opened_ms);
    pthread_mutex_lock(&engine->registry_lock);
    session->id = ++engine->last_session_id;
    chain_append(&engine->registry, &session->registry_link);
    pthread_mutex_unlock(&engine->registry_lock);
}

void registry_remove(struct session *session)
{
    struct engine *engine = session->worker->engine;
    pthread_mutex_lock(&engine->registry_lock);
    chain_remove(session->is_condemned ? &session->worker->condemned_sessions : &engine->registry,
                 &session->registry_link);
    pthread_mutex_unlock(&engine->registry_lock);
}

static bool is_listed(const struct session *session)
{
    return session->address && !(session->marks & MARK_KILLED);
}

void sessions_visit(struct engine *engine, session_visitor *visit, void *context)
{
    pthread_mutex_lock(&engine->registry_lock);
    CHAIN_FOR_EACH (link, &engine->registry) {
        const struct session *session = CONTAINER_OF(link, struct session, registry_link);
        if (is_listed(session))
            visit(context, session);
    }
    pthread_mutex_unlock(&engine->registry_lock);
}

/* ---- Killing ----
 *
 * A victim waits among its worker's condemned sessions until that worker opens its kill letter,
 * which it does before it plans anything more. */

static void carry_out_kills(struct letter *letter, struct worker *worker)
{
    (void)letter;
    struct engine *engine = worker->engine;
    pthread_mutex_lock(&engine->registry_lock);
    worker->has_kill_letter = false;
    for (struct link *link; (link = chain_shift(&worker->condemned_sessions));) {
        struct session *session = CONTAINER_OF(link, struct session, registry_link);
        session->is_condemned = false;
        chain_append(&engine->registry, link);
        session_abandon(session);
        session_notice(session);
    }
    pthread_mutex_unlock(&engine->registry_lock);
}

static void condemn(struct session *session)
{
    struct worker *worker = session->worker;
    session->marks |= MARK_KILLED;
    session->is_condemned = true;
    chain_remove(&worker->engine->registry, &session->registry_link);
    chain_append(&worker->condemned_sessions, &session->registry_link);
    if (!worker->has_kill_letter) {
        worker->has_kill_letter = true;
        worker->kill_letter.open = carry_out_kills;
        worker_post(worker, &worker->kill_letter);
    }
}

size_t sessions_kill(struct engine *engine, struct session *caller, session_filter *filter,
                     void *context)
{
    size_t count = 0;
    pthread_mutex_lock(&engine->registry_lock);
    CHAIN_FOR_EACH (link, &engine->registry) {
        struct session *session = CONTAINER_OF(link, struct session, registry_link);
        if (!is_listed(session) || !filter(context, session))
            continue;
        count++;
        if (session == caller)
            session->is_quitting = true;
        else
            condemn(session);
    }
    pthread_mutex_unlock(&engine->registry_lock);
    return count;
}

/* ---- Describing ---- */

void registry_update_profile(struct session *session)
{
    struct session_profile *profile = &session->profile;
    const struct blob *input = session->input;
    const struct transaction *transaction = session->transaction;
    PUBLISH(profile->input_bytes, input ? input->size - session->input_start : 0);
    PUBLISH(profile->input_room_bytes, input ? input->capacity - input->size : 0);
    PUBLISH(profile->queue_bytes, transaction ? transaction->requests->capacity : 0);
    PUBLISH(profile->queued_commands, transaction ? transaction->commands.count : 0);
    PUBLISH(profile->watched_keys, watches_count(session));
    PUBLISH(profile->patterns, pubsub_count_subscriptions(session, TOPIC_PATTERN));
    PUBLISH(profile->shard_channels, pubsub_count_subscriptions(session, TOPIC_SHARD_CHANNEL));
    PUBLISH(profile->channels, pubsub_count_subscriptions(session, TOPIC_CHANNEL));
}

static void describe_flags(const struct session *session, struct buffer *out)
{
    uint32_t marks = session->marks;
    const struct {
        char letter;
        bool is_set;
    } flags[] = {
        {'O', marks & MARK_MONITOR},
        {'S', marks & MARK_REPLICA},
        {'M', marks & MARK_PRIMARY},
        {'P', session->subscription_count > 0},
        {'x', session->profile.queue_bytes > 0},
        {'b', session_is_waiting(session)},
        {'t', marks & MARK_TRACKING},
        {'R', marks & MARK_BROKEN_REDIRECT},
        {'B', marks & MARK_BROADCASTS},
        {'U', marks & MARK_UNIX_SOCKET},
        {'e', marks & MARK_NO_EVICT},
        {'T', marks & MARK_NO_TOUCH},
    };
    size_t start = out->size;
    for (size_t i = 0; i < COUNT_OF(flags); i++)
        if (flags[i].is_set)
            buffer_append_byte(out, flags[i].letter);
    if (out->size == start)
        buffer_append_byte(out, 'N');
}

/* Arguments are views of the input and there is no fixed reply buffer, hence the zeros. */
static void describe_buffers(const struct session *session, struct buffer *out)
{
    const struct session_profile *profile = &session->profile;
    size_t input = profile->input_bytes, room = profile->input_room_bytes;
    size_t queue = profile->queue_bytes, output = profile->output_bytes;
    buffer_printf(out,
                  " qbuf=%zu qbuf-free=%zu argv-mem=0 multi-mem=%zu rbs=0 rbp=0 obl=0 oll=%d "
                  "omem=%zu tot-mem=%zu events=%s",
                  input, room, queue, output > 0, output, session_memory_bytes(session),
                  output > 0 ? "rw" : "r");
}

static void describe_text(struct buffer *out, const char *name, struct bytes text)
{
    buffer_printf(out, " %s=", name);
    buffer_append(out, text);
}

void session_describe(const struct session *session, struct buffer *out)
{
    const struct session_profile *profile = &session->profile;
    const struct command_entry *command = profile->last_command;
    int64_t now_ms = engine_now_ms(session->worker->engine), active_ms = profile->active_ms;

    buffer_printf(out, "id=%" PRIu64, session->id);
    describe_text(out, "addr", session_address(session));
    describe_text(out, "laddr",
                  session->local_address ? blob_bytes(session->local_address) : BYTES(""));
    buffer_printf(out, " fd=%d", session->address ? session->descriptor : -1);
    describe_text(out, "name", session_label(session, LABEL_NAME));
    buffer_printf(out, " age=%" PRId64 " idle=%" PRId64 " flags=",
                  MAX(now_ms - session->opened_ms, 0) / 1000, MAX(now_ms - active_ms, 0) / 1000);
    describe_flags(session, out);
    buffer_printf(out, " db=%u sub=%zu psub=%zu ssub=%zu multi=%" PRId64 " watch=%zu",
                  session->database, profile->channels, profile->patterns, profile->shard_channels,
                  profile->queue_bytes > 0 ? (int64_t)profile->queued_commands : -1,
                  profile->watched_keys);
    describe_buffers(session, out);
    describe_text(out, "cmd", command ? command->name : BYTES("NULL"));
    describe_text(out, "user", session_user_name(session));
    buffer_printf(out, " redir=%" PRId64 " resp=%d",
                  session->marks & MARK_TRACKING ? (int64_t)session->profile.redirect_id : -1,
                  session->resp3 ? RESP3 : RESP2);
    describe_text(out, "lib-name", session_label(session, LABEL_LIBRARY_NAME));
    describe_text(out, "lib-ver", session_label(session, LABEL_LIBRARY_VERSION));
}
