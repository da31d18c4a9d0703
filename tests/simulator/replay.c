/* The oracle. It runs the history on an engine of one shard, a command at a time, at the recorded
 * clock readings. Nothing happens there of its own accord: background expiry, timeouts and the
 * cleaning up after a client each take place at the ticket where the real engine had them. */

#include <inttypes.h>
#include <stdio.h>

#include "engine/run.h"
#include "simulator.h"
#include "skerry/base/words.h"

enum { SHOWN_BYTES = 200 };

/* A peer's counterpart. */
struct twin {
    struct session session;
    const struct peer *peer;
    size_t turn_count, push_count, matched_bytes;
    int64_t last_run_ms;
};

static struct {
    struct worker *worker;
    struct twin *twins; /* by the peer's number */
    struct session control;
    uint64_t ticket;
    int64_t now_ms;
} replay;

/* ---- What the control session can do ---- */

static void expire_recorded_keys(struct call *call)
{
    const struct record *record = &simulation.history.items[replay.ticket];
    for (size_t i = 0; i < record->expiries.count; i++) {
        struct key key;
        call->database = record->expiries.items[i].database;
        door_open_named(call, blob_bytes(record->expiries.items[i].name), &key);
    }
    reply_ok(call->reply);
}

static void time_out(struct call *call)
{
    int64_t id;
    if (call_parse_integer(call, call->args[1], &id))
        reply_integer(call->reply, engine_unblock(call, (uint64_t)id, NULL));
}

static const struct command commands[] = {
    {"replay.expire", expire_recorded_keys, 1, ALL_SHARDS},
    {"replay.timeout", time_out, 2, ALL_SHARDS},
    {0},
};

const struct command_family replay_family = {"replay", 0, commands};

/* ---- Running one session ---- */

static void show(const char *what, size_t number, struct bytes text)
{
    if (!simulation.is_traced)
        return;
    struct buffer quoted = {0};
    words_append_quoted(&quoted, (struct bytes){text.data, MIN(text.size, SHOWN_BYTES)});
    fprintf(stderr, "%6" PRIu64 " at %4" PRId64 " ms: %s %zu %s\n", replay.ticket,
            replay.now_ms - START_MS, what, number, buffer_text(&quoted));
    buffer_free(&quoted);
}

static _Noreturn void fail_at(const struct twin *twin, struct bytes expected)
{
    struct bytes all = buffer_bytes(&twin->peer->received);
    struct bytes received = {all.data + twin->matched_bytes, all.size - twin->matched_bytes};
    struct buffer mismatch = {0};
    check_describe_bytes(received, expected, &mismatch);
    simulation_fail("From ticket %" PRIu64 " on, peer %zu did not get what one shard gives. %s",
                    replay.ticket, twin->peer->number, buffer_text(&mismatch));
}

static void match_output(struct twin *twin)
{
    struct buffer output = {0};
    output_take(&twin->session.output, &output);
    struct bytes received = buffer_bytes(&twin->peer->received), expected = buffer_bytes(&output);
    if (expected.size > 0)
        show("    to", twin->peer->number, expected);
    if (expected.size > received.size - twin->matched_bytes ||
        memcmp(received.data + twin->matched_bytes, expected.data, expected.size) != 0)
        fail_at(twin, expected);
    twin->matched_bytes += expected.size;
    buffer_free(&output);
}

/* One batch, with this session alone in it. Others that are ready wait for their own turn. */
static void run_session(struct session *session)
{
    struct worker *worker = replay.worker;
    worker->ready_sessions = (struct chain){0};
    if (session->is_ready)
        chain_append(&worker->ready_sessions, &session->ready_link);
    worker_run(worker);
    worker->ready_sessions = (struct chain){0};
    for (struct session *noticed; (noticed = worker_next_notice(worker));)
        if (noticed != &replay.control)
            match_output(CONTAINER_OF(noticed, struct twin, session));
}

static void control(const char *format, ...) PRINTF_LIKE(1);
static void control(const char *format, ...)
{
    struct buffer line = {0};
    APPEND_FORMATTED(&line, format);
    session_feed(&replay.control, buffer_bytes(&line));
    run_session(&replay.control);
    buffer_free(&line);
}

bool replay_takes_push(struct session *session)
{
    struct twin *twin = CONTAINER_OF(session, struct twin, session);
    return twin->push_count++ < twin->peer->push_count;
}

/* ---- Turns ---- */

static void run_requests(struct twin *twin, const struct turn *turn)
{
    for (size_t i = turn->first_request; i < turn->end_request; i++) {
        struct bytes request = peer_request_bytes(twin->peer, i);
        show("from", twin->peer->number, request);
        CHECK(!twin->session.waiter, "Peer %zu went on at ticket %" PRIu64 " while it was blocked",
              twin->peer->number, replay.ticket);
        if (twin->session.is_closing)
            return;
        session_feed(&twin->session, request);
        run_session(&twin->session);
        twin->last_run_ms = replay.now_ms;
        coverage.requests++;
    }
}

