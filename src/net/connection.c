/* One client: moves bytes between its socket and its session, and enforces the buffer limits. */

#include <inttypes.h>

#include "internal.h"
#include "outbox.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/engine/registry.h"
#include "tunnel.h"

/* Unsent replies to a client that has not logged in. */
enum { STRANGER_OUTPUT_BYTES = 1024 * 1024 };

/* A patrol looks at every connection, so they are kept this far apart. */
enum { PATROL_GAP_MS = 500 };

struct connection {
    struct socket socket;
    struct loop *loop;
    struct tunnel *tunnel; /* NULL without TLS */
    bool is_writable;      /* false once replies can only be dropped */
    bool is_flushing;
    bool is_sending;
    int64_t over_soft_limit_since_us;
    struct outbox outbox;
    struct session session;
    struct link link;
    struct letter arrival;
};

static void attend(struct session *session);

static struct connection *connection_of(struct socket *socket)
{
    return CONTAINER_OF(socket, struct connection, socket);
}

static int64_t note_activity(struct connection *connection)
{
    int64_t now_ms = clock_coarse_wall_ms();
    atomic_store_explicit(&connection->session.profile.active_ms, now_ms, memory_order_relaxed);
    return now_ms;
}

static void patrol_by(struct loop *loop, int64_t due_ms)
{
    if (!loop->patrol_due_ms || due_ms < loop->patrol_due_ms)
        loop->patrol_due_ms = due_ms;
}

/* When it will have been idle for too long, or 0 for never. */
static int64_t idle_deadline_ms(const struct connection *connection)
{
    int64_t seconds = connection->loop->network->settings->idle_timeout_seconds;
    /* The coarse clock that notes activity may be a little behind. */
    return seconds ? connection->session.profile.active_ms + seconds * 1000 + COARSE_CLOCK_LAG_MS
                   : 0;
}

static int64_t handshake_deadline_ms(const struct connection *connection)
{
    return connection->session.opened_ms +
           connection->loop->network->settings->tls.handshake_seconds * 1000;
}

static void update_input(struct connection *connection)
{
    bool wants_input = !session_is_backlogged(&connection->session);
    if (wants_input != connection->socket.wants_input && !connection->socket.is_closing) {
        connection->socket.wants_input = wants_input;
        struct io *io = connection->loop->io;
        io->operations->update_input(io, &connection->socket);
    }
}

static void arrive(struct letter *letter, struct worker *worker)
{
    struct connection *connection = CONTAINER_OF(letter, struct connection, arrival);
    chain_append(&connection->loop->connections, &connection->link);
    session_set_addresses(&connection->session, connection->socket.fd);
    session_open(&connection->session, worker);
    if (connection->tunnel)
        patrol_by(connection->loop, handshake_deadline_ms(connection));
    int64_t deadline_ms = idle_deadline_ms(connection);
    if (deadline_ms)
        patrol_by(connection->loop, deadline_ms);
    update_input(connection);
}

void connection_hand_over(struct loop *loop, int fd, bool is_local, struct tls *tls,
                          const char *refusal)
{
    struct connection *connection = memory_alloc_zeroed(sizeof *connection);
    connection->session.is_local = is_local;
    connection->socket.fd = fd;
    connection->loop = loop;
    connection->is_writable = true;
    connection->session.attend = attend;
    connection->arrival.open = arrive;
    if (tls) {
        connection->tunnel = tunnel_open(tls);
        connection->tunnel->refusal = refusal;
    }
    worker_post(loop->worker, &connection->arrival);
}

void socket_closed(struct socket *socket)
{
    struct connection *connection = connection_of(socket);
    struct loop *loop = connection->loop;
    chain_remove(&loop->connections, &connection->link);
    session_close(&connection->session);
    outbox_free(&connection->outbox);
    if (connection->tunnel)
        tunnel_free(connection->tunnel);
    memory_free(connection, sizeof *connection);
}

/* ---- Output ---- */

/* Returns false if there is nothing to send. */
static bool fill_outbox(struct connection *connection)
{
    if (connection->outbox.unsent_bytes > 0)
        return true;
    if (UNLIKELY(connection->session.is_output_held))
        return false;
    struct reply *output = &connection->session.output;
    if (UNLIKELY(connection->tunnel))
        output = tunnel_seal(connection->tunnel, output, connection->session.is_finished);
    if (reply_size(output) == 0)
        return false;
    outbox_fill(&connection->outbox, output);
    return true;
}

