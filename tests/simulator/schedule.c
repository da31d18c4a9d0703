/* The adversary. Between *events* (a peer speaks or leaves, or the clock moves) it runs workers in
 * *bursts*, each of which ends at some atomic operation, and now and then it starves one there.
 * After a round of events it lets everything come to rest, which shows a lost wake-up before new
 * traffic can hide it. */

#include "schedule.h"

#include "fiber.h"
#include "simulator.h"

enum {
    MAX_SEATS = 64,
    MAX_ROUND_BITS = 8,
    EVENTS_PER_SEED = 400,
    TRAP_SPACING = 31,
    /* Far more than the longest way to rest. */
    LIVELOCK_YIELDS = 50 * 1000 * 1000,
};

/* Each seed has its own temper, since no one setting finds every race. */
static struct {
    unsigned burst_bits;
    unsigned yields_per_event;
    unsigned bursts_per_starving;
    unsigned events_per_tick;
    unsigned events_per_leaving;
} temper;

static struct peer *seats[MAX_SEATS];
static unsigned seat_count, trap;
static uint64_t yield_count, end_of_burst;

/* Bursts mostly end where workers spend their time. A trap gives a rare place its turn. */
void schedule_yield(unsigned place)
{
    if (!simulation.running)
        return;
    yield_count++;
    bool is_trapped = place % TRAP_SPACING == trap && one_in(2);
    if (!is_trapped && yield_count < end_of_burst)
        return;
    if (is_trapped || one_in(temper.bursts_per_starving))
        simulation.running->starved_events = random_scale(MAX_ROUND_BITS);
    fiber_suspend();
}

bool schedule_fails_spuriously(void)
{
    return simulation.running && one_in(16);
}

static struct host *choose_host(bool starved)
{
    struct host *candidates[MAX_WORKERS];
    size_t count = 0;
    for (struct host *host = simulation.hosts; host < simulation.hosts + simulation.host_count;
         host++)
        if ((host->starved_events > 0) == starved && host_can_run(host))
            candidates[count++] = host;
    return count > 0 ? candidates[random_below(count)] : NULL;
}

static void run_burst(struct host *host)
{
    end_of_burst = yield_count + random_scale(temper.burst_bits);
    host->starved_events = 0;
    simulation.running = host;
    fiber_resume(host->fiber);
    simulation.running = NULL;
}

/* A starved worker goes on only once the others can do nothing more without it. */
static void come_to_rest(void)
{
    uint64_t limit = yield_count + LIVELOCK_YIELDS;
    for (struct host *host; (host = choose_host(false)) || (host = choose_host(true));) {
        run_burst(host);
        CHECK(yield_count < limit, "The workers never come to rest");
    }
    hosts_check_rest();
}

static void play_event(void)
{
    struct peer **seat = &seats[random_below(seat_count)];
    if (one_in(temper.events_per_tick)) {
        simulation.now_ms += random_scale(5);
    } else if (*seat && one_in(temper.events_per_leaving)) {
        peer_end(*seat, one_in(2) ? ENDING_HALF_CLOSE : ENDING_DROP);
        *seat = NULL;
    } else {
        if (!*seat || (*seat)->is_silent)
            *seat = peer_connect();
        simulation.scenario->speak(*seat);
    }
}

static unsigned play_round(void)
{
    unsigned event_count = random_scale(MAX_ROUND_BITS);
    trap = (unsigned)random_below(2 * (uint64_t)TRAP_SPACING); /* half of the rounds have none */
    for (unsigned i = 0; i < event_count; i++) {
        play_event();
        uint64_t end = yield_count + random_below(2 * (uint64_t)temper.yields_per_event);
        for (struct host *host; yield_count < end && (host = choose_host(false));)
            run_burst(host);
        for (unsigned j = 0; j < simulation.host_count; j++)
            simulation.hosts[j].starved_events -= simulation.hosts[j].starved_events > 0;
    }
    return event_count;
}

static void choose_temper(void)
{
    temper.burst_bits = 3 + (unsigned)random_below(8);
    temper.yields_per_event = 16 * random_scale(7);
    temper.bursts_per_starving = 4 * random_scale(8);
    temper.events_per_tick = 2 + random_scale(5);
    temper.events_per_leaving = 8 * random_scale(5);
    seat_count = 1 + (unsigned)random_below(one_in(2) ? MAX_SEATS : 8);
    memset(seats, 0, sizeof seats);
}

void schedule_play(void)
{
    const struct scenario *scenario = simulation.scenario;
    choose_temper();
    if (scenario->begin)
        scenario->begin();
    for (unsigned events = 0; events < EVENTS_PER_SEED;) {
        events += play_round();
        come_to_rest();
    }
    scenario->inspect(peer_connect());
    come_to_rest();
    if (scenario->conclude)
        scenario->conclude();

    /* The shutdown comes in the middle of traffic. */
    play_round();
    for (unsigned i = 0; i < simulation.host_count; i++)
        simulation.hosts[i].is_stopping = simulation.hosts[i].has_input = true;
    come_to_rest();
}
