#include "driver.h"

#include <errno.h>
#include <liburing.h>
#include <sys/mman.h>
#include <unistd.h>

#include "program.h"
#include "scanner.h"
#include "skerry/base/ticks.h"

/* The kernel uses the buffers in turn, so a small pool is one that stays in the cache. */
enum { BUFFER_COUNT = 128, BUFFER_BYTES = 20 * 1024 };

/* In a completion's data, beside the connection's number. */
#define IS_SEND (UINT64_C(1) << 32)

struct pool {
    struct io_uring_buf entries[BUFFER_COUNT]; /* must start a page */
    char buffers[BUFFER_COUNT][BUFFER_BYTES];
};

struct connection {
    int socket;
    char *pipeline;
    uint64_t sent_ticks;
    struct scanner scanner;
};

struct driver {
    struct load *load;
    struct tally *tally;
    struct io_uring ring;
    struct pool *pool;
    uint64_t end_ticks;
    size_t busy_count, connection_count;
    struct connection connections[];
};

static size_t driver_size(size_t connection_count)
{
    return sizeof(struct driver) + connection_count * sizeof(struct connection);
}

static size_t pipeline_size(const struct load *load)
{
    return load->depth * load->pattern.text.size;
}

static void offer_buffer(struct driver *driver, unsigned id)
{
    struct io_uring_buf_ring *ring = (struct io_uring_buf_ring *)driver->pool->entries;
    io_uring_buf_ring_add(ring, driver->pool->buffers[id], BUFFER_BYTES, (unsigned short)id,
                          io_uring_buf_ring_mask(BUFFER_COUNT), 0);
    io_uring_buf_ring_advance(ring, 1);
}

static void require_ring(int result)
{
    if (result < 0)
        program_fail("io_uring is blocked, or older than Linux 6.1: %s", strerror(-result));
}