static void start_send(struct connection *connection)
{
    connection->is_sending = true;
    note_activity(connection); /* a patrol may come before the send has left */
    struct io *io = connection->loop->io;
    io->operations->send(io, &connection->socket, outbox_message(&connection->outbox));
}

static size_t unsent_bytes(const struct connection *connection)
{
    return connection->outbox.unsent_bytes + reply_size(&connection->session.output) +
           (UNLIKELY(connection->tunnel) ? tunnel_unsent_bytes(connection->tunnel) : 0);
}

/* A client that sees the end must find its place free, and itself in no list. */
static void hang_up(struct connection *connection)
{
    struct loop *loop = connection->loop;
    connection->session.marks |= MARK_KILLED;
    loop->network->client_count--;
    loop->io->operations->close(loop->io, &connection->socket);
}

/* A send that ends at once calls back here, so the loop takes the place of recursion. */
static void flush(struct connection *connection)
{
    if (connection->is_flushing || connection->socket.is_closing)
        return;
    connection->is_flushing = true;
    while (connection->is_writable && !connection->is_sending && fill_outbox(connection))
        start_send(connection);
    connection->is_flushing = false;

    if (UNLIKELY(!connection->is_writable))
        reply_free(&connection->session.output);
    atomic_store_explicit(&connection->session.profile.output_bytes, unsent_bytes(connection),
                          memory_order_relaxed);
    if (UNLIKELY(connection->session.is_finished) &&
        (!connection->is_writable || unsent_bytes(connection) == 0))
        hang_up(connection);
}

/* Commands that came in full still run: the client may have sent them and gone. */
static void lose_peer(struct connection *connection)
{
    connection->is_writable = false;
    if (connection->socket.has_input_ended)
        session_end_input(&connection->session);
    flush(connection);
}

static void drop(struct connection *connection)
{
    connection->is_writable = false;
    session_abandon(&connection->session);
    flush(connection);
}

void socket_sent(struct socket *socket, ssize_t result)
{
    struct connection *connection = connection_of(socket);
    connection->is_sending = false;
    if (result < 0) {
        lose_peer(connection);
        return;
    }
    counter_add(&connection->loop->traffic[TRAFFIC_OUTPUT_BYTES], (uint64_t)result);
    counter_add(&connection->loop->traffic[TRAFFIC_WRITES], 1);
    rate_add(&connection->loop->output_rate, note_activity(connection), (size_t)result);
    outbox_advance(&connection->outbox, (size_t)result);
    flush(connection);
}

static bool is_over_output_limit(struct connection *connection)
{
    const struct output_limit *limit =
        &connection->loop->network->settings->output_limits[session_class(&connection->session)];
    int64_t size = (int64_t)unsent_bytes(connection);
    int64_t hard_bytes = limit->hard_bytes, soft_bytes = limit->soft_bytes;
    if ((hard_bytes > 0 && size >= hard_bytes) ||
        (size >= STRANGER_OUTPUT_BYTES && connection->session.needs_login))
        return true;
    if (LIKELY(soft_bytes == 0 || size < soft_bytes)) {
        connection->over_soft_limit_since_us = 0;
        return false;
    }
    int64_t now_us = clock_steady_us();
    if (connection->over_soft_limit_since_us == 0)
        connection->over_soft_limit_since_us = now_us;
    patrol_by(connection->loop, clock_coarse_wall_ms() + PATROL_GAP_MS);
    return (now_us - connection->over_soft_limit_since_us) / 1000000 > limit->soft_seconds;
}

static void drop_at_limit(struct connection *connection, enum traffic reason, const char *limit)
{
    log_line(LOG_WARNING, "Closing client id=%" PRIu64 ": it passed %s", connection->session.id,
             limit);
    counter_add(&connection->loop->traffic[reason], 1);
    drop(connection);
}

static void check_input(struct connection *connection)
{
    size_t limit = (size_t)connection->loop->network->settings->max_query_buffer_bytes;
    if (UNLIKELY(session_is_over_input_limit(&connection->session, limit)))
        drop_at_limit(connection, TRAFFIC_OVER_QUERY_LIMIT, "client-query-buffer-limit");
    update_input(connection);
}

