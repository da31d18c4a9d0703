/* A worker thread's life. */

#include <sched.h>
#include <sys/eventfd.h>

#include "internal.h"
#include "skerry/base/allocator.h"
#include "skerry/base/clock.h"

enum {
    /* How long a stopping server waits for clients to read their last replies. */
    LAST_REPLIES_US = 1000 * 1000,
    STOPPING_POLL_MS = 50,
    DIALOGUE_GAP_US = 100,
    LINGER_US = 50,
    IDLE_SLEEP_MS = 100,
    FREED_BYTES_TO_FLUSH = 1024 * 1024,
};

void loop_wake(struct loop *loop)
{
    INVARIANT(eventfd_write(loop->wake_fd, 1) == 0);
}

static void begin_listening(struct letter *letter, struct worker *worker)
{
    (void)worker;
    struct network *network = CONTAINER_OF(letter, struct network, listen_letter);
    struct io *io = network->loops[0].io;
    for (size_t i = 0; i < network->listener_count; i++)
        io->operations->listen(io, &network->listeners[i]);
}

void network_begin_accepting(struct network *network)
{
    if (network->listen_letter.open)
        return;
    network->listen_letter.open = begin_listening;
    worker_post(network->loops[0].worker, &network->listen_letter);
}

/* The first loop passes the word on, so it reaches each loop after the last socket handed to it. */
static void begin_stopping(struct letter *letter, struct worker *worker)
{
    struct loop *loop = CONTAINER_OF(letter, struct loop, stop_letter);
    struct network *network = loop->network;
    loop->stop_by_us = clock_steady_us() + LAST_REPLIES_US;
    if (loop == network->loops) {
        listeners_shut(network);
        for (unsigned i = 1; i < network->running_count; i++)
            worker_post(network->loops[i].worker, &network->loops[i].stop_letter);
    }
    worker_stop(worker);
    connections_abandon(loop, false);
}

void loops_stop(struct network *network)
{
    for (unsigned i = 0; i < network->running_count; i++)
        network->loops[i].stop_letter.open = begin_stopping;
    worker_post(network->loops[0].worker, &network->loops[0].stop_letter);
}

/* A drained loop keeps running until all are, because it may be left a shard to run. */
static bool have_all_drained(struct loop *loop)
{
    struct network *network = loop->network;
    if (clock_steady_us() > loop->stop_by_us)
        connections_abandon(loop, true);
    if (!loop->is_drained && chain_is_empty(&loop->connections) && worker_is_idle(loop->worker)) {
        loop->is_drained = true;
        if (++network->drained_count == network->running_count)
            for (unsigned i = 0; i < network->running_count; i++)
                loop_wake(&network->loops[i]);
    }
    return network->drained_count == network->running_count;
}

/* A client that sends one command at a time waits mostly for this thread to wake up. While one is
 * doing that, the thread stays awake a little after each reply. */
static void plan_lingering(struct loop *loop, size_t served_count)
{
    int64_t now_us = served_count == 1 ? clock_steady_us() : 0;
    bool is_in_dialogue = served_count == 1 && now_us - loop->last_lone_reply_us < DIALOGUE_GAP_US;
    loop->linger_until_us = is_in_dialogue ? now_us + LINGER_US : 0;
    loop->last_lone_reply_us = now_us;
}

static void make_way(struct loop *loop)
{
    struct network *network = loop->network;
    struct loop *next = loop + 1 < network->loops + network->loop_count ? loop + 1 : network->loops;
    if (next == loop || !courtesy_is_look_due(&loop->courtesy, clock_steady_us()))
        return;
    bool has_work = !worker_is_sleeping(next->worker) || next->io->operations->has_events(next->io);
    if (courtesy_finds_stalled(&loop->courtesy, &next->courtesy, has_work))
        courtesy_nap();
}

/* Returns whether any session had news. */
static bool serve(struct loop *loop, int64_t sleep_ms)
{
    loop->io->operations->wait(loop->io, sleep_ms);
    worker_end_sleep(loop->worker);
    make_way(loop);
    worker_run(loop->worker);
    size_t count = 0;
    for (struct session *session; (session = worker_next_notice(loop->worker)); count++)
        session->attend(session);
    if (count > 0)
        plan_lingering(loop, count);
    return count > 0;
}

void loop_pump(struct loop *loop)
{
    serve(loop, 0);
}

/* Patrols if that is due. Returns how long the loop may sleep for the next one's sake. */
static int64_t patrol(struct loop *loop)
{
    bool has_new_limits = loop->has_new_limits && atomic_exchange(&loop->has_new_limits, false);
    if (LIKELY(!loop->patrol_due_ms && !has_new_limits))
        return SLEEP_FOREVER;
    int64_t now_ms = clock_wall_ms();
    if (has_new_limits || loop->patrol_due_ms <= now_ms)
        connections_patrol(loop, now_ms);
    return loop->patrol_due_ms ? loop->patrol_due_ms - now_ms : SLEEP_FOREVER;
}

static bool linger(struct loop *loop)
{
    if (loop->linger_until_us == 0 || clock_steady_us() >= loop->linger_until_us) {
        loop->linger_until_us = 0;
        return false;
    }
    if (!serve(loop, 0))
        sched_yield(); /* the client may need this very core */
    return true;
}

/* After mass expiry, each of the few free blocks that this thread keeps would hold a whole slab. */
static void release_cached_memory(struct loop *loop, int64_t sleep_ms)
{
    int64_t balance = memory_thread_balance();
    if (balance > loop->memory_balance) {
        loop->memory_balance = balance;
    } else if (loop->memory_balance - balance > FREED_BYTES_TO_FLUSH &&
               (sleep_ms == SLEEP_FOREVER || sleep_ms > IDLE_SLEEP_MS)) {
        loop->memory_balance = balance;
        allocator_flush_thread_cache();
    }
}

static void turn(struct loop *loop)
{
    int64_t patrol_ms = patrol(loop);
    if (linger(loop))
        return;
    int64_t sleep_ms = worker_begin_sleep(loop->worker);
    if (patrol_ms != SLEEP_FOREVER && (sleep_ms == SLEEP_FOREVER || patrol_ms < sleep_ms))
        sleep_ms = patrol_ms;
    if (UNLIKELY(loop->stop_by_us) && sleep_ms != 0)
        sleep_ms = STOPPING_POLL_MS;
    release_cached_memory(loop, sleep_ms);
    serve(loop, sleep_ms);
}

void *loop_main(void *argument)
{
    struct loop *loop = argument;
    if (loop->io->operations->attach)
        loop->io->operations->attach(loop->io);
    courtesy_begin(&loop->courtesy);
    while (!loop->stop_by_us || !have_all_drained(loop))
        turn(loop);
    return NULL;
}
