/* Stands in for src/net: each worker's loop, with peers in place of sockets. */

#include "fiber.h"
#include "simulator.h"

static int64_t read_clock(void *context)
{
    (void)context;
    if (simulation.running)
        simulation.running->last_clock_ms = simulation.now_ms;
    return simulation.now_ms;
}

/* It ends a slice of chores, so the seed must decide it. */
int64_t __wrap_clock_steady_us(void);
int64_t __wrap_clock_steady_us(void)
{
    return simulation.now_ms * 1000;
}

static void wake(void *context, unsigned worker_index)
{
    (void)context;
    simulation.hosts[worker_index].is_woken = true;
}

bool host_can_run(const struct host *host)
{
    return !host->is_sleeping || host->is_woken || host->has_input ||
           host->alarm_ms <= simulation.now_ms;
}

static void sleep_for(struct host *host, int64_t sleep_ms)
{
    if (sleep_ms == 0)
        return;
    host->alarm_ms = sleep_ms == SLEEP_FOREVER ? INT64_MAX : host->last_clock_ms + sleep_ms;
    host->is_sleeping = true;
    fiber_suspend();
    host->is_sleeping = host->is_woken = false;
}

static bool is_readable(const struct peer *peer)
{
    return !peer->is_paused &&
           (peer->fed_bytes < peer->sent.size || peer->ending != peer->seen_ending);
}

static void read_peer(struct peer *peer)
{
    struct session *session = &peer->session;
    size_t unread = peer->sent.size - peer->fed_bytes;
    if (peer->ending == ENDING_DROP) {
        peer->seen_ending = ENDING_DROP;
        peer->fed_bytes = peer->sent.size;
        session_abandon(session);
    } else if (unread > 0) {
        size_t size = one_in(2) ? unread : 1 + random_below(unread);
        if (!session->is_closing)
            peer->accepted_bytes += size;
        session_feed(session, (struct bytes){peer->sent.data + peer->fed_bytes, size});
        peer->fed_bytes += size;
    } else {
        peer->seen_ending = ENDING_HALF_CLOSE;
        session_end_input(session);
    }
    peer->is_paused = session_is_backlogged(session);
}

static void read_peers(struct host *host)
{
    host->has_input = false;
    if (host->is_stopping)
        worker_stop(host->worker);
    CHAIN_FOR_EACH (link, &host->peers) {
        struct peer *peer = CONTAINER_OF(link, struct peer, link);
        if (!peer->is_open)
            session_open(&peer->session, host->worker);
        peer->is_open = true;
        if (host->is_stopping)
            peer->ending = ENDING_DROP;
        if (is_readable(peer) && !one_in(4))
            read_peer(peer);
        host->has_input |= is_readable(peer);
    }
}

static void attend(struct host *host, struct peer *peer)
{
    peer_receive(peer);
    peer->is_paused = session_is_backlogged(&peer->session);
    host->has_input |= is_readable(peer);
    if (peer->session.is_finished) {
        CHECK(peer->is_silent || peer->ending, "Peer %zu was closed for no reason", peer->number);
        chain_remove(&host->peers, &peer->link);
        session_close(&peer->session);
    }
}

static void run_loop(void *argument)
{
    struct host *host = argument;
    for (;;) {
        sleep_for(host, worker_begin_sleep(host->worker));
        if (host->has_ended)
            return;
        worker_end_sleep(host->worker);
        read_peers(host);
        worker_run(host->worker);
        coverage.full_rings += host->worker->unpublished != NULL;
        for (struct session *session; (session = worker_next_notice(host->worker));)
            attend(host, CONTAINER_OF(session, struct peer, session));
    }
}

void hosts_start(void)
{
    simulation.engine = engine_create(&simulation.settings, simulation.commands,
                                      (struct engine_host){.now_ms = read_clock, .wake = wake});
    for (unsigned i = 0; i < simulation.host_count; i++) {
        struct host *host = &simulation.hosts[i];
        host->worker = engine_worker(simulation.engine, i);
        host->fiber = fiber_create(run_loop, host);
    }
}

void hosts_destroy(void)
{
    for (unsigned i = 0; i < simulation.host_count; i++) {
        simulation.hosts[i].has_ended = true;
        fiber_resume(simulation.hosts[i].fiber);
        fiber_destroy(simulation.hosts[i].fiber);
    }
    CHECK(simulation.engine->claims.total == 0, "A claim outlived its session");
    engine_destroy(simulation.engine);
    simulation.engine = NULL;
}

static void check_peer_at_rest(const struct peer *peer)
{
    const struct session *session = &peer->session;
    CHECK(!peer->ending, "Peer %zu left, but its session stays", peer->number);
    CHECK(!peer->is_paused, "Peer %zu is no longer read", peer->number);
    CHECK(reply_size(&session->output) == 0, "Peer %zu has unnoticed output", peer->number);
    if (!session->waiting_on) {
        CHECK(!session->waiter && peer->run_request_count == peer->requests.count,
              "Peer %zu is stalled at request %zu", peer->number, peer->run_request_count);
        return;
    }
    int64_t timeout_ms = peer->requests.items[peer->run_request_count - 1].timeout_ms;
    CHECK(timeout_ms == 0 || simulation.now_ms <= peer->last_run_ms + timeout_ms,
          "Peer %zu is blocked past its timeout", peer->number);
}

void hosts_check_rest(void)
{
    for (unsigned i = 0; i < simulation.host_count; i++) {
        const struct host *host = &simulation.hosts[i];
        CHECK(worker_is_idle(host->worker), "Worker %u sleeps with work unfinished", i);
        const struct shard *shard = &simulation.engine->stations[i].shard;
        CHECK(host->is_stopping ||
                  (!shard_has_garbage(shard) && shard_next_sweep_ms(shard) > simulation.now_ms),
              "Worker %u sleeps with a chore due", i);
        CHAIN_FOR_EACH (link, &host->peers)
            check_peer_at_rest(CONTAINER_OF(link, struct peer, link));
    }
}
