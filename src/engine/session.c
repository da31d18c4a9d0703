#include "blocking.h"
#include "monitors_internal.h"
#include "pubsub_internal.h"
#include "run.h"
#include "tracking_internal.h"
#include "transaction_internal.h"

enum { BACKLOG_BYTES = 256 * 1024 };

void session_open(struct session *session, struct worker *worker)
{
    session->worker = worker;
    registry_add(session);
    guard_greet(session);
}

void session_close(struct session *session)
{
    INVARIANT(session->is_finished);
    if (session->extension)
        session->extension->close(session->extension);
    registry_remove(session);
    guard_leave(session);

    if (session->is_noticed)
        chain_remove(&session->worker->noticed_sessions, &session->notice_link);
    transaction_end(session);
    blob_release(session->input);
    blob_release(session->address);
    blob_release(session->local_address);
    reply_free(&session->output);
    for (size_t i = 0; i < LABEL_COUNT; i++)
        blob_release(session->labels[i]);
}

/* ---- Input ---- */

static struct bytes unplanned_input(const struct session *session)
{
    if (!session->input)
        return BYTES("");
    return (struct bytes){session->input->data + session->input_start,
                          session->input->size - session->input_start};
}

/* A batch in flight may be reading the front of the input, so it is never moved from under it. */
static void make_input_room(struct session *session, size_t extra)
{
    struct blob *input = session->input;
    if (input && input->capacity - input->size >= extra)
        return;
    struct bytes kept = unplanned_input(session);
    size_t capacity = kept.size + MAX(extra, kept.size / 2);
    if (input && session->input_start == 0) {
        session->input = blob_make_writable(input, capacity);
        return;
    }
    session->input = blob_create(capacity);
    session->input_start = 0;
    session->input->size = kept.size;
    if (input) {
        memcpy(session->input->data, kept.data, kept.size);
        blob_release(input);
    }
}

void session_feed(struct session *session, struct bytes input)
{
    if (session->is_closing || input.size == 0)
        return;
    make_input_room(session, input.size);
    memcpy(session->input->data + session->input->size, input.data, input.size);
    session->input->size += input.size;
    session->has_unread_input = true;
    session_review(session);
}

bool session_is_over_input_limit(const struct session *session, size_t limit_bytes)
{
    return session->stalled_bytes > limit_bytes && !session->is_closing;
}

bool session_is_backlogged(const struct session *session)
{
    /* A blocked client is always read, so that its going away is seen. */
    return unplanned_input(session).size > BACKLOG_BYTES && !session->is_closing &&
           (session->is_in_flight || (session->was_cut_short && !session->waiter));
}

void session_end_input(struct session *session)
{
    session->has_input_ended = true;
    session_review(session);
}

void session_abandon(struct session *session)
{
    session->is_closing = true;
    session_review(session);
}

/* ---- What a session does next ---- */

void session_notice(struct session *session)
{
    if (!session->is_noticed) {
        session->is_noticed = true;
        chain_append(&session->worker->noticed_sessions, &session->notice_link);
    }
}

void session_send(struct session *session, struct buffer *bytes)
{
    struct buffer *text = &session->output.text;
    if (text->size == 0) {
        struct buffer empty = *text;
        *text = *bytes;
        *bytes = empty;
    }
    buffer_append(text, buffer_bytes(bytes));
    buffer_free(bytes);
    session_notice(session);
}

static void make_ready(struct session *session)
{
    session->is_ready = true;
    chain_append(&session->worker->ready_sessions, &session->ready_link);
}

void session_postpone(struct session *session)
{
    session->is_postponed = true;
    counter_add(&session->worker->tallies[TALLY_BLOCKED], 1);
    chain_append(&session->worker->postponed_sessions, &session->postponed_link);
}

static void end_postponement(struct session *session)
{
    session->is_postponed = false;
    counter_add(&session->worker->tallies[TALLY_UNBLOCKED], 1);
    chain_remove(&session->worker->postponed_sessions, &session->postponed_link);
}

void sessions_retry(struct worker *worker)
{
    CHAIN_FOR_EACH (link, &worker->postponed_sessions) {
        struct session *session = CONTAINER_OF(link, struct session, postponed_link);
        end_postponement(session);
        session_review(session);
    }
}

/* Whether shards still know of it. */
static bool has_to_leave(struct session *session)
{
    return session->watches || session_is_observer(session) || tracking_needs_leaving(session);
}

