/* Finds a server's longest pauses, in CPU time, so that a busy machine adds nothing.
 *
 * It asks DBSIZE, which needs every shard, again and again. A pause is the most CPU time that one
 * of the given threads used between two answers, by the thread's clock and by a sampler.
 *
 * The kernel brings a running thread's CPU time up to date only at its tick, every few
 * milliseconds. So the probe is meant to share one CPU with the server, and to outrank it. It then
 * runs as soon as an answer comes, and reads the time of a thread that has just been stopped. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "program.h"
#include "sampler.h"
#include "scanner.h"

enum { REST_US = 100, MAX_THREADS = 1024, PAUSES_KEPT = 5 };

enum gauge { BY_CLOCK, BY_SAMPLER, GAUGE_COUNT };

struct watched_thread {
    int statistics_file;
    const struct sampler *sampler; /* may be NULL */
    uint64_t cpu_ns[GAUGE_COUNT];
};

struct pause {
    uint64_t cpu_ns;
    int64_t keys; /* in the answer that ended it */
};

struct probe {
    int socket;
    struct scanner scanner;
    size_t thread_count;
    struct watched_thread threads[MAX_THREADS];
    bool lacks_sampler;
    struct pause longest[GAUGE_COUNT][PAUSES_KEPT]; /* the longest first */
};

/* The server is taken to have the priority that this program started with. */
static bool outrank_server(void)
{
    struct sched_param parameters;
    if (sched_getparam(0, &parameters) != 0)
        return false;
    parameters.sched_priority++;
    return sched_setscheduler(0, SCHED_FIFO, &parameters) == 0;
}

static void watch_thread(struct probe *probe, const char *id)
{
    char path[64];
    uint64_t number = program_number("a thread's id", id, 1, INT32_MAX);
    snprintf(path, sizeof path, "/proc/%" PRIu64 "/schedstat", number);
    int file = open(path, O_RDONLY);
    if (file < 0)
        program_fail("cannot open %s: %s", path, strerror(errno));
    const struct sampler *sampler = sampler_open((pid_t)number);
    probe->lacks_sampler |= !sampler;
    probe->threads[probe->thread_count++] = (struct watched_thread){file, sampler};
}

static uint64_t read_cpu_ns(const struct watched_thread *thread, enum gauge gauge)
{
    if (gauge == BY_SAMPLER)
        return thread->sampler ? sampler_cpu_ns(thread->sampler) : 0;
    char text[80] = {0};
    if (pread(thread->statistics_file, text, sizeof text - 1, 0) <= 0)
        program_fail("a thread of the server has ended");
    return strtoull(text, NULL, 10);
}

/* The most that one thread has used since the last call. */
static uint64_t cpu_ns_used(struct probe *probe, enum gauge gauge)
{
    uint64_t most_ns = 0;
    for (size_t i = 0; i < probe->thread_count; i++) {
        struct watched_thread *thread = &probe->threads[i];
        uint64_t cpu_ns = read_cpu_ns(thread, gauge);
        most_ns = MAX(most_ns, cpu_ns - thread->cpu_ns[gauge]);
        thread->cpu_ns[gauge] = cpu_ns;
    }
    return most_ns;
}

static int64_t ask_key_count(struct probe *probe)
{
    const struct bytes request = BYTES("*1\r\n$6\r\nDBSIZE\r\n");
    if (send(probe->socket, request.data, request.size, MSG_NOSIGNAL) != (ssize_t)request.size)
        program_fail("cannot send: %s", strerror(errno));
    probe->scanner.awaited_values = 1;
    char input[SCANNER_LINE_MAX];
    ssize_t size;
    do {
        size = recv(probe->socket, input, sizeof input, 0);
        if (size <= 0)
            program_fail("lost the connection");
    } while (!scanner_feed(&probe->scanner, (struct bytes){input, (size_t)size}));
    return probe->scanner.last_integer;
}

static void note_pause(struct pause longest[PAUSES_KEPT], struct pause pause)
{
    for (size_t i = 0; i < PAUSES_KEPT; i++) {
        if (pause.cpu_ns > longest[i].cpu_ns) {
            struct pause shorter = longest[i];
            longest[i] = pause;
            pause = shorter;
        }
    }
}

static void print_pauses(const char *name, const struct pause longest[PAUSES_KEPT])
{
    printf(", \"%s\": [", name);
    for (size_t i = 0; i < PAUSES_KEPT; i++)
        printf("%s{\"cpu_ms\": %.3f, \"keys\": %" PRId64 "}", i > 0 ? ", " : "",
               (double)longest[i].cpu_ns / 1e6, longest[i].keys);
    printf("]");
}

static void report(const struct probe *probe, bool is_exact)
{
    printf("{\"is_exact\": %s", is_exact ? "true" : "false");
    print_pauses("longest", probe->longest[BY_CLOCK]);
    if (!probe->lacks_sampler)
        print_pauses("longest_sampled", probe->longest[BY_SAMPLER]);
    puts("}");
}

int main(int count, char **arguments)
{
    static struct probe probe;
    if (count < 3 || count - 2 > MAX_THREADS)
        program_fail("give a port and the ids of 1 to %d threads; SIGINT or SIGTERM ends the run",
                     MAX_THREADS);
    probe.socket = program_connect((uint16_t)program_number("a port", arguments[1], 1, UINT16_MAX));
    for (int i = 2; i < count; i++)
        watch_thread(&probe, arguments[i]);
    bool is_exact = outrank_server();

    ask_key_count(&probe);
    for (enum gauge gauge = 0; gauge < GAUGE_COUNT; gauge++)
        cpu_ns_used(&probe, gauge);
    program_announce_ready();
    /* The last question is asked after the signal, so that no pause before it is missed. */
    for (bool is_last = false; !is_last;) {
        usleep(REST_US);
        is_last = program_is_stopping();
        int64_t keys = ask_key_count(&probe);
        for (enum gauge gauge = 0; gauge < GAUGE_COUNT; gauge++)
            note_pause(probe.longest[gauge], (struct pause){cpu_ns_used(&probe, gauge), keys});
    }
    report(&probe, is_exact);
    return 0;
}
