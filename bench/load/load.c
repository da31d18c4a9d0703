/* The load generator's options, threads and report. */
#include <getopt.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "driver.h"
#include "program.h"
#include "skerry/base/clock.h"
#include "skerry/base/random.h"
#include "skerry/base/ticks.h"

enum {
    MAX_CONNECTIONS = 10000,
    MAX_DEPTH = 10000,
    MAX_THREADS = 256,
    MAX_MILLISECONDS = 24 * 3600 * 1000,
    MAX_BYTES_IN_FLIGHT = 1 << 30,
};

static const char usage[] =
    "Usage: bench-load --port PORT [OPTION...] COMMAND...\n"
    "\n"
    "Sends the commands to 127.0.0.1 over and over, as one request, and reports in JSON.\n"
    "It ends at either limit, or on SIGINT or SIGTERM.\n"
    "\n"
    "  --connections N   (default: 50)\n"
    "  --depth N         requests in each connection's pipeline (default: 1)\n"
    "  --keys N          {random} is below this (default: 1000000)\n"
    "  --milliseconds N  a limit on the time\n"
    "  --requests N      a limit on the requests\n"
    "  --seed N          (default: 0)\n"
    "  --threads N       (default: 1)\n"
    "\n"
    "In a command, {random} is a random number, {serial} is the request's own number, {same}\n"
    "repeats the number before it, and {32} is 32 bytes. Numbers have ten digits.\n";

/* The main thread writes this before the start, and the other threads only read it. */
struct run {
    struct load load;
    size_t connection_count, thread_count;
    uint64_t milliseconds, seed;
    pthread_barrier_t connected, started;
};

/* Written by its own thread, and read when that has ended. */
struct thread {
    pthread_t handle;
    struct run *run;
    size_t number;
    struct tally tally;
    double cpu_seconds;
    uint64_t end_ticks;
};

static void set_option(struct run *run, int letter, const char *value)
{
    switch (letter) {
    case 'p':
        run->load.port = (uint16_t)program_number("--port", value, 1, UINT16_MAX);
        break;
    case 'c':
        run->connection_count = program_number("--connections", value, 1, MAX_CONNECTIONS);
        break;
    case 'd':
        run->load.depth = program_number("--depth", value, 1, MAX_DEPTH);
        break;
    case 'k':
        run->load.pattern.key_count = program_number("--keys", value, 1, PATTERN_NUMBER_LIMIT);
        break;
    case 'm':
        run->milliseconds = program_number("--milliseconds", value, 1, MAX_MILLISECONDS);
        break;
    case 'r':
        run->load.request_limit = program_number("--requests", value, 1, PATTERN_NUMBER_LIMIT);
        break;
    case 's':
        run->seed = program_number("--seed", value, 0, UINT32_MAX);
        break;
    case 't':
        run->thread_count = program_number("--threads", value, 1, MAX_THREADS);
        break;
    default:
        fputs(usage, letter == 'h' ? stdout : stderr);
        exit(letter == 'h' ? 0 : 2);
    }
}

