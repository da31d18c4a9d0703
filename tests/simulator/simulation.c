/* One seed from start to end, and telling which seed it was when something goes wrong. */

#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "schedule.h"
#include "simulator.h"
#include "skerry/base/keyhash.h"
#include "skerry/commands/families.h"

enum { HUNG_AFTER_SECONDS = 120 };

struct simulation simulation;
struct coverage coverage;

static char replay_hint[128];

void simulation_fail(const char *format, ...)
{
    struct buffer message = {0};
    APPEND_FORMATTED(&message, format);
    FAIL("%s\n%s", buffer_text(&message), replay_hint);
}

static void print_replay_hint(void)
{
    (void)!write(STDERR_FILENO, replay_hint, strlen(replay_hint));
}

static void die_with_hint(int signal_number)
{
    print_replay_hint();
    signal(signal_number, SIG_DFL);
    raise(signal_number);
}

/* The sanitizers call these when they report. */
void __asan_on_error(void) __attribute__((alias("print_replay_hint")));
void __ubsan_on_report(void) __attribute__((alias("print_replay_hint")));

static void expect_trouble(void)
{
    snprintf(replay_hint, sizeof replay_hint,
             "To replay this run of %u workers, set SKERRY_SIMULATOR_SEED=%" PRIu64 "\n",
             simulation.host_count, simulation.seed);
    signal(SIGABRT, die_with_hint);
    signal(SIGALRM, die_with_hint);
#ifndef __SANITIZE_ADDRESS__
    signal(SIGSEGV, die_with_hint);
#endif
    alarm(HUNG_AFTER_SECONDS);
}

/* Few workers collide most, so they get most of the seeds. */
static unsigned choose_worker_count(void)
{
    if (one_in(16))
        return one_in(2) ? MAX_WORKERS : 1 + (unsigned)random_below(MAX_WORKERS);
    return one_in(16) ? 1 : 1 + random_scale(4);
}

static void choose_settings(struct settings *settings)
{
    settings->threads = simulation.host_count;
    settings->databases = 2;
    settings->max_bulk_bytes = INT32_MAX;
    settings->hash_max_listpack_entries = settings->zset_max_listpack_entries = random_scale(6);
    settings->hash_max_listpack_value = settings->zset_max_listpack_value = 64;
    settings->list_max_listpack_size = settings->stream_node_max_entries = random_scale(6);
}

void simulation_run(const struct scenario *scenario, uint64_t seed, bool is_traced)
{
    size_t bytes_before = memory_used();
    random_seed(seed);
    keyhash_seed(seed);
    simulation = (struct simulation){
        .seed = seed,
        .is_traced = is_traced,
        .scenario = scenario,
        .commands = command_table_create(),
        .now_ms = START_MS,
        .host_count = choose_worker_count(),
    };
    expect_trouble();
    choose_settings(&simulation.settings);
    commands_register(simulation.commands);
    command_table_add(simulation.commands, &replay_family, NULL);

    hosts_start();
    schedule_play();
    hosts_destroy();
    replay_check();

    history_free();
    for (size_t i = 0; i < simulation.peers.count; i++)
        peer_destroy(simulation.peers.items[i]);
    VECTOR_FREE(&simulation.peers);
    command_table_destroy(simulation.commands);
    CHECK(memory_used() == bytes_before, "%zd bytes leaked", memory_used() - bytes_before);
    alarm(0);
}
