#include <errno.h>
#include <stdio.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/base/monitor.h"

static void destroy_back_ends(struct network *network)
{
    for (unsigned i = 0; i < network->loop_count; i++) {
        struct io *io = network->loops[i].io;
        if (io)
            io->operations->destroy(io);
        network->loops[i].io = NULL;
    }
}

/* All or none. Returns 0 or an errno. */
static int create_back_ends(struct network *network, const struct io_operations *operations)
{
    for (unsigned i = 0; i < network->loop_count; i++) {
        network->loops[i].io = operations->create(network->loops[i].wake_fd);
        if (!network->loops[i].io) {
            int failure = errno;
            destroy_back_ends(network);
            return failure;
        }
    }
    return 0;
}

static bool choose_back_end(struct network *network, struct buffer *error)
{
    int64_t choice = network->settings->io_backend;
    const struct io_operations *operations =
        choice == IO_BACKEND_EPOLL ? &epoll_operations : &uring_operations;
    int failure = create_back_ends(network, operations);
    if (failure && choice == IO_BACKEND_AUTO) {
        log_line(LOG_NOTICE, "io_uring is blocked or too old (%s); using epoll", strerror(failure));
        operations = &epoll_operations;
        failure = create_back_ends(network, operations);
    }
    if (failure)
        buffer_printf(error, "Cannot use %s: %s", operations->name, strerror(failure));
    return !failure;
}

struct network *network_create(const struct settings *settings, struct buffer *error)
{
    struct network *network = memory_alloc_zeroed(sizeof *network);
    network->settings = settings;
    network->loop_count = (unsigned)settings->threads;
    network->loops = memory_alloc_lines(network->loop_count * sizeof(struct loop));
    network->spare_fd = eventfd(0, EFD_CLOEXEC);

    int failure = 0;
    for (unsigned i = 0; i < network->loop_count; i++) {
        network->loops[i].network = network;
        network->loops[i].wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
        if (network->loops[i].wake_fd < 0)
            failure = errno;
    }
    if (failure)
        buffer_printf(error, "Cannot create an eventfd for each thread: %s", strerror(failure));
    else if (choose_back_end(network, error))
        return network;
    network_destroy(network);
    return NULL;
}

void network_destroy(struct network *network)
{
    destroy_back_ends(network);
    listeners_close(network);
    for (unsigned i = 0; i < network->loop_count; i++)
        if (network->loops[i].wake_fd >= 0)
            close(network->loops[i].wake_fd);
    if (network->spare_fd >= 0)
        close(network->spare_fd);
    memory_free_lines(network->loops, network->loop_count * sizeof(struct loop));
    memory_free(network, sizeof *network);
}

static int64_t read_clock(void *context)
{
    (void)context;
    return clock_wall_ms();
}

static void wake(void *context, unsigned worker_index)
{
    struct network *network = context;
    loop_wake(&network->loops[worker_index]);
}

static void pump(void *context, unsigned worker_index)
{
    struct network *network = context;
    loop_pump(&network->loops[worker_index]);
}

struct engine_host network_engine_host(struct network *network)
{
    return (struct engine_host){network, read_clock, wake, pump};
}

const char *network_backend_name(const struct network *network)
{
    return network->loops[0].io->operations->name;
}

static int start_thread(struct loop *loop, unsigned index)
{
    char name[24];
    snprintf(name, sizeof name, "worker-%u", index);
    return thread_start(&loop->thread, name, loop_main, loop);
}

bool network_start(struct network *network, struct engine *engine, struct buffer *error)
{
    network->engine = engine;
    for (unsigned i = 0; i < network->loop_count; i++)
        network->loops[i].worker = engine_worker(engine, i);

    for (unsigned i = 0; i < network->loop_count; i++) {
        int failure = start_thread(&network->loops[i], i);
        if (failure) {
            buffer_printf(error, "Cannot start thread %u: %s", i + 1, strerror(failure));
            network_stop(network);
            return false;
        }
        network->running_count++;
    }
    return true;
}

void network_stop(struct network *network)
{
    if (network->running_count == 0)
        return;
    loops_stop(network);
    for (unsigned i = 0; i < network->running_count; i++)
        pthread_join(network->loops[i].thread, NULL);
    network->running_count = 0;
}

void network_review_limits(struct network *network)
{
    for (unsigned i = 0; i < network->loop_count; i++) {
        network->loops[i].has_new_limits = true;
        loop_wake(&network->loops[i]);
    }
}

static uint64_t total_traffic(const struct network *network, enum traffic kind)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < network->loop_count; i++)
        total += counter_read(&network->loops[i].traffic[kind]);
    return total;
}

static uint64_t since_reset(const struct network *network, enum traffic kind)
{
    uint64_t at_reset = counter_read(&network->traffic_at_reset[kind]);
    return total_traffic(network, kind) - at_reset;
}

struct network_statistics network_read_statistics(struct network *network)
{
    double input_rate = 0, output_rate = 0;
    for (unsigned i = 0; i < network->loop_count; i++) {
        input_rate += rate_per_second(&network->loops[i].input_rate, clock_coarse_wall_ms());
        output_rate += rate_per_second(&network->loops[i].output_rate, clock_coarse_wall_ms());
    }
    return (struct network_statistics){
        .input_bytes_per_second = input_rate,
        .output_bytes_per_second = output_rate,
        .reads = since_reset(network, TRAFFIC_READS),
        .writes = since_reset(network, TRAFFIC_WRITES),
        .connected_clients = network->client_count,
        .accepted_connections = since_reset(network, TRAFFIC_ACCEPTED),
        .rejected_connections = since_reset(network, TRAFFIC_REJECTED),
        .input_bytes = since_reset(network, TRAFFIC_INPUT_BYTES),
        .output_bytes = since_reset(network, TRAFFIC_OUTPUT_BYTES),
        .query_limit_disconnections = since_reset(network, TRAFFIC_OVER_QUERY_LIMIT),
        .output_limit_disconnections = since_reset(network, TRAFFIC_OVER_OUTPUT_LIMIT),
    };
}

void network_reset_statistics(struct network *network)
{
    for (enum traffic kind = 0; kind < TRAFFIC_COUNT; kind++)
        network->traffic_at_reset[kind] = total_traffic(network, kind);
}