static void read_arguments(struct run *run, int count, char **arguments)
{
    static const struct option options[] = {
        {"port", required_argument, NULL, 'p'},
        {"connections", required_argument, NULL, 'c'},
        {"depth", required_argument, NULL, 'd'},
        {"keys", required_argument, NULL, 'k'},
        {"milliseconds", required_argument, NULL, 'm'},
        {"requests", required_argument, NULL, 'r'},
        {"seed", required_argument, NULL, 's'},
        {"threads", required_argument, NULL, 't'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    for (int letter; (letter = getopt_long(count, arguments, "", options, NULL)) != -1;)
        set_option(run, letter, optarg);
    struct load *load = &run->load;
    for (int i = optind; i < count; i++)
        pattern_add_command(&load->pattern, arguments[i]);

    if (load->port == 0 || load->pattern.command_count == 0)
        program_fail("a port and a command are needed; see --help");
    if (load->pattern.has_serial && load->request_limit == 0)
        program_fail("{serial} needs --requests");
    if (load->pattern.text.size > MAX_BYTES_IN_FLIGHT / load->depth / run->connection_count)
        program_fail("the pipelines would hold more than %d bytes", MAX_BYTES_IN_FLIGHT);
    run->thread_count = MIN(run->thread_count, run->connection_count);
}

static double thread_cpu_seconds(void)
{
    return (double)clock_cpu_ns(CLOCK_THREAD_CPUTIME_ID) / 1e9;
}

static void *run_thread(void *argument)
{
    struct thread *thread = argument;
    struct run *run = thread->run;
    random_seed(run->seed * MAX_THREADS + thread->number);
    struct driver *driver =
        driver_open(&run->load, (run->connection_count + thread->number) / run->thread_count);
    pthread_barrier_wait(&run->connected);
    pthread_barrier_wait(&run->started);

    double start_seconds = thread_cpu_seconds();
    driver_run(driver, &thread->tally);
    thread->cpu_seconds = thread_cpu_seconds() - start_seconds;
    thread->end_ticks = ticks_now();
    driver_close(driver);
    return NULL;
}

/* Returns the time of the start, which comes when every connection is open. */
static uint64_t start_threads(struct run *run, struct thread *threads)
{
    pthread_barrier_init(&run->connected, NULL, (unsigned)run->thread_count + 1);
    pthread_barrier_init(&run->started, NULL, (unsigned)run->thread_count + 1);
    for (size_t i = 0; i < run->thread_count; i++) {
        threads[i].run = run;
        threads[i].number = i;
        int failure = pthread_create(&threads[i].handle, NULL, run_thread, &threads[i]);
        if (failure)
            program_fail("cannot start a thread: %s", strerror(failure));
    }
    pthread_barrier_wait(&run->connected);
    program_announce_ready();
    uint64_t start_ticks = ticks_now();
    pthread_barrier_wait(&run->started);
    return start_ticks;
}

static double percentile_us(const struct tally *tally, double percent)
{
    uint64_t ticks = histogram_percentile(&tally->pipeline_ticks, percent);
    return ticks_to_us(MIN(ticks, tally->slowest_ticks));
}

static void report(const struct run *run, const struct thread *threads, uint64_t start_ticks)
{
    struct tally all = {0};
    uint64_t ticks = 0;
    double cpu_seconds = 0, busiest_seconds = 0;
    for (const struct thread *thread = threads; thread < threads + run->thread_count; thread++) {
        all.requests += thread->tally.requests;
        all.nulls += thread->tally.nulls;
        all.slowest_ticks = MAX(all.slowest_ticks, thread->tally.slowest_ticks);
        histogram_merge(&all.pipeline_ticks, &thread->tally.pipeline_ticks);
        ticks = MAX(ticks, ticks_between(start_ticks, thread->end_ticks));
        cpu_seconds += thread->cpu_seconds;
        busiest_seconds = MAX(busiest_seconds, thread->cpu_seconds);
    }
    printf("{\"commands\": %" PRIu64 ", \"nulls\": %" PRIu64 ", \"seconds\": %.6f, "
           "\"cpu_seconds\": %.6f, \"busiest_thread_seconds\": %.6f, "
           "\"p50_us\": %.1f, \"p99_us\": %.1f, \"p999_us\": %.1f, \"slowest_us\": %.1f}\n",
           all.requests * run->load.pattern.command_count, all.nulls, ticks_to_us(ticks) / 1e6,
           cpu_seconds, busiest_seconds, percentile_us(&all, 50), percentile_us(&all, 99),
           percentile_us(&all, 99.9), ticks_to_us(all.slowest_ticks));
}

int main(int count, char **arguments)
{
    struct run run = {
        .load = {.pattern.key_count = 1000000, .depth = 1},
        .connection_count = 50,
        .thread_count = 1,
        .milliseconds = MAX_MILLISECONDS,
    };
    read_arguments(&run, count, arguments);
    ticks_calibrate();
    run.load.duration_ticks = ticks_of_us(1000 * (double)run.milliseconds);

    struct thread *threads = memory_alloc_zeroed(run.thread_count * sizeof *threads);
    uint64_t start_ticks = start_threads(&run, threads);
    for (size_t i = 0; i < run.thread_count; i++)
        pthread_join(threads[i].handle, NULL);
    report(&run, threads, start_ticks);

    memory_free(threads, run.thread_count * sizeof *threads);
    pattern_free(&run.load.pattern);
    return 0;
}