/* Sends the session's output, and closes the connection if that was the last. */
static void attend(struct session *session)
{
    struct connection *connection = CONTAINER_OF(session, struct connection, session);
    if (UNLIKELY(session->marks & MARK_KILLED))
        drop(connection);
    if (UNLIKELY(connection->is_writable && is_over_output_limit(connection)))
        drop_at_limit(connection, TRAFFIC_OVER_OUTPUT_LIMIT, "client-output-buffer-limit");
    check_input(connection);
    flush(connection);
}

/* ---- TLS ---- */

static void log_tls_failure(const struct connection *connection, const char *reason)
{
    struct bytes address = session_address(&connection->session);
    log_line(LOG_VERBOSE, "TLS with %.*s failed: %s", (int)address.size, address.data, reason);
}

static NO_INLINE void receive_through_tunnel(struct connection *connection, struct bytes input)
{
    struct tunnel *tunnel = connection->tunnel;
    char plain[TUNNEL_RECORD_BYTES];
    size_t size;
    enum tunnel_event event;
    tunnel->arrived = input;
    while ((event = tunnel_read(tunnel, plain, &size)) <= TUNNEL_DATA) {
        if (event == TUNNEL_DATA) {
            session_feed(&connection->session, (struct bytes){plain, size});
        } else if (tunnel->refusal) {
            reply_raw(&connection->session.output, bytes_of(tunnel->refusal));
            session_abandon(&connection->session);
        }
    }
    if (event == TUNNEL_ENDED) {
        session_end_input(&connection->session);
    } else if (event == TUNNEL_FAILED) {
        log_tls_failure(connection, tunnel->failure);
        session_abandon(&connection->session);
    }
    flush(connection);
}

static void limit_handshake(struct connection *connection, int64_t now_ms)
{
    int64_t deadline_ms = handshake_deadline_ms(connection);
    if (deadline_ms > now_ms) {
        patrol_by(connection->loop, MAX(deadline_ms, now_ms + PATROL_GAP_MS));
        return;
    }
    log_tls_failure(connection, "it passed tls-handshake-timeout");
    drop(connection);
}

/* ---- Input ---- */

void socket_received(struct socket *socket, struct bytes input)
{
    struct connection *connection = connection_of(socket);
    counter_add(&connection->loop->traffic[TRAFFIC_INPUT_BYTES], input.size);
    counter_add(&connection->loop->traffic[TRAFFIC_READS], 1);
    rate_add(&connection->loop->input_rate, note_activity(connection), input.size);
    if (UNLIKELY(connection->tunnel))
        receive_through_tunnel(connection, input);
    else
        session_feed(&connection->session, input);
    check_input(connection);
}

void socket_ended(struct socket *socket, int error)
{
    struct connection *connection = connection_of(socket);
    if (error)
        lose_peer(connection);
    else
        session_end_input(&connection->session);
}

/* Those that wait for the server, or for what others do, are silent for a reason. A waiter lasts
 * until its answer is in the output, and may be read only while no share is in flight. */
static bool may_stay_idle(const struct session *session)
{
    return session_class(session) != CLIENT_NORMAL || (session->marks & MARK_MONITOR) ||
           session->is_postponed || (!session_has_caught_up(session) && !session->is_finished) ||
           session->waiter;
}

void connections_patrol(struct loop *loop, int64_t now_ms)
{
    loop->patrol_due_ms = 0;
    CHAIN_FOR_EACH (link, &loop->connections) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        int64_t deadline_ms = idle_deadline_ms(connection);
        if (connection->tunnel && connection->tunnel->state == TUNNEL_HANDSHAKING)
            limit_handshake(connection, now_ms);
        if (!connection->is_writable)
            continue;
        if (is_over_output_limit(connection)) {
            drop_at_limit(connection, TRAFFIC_OVER_OUTPUT_LIMIT, "client-output-buffer-limit");
        } else if (deadline_ms && deadline_ms <= now_ms && !may_stay_idle(&connection->session)) {
            log_line(LOG_VERBOSE, "Closing idle client id=%" PRIu64, connection->session.id);
            drop(connection);
        } else if (deadline_ms) {
            /* One that may stay is answered before it can be idle again. */
            int64_t timeout_ms = deadline_ms - connection->session.profile.active_ms;
            patrol_by(loop, deadline_ms <= now_ms ? now_ms + timeout_ms
                                                  : MAX(deadline_ms, now_ms + PATROL_GAP_MS));
        }
    }
}

void connections_abandon(struct loop *loop, bool at_once)
{
    CHAIN_FOR_EACH (link, &loop->connections) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);
        if (at_once)
            drop(connection);
        else
            session_abandon(&connection->session);
    }
}