void session_review(struct session *session)
{
    if (session->is_in_flight || session->is_ready || session->is_finished)
        return;
    registry_update_profile(session);
    if (UNLIKELY(session->is_postponed)) {
        if (!session->is_closing)
            return;
        end_postponement(session);
    }
    if (UNLIKELY(session->waiter) && !blocking_resume(session)) {
        /* A client that has stopped sending may be gone, so no element is popped for it. */
        session->is_closing |= session->has_input_ended && blocking_may_last(session);
        session->stalled_bytes = unplanned_input(session).size;
        if (blocking_needs_cancelling(session))
            make_ready(session);
        return;
    }
    if (UNLIKELY(session->claim)) {
        claims_remove(&session->worker->engine->claims, session->claim);
        session->claim = NULL;
    }
    session->stalled_bytes = (session->transaction ? session->transaction->requests->size : 0) +
                             (session->has_unread_input ? 0 : unplanned_input(session).size);

    if (session->is_quitting || (session->has_input_ended && !session->has_unread_input))
        session->is_closing = true;
    if (LIKELY(!session->is_closing)) {
        if (session->has_unread_input)
            make_ready(session);
    } else if (has_to_leave(session)) {
        session->is_output_held = session->is_quitting;
        make_ready(session);
    } else {
        session->is_output_held = false;
        session->is_finished = true;
        session_notice(session);
    }
}

bool session_needs_housekeeping(struct session *session)
{
    return session->waiter || (session->is_closing && has_to_leave(session));
}

bool session_plan_housekeeping(struct session *session, struct batch *batch)
{
    if (UNLIKELY(session->waiter)) {
        blocking_plan_cancel(session, batch);
        return true;
    }
    if (LIKELY(!session->is_closing))
        return false;
    if (session->watches)
        plan_internal(batch, session, &watches_drop_command, watches_shards(session));
    if (tracking_needs_leaving(session))
        plan_internal(batch, session, &tracking_leave_command, session->worker->engine->all_shards);
    if (session->subscriber)
        plan_internal(batch, session, &pubsub_leave_command, session->worker->engine->all_shards);
    if (session->marks & MARK_MONITOR)
        plan_internal(batch, session, &monitors_leave_command, session->worker->engine->all_shards);
    return true;
}

void session_deliver(const struct delivery *delivery)
{
    struct session *session = delivery->session;
    if (!delivery->push) {
        session->journal_offset = MAX(session->journal_offset, delivery->journal_offset);
        blocking_note_answer(session, delivery->is_unsecured);
        session_review(session);
        return;
    }
    if (!session->is_closing && (!delivery->is_status || (session->marks & MARK_MONITOR))) {
        struct bytes push_type = session->pushes_use_resp3 ? BYTES(">") : BYTES("*");
        reply_raw(&session->output, delivery->is_status ? BYTES("+") : push_type);
        reply_raw_blob(&session->output, delivery->push);
        reply_raw(&session->output, BYTES("\r\n"));
        session_notice(session);
    }
    blob_release(delivery->push);
}

/* ---- For handlers ---- */

void session_quit(struct call *call)
{
    call->session->is_quitting = true;
}

void session_set_protocol(struct call *call, enum protocol protocol)
{
    call->session->resp3 = call->reply->resp3 = protocol == RESP3;
}

void session_set_reply_mode(struct session *session, enum reply_mode mode)
{
    if (mode != REPLIES_SKIP)
        session->wants_no_replies = mode == REPLIES_OFF;
    session->muted_requests = mode == REPLIES_SKIP ? 2 : 0; /* this one and the next */
    session->is_muted = mode != REPLIES_ON;
}

void session_reset(struct call *call)
{
    struct session *session = call->session;
    transaction_end(session);
    watches_drop(session);
    pubsub_leave(call);
    tracking_stop(call);
    monitors_leave(call);
    session->marks &= ~(uint32_t)(MARK_NO_EVICT | MARK_NO_TOUCH);
    session_set_reply_mode(session, REPLIES_ON);
    session->database = 0;
    session_set_protocol(call, RESP2);
    session_set_label(session, LABEL_NAME, BYTES(""));
    guard_greet(session);
}

void session_set_label(struct session *session, enum session_label label, struct bytes text)
{
    struct engine *engine = session->worker->engine;
    struct blob *old = session->labels[label];
    struct blob *copy = text.size ? blob_copy_of(text) : NULL;
    pthread_mutex_lock(&engine->registry_lock);
    session->labels[label] = copy;
    pthread_mutex_unlock(&engine->registry_lock);
    blob_release(old);
}

struct bytes session_label(const struct session *session, enum session_label label)
{
    return session->labels[label] ? blob_bytes(session->labels[label]) : BYTES("");
}