static void run_turn(struct twin *twin)
{
    const struct peer *peer = twin->peer;
    const struct turn *turn = &peer->turns.items[twin->turn_count++];
    struct session *session = &twin->session;
    if (turn->kind == TURN_REQUESTS) {
        run_requests(twin, turn);
    } else if (turn->kind == TURN_CLEANUP || (turn->kind == TURN_WITHDRAWAL && session->waiter)) {
        show("end of", peer->number, BYTES(""));
        coverage.withdrawals += turn->kind == TURN_WITHDRAWAL;
        session_abandon(session);
        run_session(session);
    } else if (session->waiter) {
        show("timeout of", peer->number, BYTES(""));
        int64_t timeout_ms = peer->requests.items[turn->first_request - 1].timeout_ms;
        CHECK(timeout_ms > 0 && replay.now_ms > twin->last_run_ms + timeout_ms,
              "Peer %zu timed out early, at ticket %" PRIu64, peer->number, replay.ticket);
        coverage.timeouts++;
        control("replay.timeout %" PRIu64 "\n", session->id);
    }
}

static const struct turn *next_turn(const struct twin *twin)
{
    const struct peer *peer = twin->peer;
    return twin->turn_count < peer->turns.count ? &peer->turns.items[twin->turn_count] : NULL;
}

/* Local commands go where the peer saw them among its pushes, but never before a batch that had
 * been answered when they were sent. */
static bool is_local_turn_due(const struct twin *twin)
{
    const struct turn *turn = next_turn(twin);
    return turn && turn->is_local && !twin->session.waiter &&
           twin->push_count >= turn->push_count &&
           replay.ticket >= twin->peer->requests.items[turn->end_request - 1].least_ticket;
}

static void run_local_turns(void)
{
    for (size_t i = 0; i < simulation.peers.count; i++)
        while (is_local_turn_due(&replay.twins[i]))
            run_turn(&replay.twins[i]);
}

static void run_record(const struct record *record)
{
    CHECK(record->is_collected, "Ticket %" PRIu64 " never came back", replay.ticket);
    CHECK(record->now_ms >= replay.now_ms, "Time runs backwards at ticket %" PRIu64, replay.ticket);
    replay.now_ms = record->now_ms;
    for (size_t i = 0; i < record->expiries.count; i++)
        show("expiry in database", record->expiries.items[i].database,
             blob_bytes(record->expiries.items[i].name));
    if (record->expiries.count > 0)
        control("replay.expire\n");
    coverage.expiries += record->expiries.count;
    coverage.tickets++;

    for (size_t i = 0; i < record->turns.count; i++) {
        struct twin *twin = &replay.twins[record->turns.items[i].peer->number];
        CHECK(twin->turn_count == record->turns.items[i].index,
              "Ticket %" PRIu64 " is out of peer %zu's order", replay.ticket, twin->peer->number);
        run_turn(twin);
    }
}

/* ---- The whole history ---- */

static int64_t read_clock(void *context)
{
    (void)context;
    return replay.now_ms;
}

static void close_session(struct session *session)
{
    session_abandon(session);
    CHECK(session->is_finished, "Session %" PRIu64 " was never cleaned up", session->id);
    session_close(session);
}

static void close_twin(struct twin *twin)
{
    const struct peer *peer = twin->peer;
    CHECK(!next_turn(twin), "Peer %zu has commands with no place in the order", peer->number);
    if (twin->matched_bytes < peer->received.size)
        fail_at(twin, BYTES(""));
    CHECK(twin->push_count == peer->push_count + peer->dropped_push_count,
          "Peer %zu was not sent %zu pushes", peer->number, twin->push_count);
    coverage.pushes += twin->push_count;
    close_session(&twin->session);
}

void replay_check(void)
{
    struct settings settings = simulation.settings;
    settings.threads = 1;
    struct engine *engine =
        engine_create(&settings, simulation.commands, (struct engine_host){.now_ms = read_clock});
    engine->expires_in_background = false;

    size_t twin_count = simulation.peers.count;
    memset(&replay, 0, sizeof replay);
    replay.worker = engine_worker(engine, 0);
    replay.twins = memory_alloc_zeroed(twin_count * sizeof(struct twin));
    replay.now_ms = START_MS;
    for (size_t i = 0; i < twin_count; i++) {
        struct twin *twin = &replay.twins[i];
        twin->peer = simulation.peers.items[i];
        session_open(&twin->session, replay.worker);
        twin->session.id = twin->peer->session.id;
    }
    session_open(&replay.control, replay.worker);

    for (; replay.ticket < simulation.history.count; replay.ticket++) {
        run_local_turns();
        run_record(&simulation.history.items[replay.ticket]);
    }
    run_local_turns();

    for (size_t i = 0; i < twin_count; i++)
        close_twin(&replay.twins[i]);
    close_session(&replay.control);
    memory_free(replay.twins, twin_count * sizeof(struct twin));
    engine_destroy(engine);
}