static void open_ring(struct driver *driver)
{
    /* Room for a send and a receive on each connection, and a completion for each buffer. */
    unsigned entries = 2 * (unsigned)driver->connection_count + BUFFER_COUNT;
    require_ring(io_uring_queue_init(entries, &driver->ring,
                                     IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN));
    require_ring(io_uring_register_ring_fd(&driver->ring));
    require_ring(io_uring_register_files_sparse(&driver->ring, (unsigned)driver->connection_count));

    driver->pool = mmap(NULL, sizeof *driver->pool, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    if (driver->pool == MAP_FAILED)
        program_fail("cannot map buffers: %s", strerror(errno));
    struct io_uring_buf_reg pool = {.ring_addr = (uintptr_t)driver->pool,
                                    .ring_entries = BUFFER_COUNT};
    require_ring(io_uring_register_buf_ring(&driver->ring, &pool, 0));
    for (unsigned id = 0; id < BUFFER_COUNT; id++)
        offer_buffer(driver, id);
}

static void start_receiving(struct driver *driver, unsigned number)
{
    struct io_uring_sqe *entry = io_uring_get_sqe(&driver->ring);
    io_uring_prep_recv_multishot(entry, (int)number, NULL, 0, 0);
    io_uring_sqe_set_flags(entry, IOSQE_FIXED_FILE | IOSQE_BUFFER_SELECT);
    io_uring_sqe_set_data64(entry, number);
    entry->buf_group = 0;
}

struct driver *driver_open(struct load *load, size_t connection_count)
{
    struct driver *driver = memory_alloc_zeroed(driver_size(connection_count));
    driver->load = load;
    driver->connection_count = connection_count;
    open_ring(driver);

    struct buffer *text = &load->pattern.text;
    for (unsigned number = 0; number < connection_count; number++) {
        struct connection *connection = &driver->connections[number];
        connection->socket = program_connect(load->port);
        require_ring(io_uring_register_files_update(&driver->ring, number, &connection->socket, 1));
        connection->pipeline = memory_alloc(pipeline_size(load));
        for (size_t i = 0; i < load->depth; i++)
            memcpy(connection->pipeline + i * text->size, text->data, text->size);
        start_receiving(driver, number);
    }
    return driver;
}

/* Returns how many requests the next pipeline has: none when the load is over. */
static size_t claim_requests(struct driver *driver, uint64_t now_ticks, uint64_t *first_serial)
{
    struct load *load = driver->load;
    if (now_ticks >= driver->end_ticks || program_is_stopping())
        return 0;
    if (load->request_limit == 0)
        return load->depth;
    uint64_t first =
        atomic_fetch_add_explicit(&load->claimed_requests, load->depth, memory_order_relaxed);
    *first_serial = first;
    return first < load->request_limit ? MIN(load->depth, load->request_limit - first) : 0;
}

static void send_pipeline(struct driver *driver, unsigned number, uint64_t now_ticks)
{
    uint64_t first_serial = 0;
    size_t count = claim_requests(driver, now_ticks, &first_serial);
    if (count == 0) {
        driver->busy_count--;
        return;
    }
    const struct pattern *pattern = &driver->load->pattern;
    struct connection *connection = &driver->connections[number];
    pattern_fill(pattern, connection->pipeline, count, first_serial);
    connection->scanner.awaited_values = (int64_t)(count * pattern->command_count);
    connection->sent_ticks = now_ticks;
    driver->tally->requests += count;

    /* The replies prove that it was sent, so only a failure needs a completion. */
    struct io_uring_sqe *entry = io_uring_get_sqe(&driver->ring);
    io_uring_prep_send(entry, (int)number, connection->pipeline, count * pattern->text.size,
                       MSG_WAITALL | MSG_NOSIGNAL);
    io_uring_sqe_set_flags(entry, IOSQE_FIXED_FILE | IOSQE_CQE_SKIP_SUCCESS);
    io_uring_sqe_set_data64(entry, number | IS_SEND);
}

static void take_replies(struct driver *driver, unsigned number, struct bytes input)
{
    struct connection *connection = &driver->connections[number];
    if (!scanner_feed(&connection->scanner, input))
        return;
    uint64_t now_ticks = ticks_now(), ticks = ticks_between(connection->sent_ticks, now_ticks);
    histogram_add(&driver->tally->pipeline_ticks, ticks);
    driver->tally->slowest_ticks = MAX(driver->tally->slowest_ticks, ticks);
    send_pipeline(driver, number, now_ticks);
}

static void complete(struct driver *driver, const struct io_uring_cqe *completion)
{
    unsigned number = (unsigned)completion->user_data;
    int result = completion->res;
    if (UNLIKELY(completion->user_data & IS_SEND || (result <= 0 && result != -ENOBUFS)))
        program_fail("lost a connection: %s", strerror(result < 0 ? -result : ECONNRESET));
    if (result > 0) {
        unsigned id = completion->flags >> IORING_CQE_BUFFER_SHIFT;
        take_replies(driver, number, (struct bytes){driver->pool->buffers[id], (size_t)result});
        offer_buffer(driver, id);
    }
    if (!(completion->flags & IORING_CQE_F_MORE))
        start_receiving(driver, number);
}

void driver_run(struct driver *driver, struct tally *tally)
{
    uint64_t start_ticks = ticks_now();
    driver->end_ticks = start_ticks + driver->load->duration_ticks;
    driver->tally = tally;
    driver->busy_count = driver->connection_count;
    for (unsigned number = 0; number < driver->connection_count; number++)
        send_pipeline(driver, number, start_ticks);

    while (driver->busy_count > 0) {
        int result = io_uring_submit_and_wait(&driver->ring, 1);
        if (result < 0 && result != -EINTR)
            program_fail("io_uring failed: %s", strerror(-result));
        struct io_uring_cqe *completion;
        while (io_uring_cq_ready(&driver->ring) > 0 &&
               io_uring_peek_cqe(&driver->ring, &completion) == 0) {
            complete(driver, completion);
            io_uring_cqe_seen(&driver->ring, completion);
        }
    }
    for (size_t i = 0; i < driver->connection_count; i++)
        tally->nulls += driver->connections[i].scanner.null_count;
}

void driver_close(struct driver *driver)
{
    io_uring_queue_exit(&driver->ring);
    munmap(driver->pool, sizeof *driver->pool);
    for (size_t i = 0; i < driver->connection_count; i++) {
        close(driver->connections[i].socket);
        memory_free(driver->connections[i].pipeline, pipeline_size(driver->load));
    }
    memory_free(driver, driver_size(driver->connection_count));
}
