/* The soak's options and its rounds. */
#include "soak/soak.h"

#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "skerry/base/number.h"

enum {
    SECOND_US = 1000 * 1000,
    DEFAULT_SECONDS = 15 * 60,
    MOST_SECONDS = 24 * 60 * 60,
    ROUND_SECONDS = 10,
    /* In less time, buffers and the allocator have not reached their size. */
    LEAST_SECONDS_TO_JUDGE_MEMORY = 120,
    EMPTY_TOLERANCE_BYTES = 2 * 1024 * 1024,
};

/* Criterion runs the test in another process, which gets the options through these. */
#define SECONDS_VARIABLE "SKERRY_SOAK_SECONDS"
#define FLAGS_VARIABLE "SKERRY_SOAK_FLAGS"

struct soak {
    struct node nodes[SIDE_COUNT];
    struct load *load;
    int64_t began_us, round_us;
    VECTOR(struct sample) samples; /* one for each round */
};

static struct node start_node(const char *name, const char *flags)
{
    struct instance *server = instance_start(
        "--appendonly yes --auto-aof-rewrite-min-size 16mb --save \"30 1\" --repl-backlog-size 2mb "
        "--tracking-table-max-keys 500 --enable-debug-command yes --busy-reply-threshold %d %s %s",
        PATIENCE_MS, flags, getenv(FLAGS_VARIABLE));
    return (struct node){name, server, instance_connect(server)};
}

static void begin(struct soak *soak)
{
    struct node *nodes = soak->nodes;
    nodes[PRIMARY] = start_node("primary", "--threads 4 --maxmemory " MAX_MEMORY
                                           " --maxmemory-policy volatile-lru");
    nodes[REPLICA] = start_node("replica", "--threads 3");
    node_follow(nodes[REPLICA].server, nodes[PRIMARY].server->port);
    soak->load = load_open(nodes);
    /* Besides the load's, each has the operator's connection. */
    for (enum side side = 0; side < SIDE_COUNT; side++)
        checks_note_descriptors(&nodes[side], load_count_connections(soak->load, side) + 1);
    soak->began_us = clock_steady_us();
}

static int64_t elapsed_seconds(const struct soak *soak)
{
    return (clock_steady_us() - soak->began_us) / SECOND_US;
}

static void run_until(struct soak *soak, int64_t seconds)
{
    load_prepare(&soak->nodes[PRIMARY]);
    do {
        load_start(soak->load);
        duties_perform(soak->nodes, (int)soak->samples.count, soak->round_us);
        load_stop(soak->load);
        for (enum side side = 0; side < SIDE_COUNT; side++)
            checks_require_no_more_descriptors(&soak->nodes[side]);
        checks_require_equal_copies(soak->nodes);
        *VECTOR_PUSH(&soak->samples) = samples_take(soak->nodes, elapsed_seconds(soak));
    } while (elapsed_seconds(soak) < seconds);
}

/* Eviction hides a leak while there are keys, so the servers are also compared when empty: after a
 * warm-up, and at the end. */
static void run_and_judge_memory(struct soak *soak, int64_t seconds)
{
    int64_t before[SIDE_COUNT], after[SIDE_COUNT];
    run_until(soak, seconds / 10);
    checks_measure_empty(soak->nodes, before);
    run_until(soak, seconds);
    checks_measure_empty(soak->nodes, after);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        printf("The %s when empty: %" PRId64 " KB after the warm-up, %" PRId64 " KB at the end\n",
               soak->nodes[side].name, before[side] / 1024, after[side] / 1024);
        REQUIRE(after[side] <= before[side] + EMPTY_TOLERANCE_BYTES, "The %s leaks memory",
                soak->nodes[side].name);
    }
    REQUIRE(soak->samples.count >= 3, "Too few rounds ended to judge the memory");
    samples_require_flat(soak->nodes, soak->samples.items, soak->samples.count);
}

Test(soak, all_features_at_once)
{
    int64_t seconds = (int64_t)number_from_environment(SECONDS_VARIABLE, DEFAULT_SECONDS);
    /* Not on the stack, which a failed check leaves while the load's threads still run. */
    static struct soak soak;
    soak.round_us = MIN(seconds, ROUND_SECONDS) * SECOND_US;
    setlinebuf(stdout);
    begin(&soak);
    samples_print_heading();
    if (seconds >= LEAST_SECONDS_TO_JUDGE_MEMORY) {
        run_and_judge_memory(&soak, seconds);
    } else {
        run_until(&soak, seconds);
        printf("Memory is judged only in runs of %d seconds or more\n",
               LEAST_SECONDS_TO_JUDGE_MEMORY);
    }
    load_close(soak.load);
    checks_require_clean_stop(&soak.nodes[REPLICA]);
    checks_require_clean_stop(&soak.nodes[PRIMARY]);
    VECTOR_FREE(&soak.samples);
}

static _Noreturn void exit_with_usage(int status)
{
    fprintf(status == 0 ? stdout : stderr,
            "Usage: soak [--seconds N] [--flags FLAGS]\n\n"
            "Runs all features at once on a primary and a replica, and checks them as it goes.\n\n"
            "  --seconds N    how long: 1 to %d, and %d by default\n"
            "  --flags FLAGS  more flags for both servers, such as '--io-backend epoll'\n",
            MOST_SECONDS, DEFAULT_SECONDS);
    exit(status);
}

static void pass_on_options(int count, char **arguments)
{
    static const struct option options[] = {
        {"seconds", required_argument, NULL, 's'},
        {"flags", required_argument, NULL, 'f'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    setenv(FLAGS_VARIABLE, "", true);
    for (int option; (option = getopt_long(count, arguments, "h", options, NULL)) != -1;) {
        uint64_t seconds;
        if (option == 'f')
            setenv(FLAGS_VARIABLE, optarg, true);
        else if (option == 's' && number_parse_unsigned(bytes_of(optarg), &seconds) &&
                 seconds >= 1 && seconds <= MOST_SECONDS)
            setenv(SECONDS_VARIABLE, optarg, true);
        else
            exit_with_usage(option == 'h' ? 0 : 2);
    }
    if (optind < count)
        exit_with_usage(2);
}

int main(int count, char **arguments)
{
    pass_on_options(count, arguments);
    struct criterion_test_set *tests = criterion_initialize();
    bool has_passed = criterion_run_all_tests(tests);
    criterion_finalize(tests);
    return has_passed ? 0 : 1;
}
