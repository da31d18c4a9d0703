/* The io_uring back end. One system call a turn submits every send and collects every receive.
 * Receives are multishot, into buffers that all of a worker's sockets share, so an idle connection
 * owns none. Needs Linux 6.1.
 *
 * A multishot receive can miss an end that comes together with data: a reset on TCP, and on some
 * kernels any end of a Unix socket. So each socket is also polled for its hang-up, and after that
 * is read one receive at a time. */

#include <errno.h>
#include <liburing.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <unistd.h>

#include "io.h"
#include "skerry/base/compiler.h"
#include "skerry/base/memory.h"

enum {
    SUBMISSION_ENTRIES = 256,
    COMPLETION_ENTRIES = 2048,
    BUFFER_COUNT = 128,
    /* The odd line keeps the buffers' first bytes out of each other's cache sets. */
    BUFFER_BYTES = 32 * 1024 + 9 * CACHE_LINE,
    BUFFER_GROUP = 0,
    LISTENERS_PER_TURN = 8,
};

/* In the low bits of a request's user data, below the address of its socket. */
enum request_kind { IGNORED, WAKE, LISTEN, RECEIVE, SEND, HANG_UP, KIND_MASK = 7 };

struct buffer_pool {
    struct io_uring_buf entries[BUFFER_COUNT]; /* the ring that offers them to the kernel */
    _Alignas(CACHE_LINE) char buffers[BUFFER_COUNT][BUFFER_BYTES];
};

struct uring {
    struct io io;
    struct io_uring ring;
    struct buffer_pool *pool; /* mapped apart from the heap, so only touched pages cost memory */
    int wake_fd;
    /* An epoll set, which the ring polls in the listeners' place. A ring outlives a killed process
     * for a moment, and would keep the port from the server that replaces it. */
    int listeners_fd;
};

static struct uring *uring_of(struct io *io)
{
    return CONTAINER_OF(io, struct uring, io);
}

static void offer_buffer(struct uring *uring, unsigned id)
{
    struct io_uring_buf_ring *ring = (struct io_uring_buf_ring *)uring->pool->entries;
    io_uring_buf_ring_add(ring, uring->pool->buffers[id], BUFFER_BYTES, (unsigned short)id,
                          BUFFER_COUNT - 1, 0);
    io_uring_buf_ring_advance(ring, 1);
}

static void destroy(struct io *io)
{
    struct uring *uring = uring_of(io);
    io_uring_queue_exit(&uring->ring);
    if (uring->listeners_fd >= 0)
        close(uring->listeners_fd);
    if (uring->pool != MAP_FAILED)
        munmap(uring->pool, sizeof *uring->pool);
    memory_free(uring, sizeof *uring);
}

static int register_pool(struct uring *uring)
{
    uring->pool =
        mmap(NULL, sizeof *uring->pool, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (uring->pool == MAP_FAILED)
        return -errno;
    for (unsigned id = 0; id < BUFFER_COUNT; id++)
        offer_buffer(uring, id);
    struct io_uring_buf_reg pool = {.ring_addr = (uintptr_t)uring->pool->entries,
                                    .ring_entries = BUFFER_COUNT,
                                    .bgid = BUFFER_GROUP};
    return io_uring_register_buf_ring(&uring->ring, &pool, 0);
}

static struct io *create(int wake_fd)
{
    /* It starts disabled so that the thread which enables it, not this one, is its single issuer.
     */
    struct io_uring_params parameters = {
        .flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_R_DISABLED |
                 IORING_SETUP_TASKRUN_FLAG | IORING_SETUP_SUBMIT_ALL | IORING_SETUP_CQSIZE,
        .cq_entries = COMPLETION_ENTRIES,
    };
    struct io_uring ring;
    int result = io_uring_queue_init_params(SUBMISSION_ENTRIES, &ring, &parameters);
    if (result == 0) {
        struct uring *uring = memory_alloc(sizeof *uring);
        *uring = (struct uring){
            {&uring_operations}, ring, MAP_FAILED, wake_fd, epoll_create1(EPOLL_CLOEXEC)};
        result = uring->listeners_fd < 0 ? -errno : register_pool(uring);
        if (result == 0)
            return &uring->io;
        destroy(&uring->io);
    }
    errno = -result;
    return NULL;
}

/* ---- Requests ---- */

static bool is_passing(int result)
{
    return result >= 0 || result == -EINTR || result == -ETIME || result == -EAGAIN ||
           result == -EBUSY;
}

static struct io_uring_sqe *next_request(struct uring *uring)
{
    struct io_uring_sqe *request;
    while (UNLIKELY(!(request = io_uring_get_sqe(&uring->ring))))
        INVARIANT(is_passing(io_uring_submit(&uring->ring)));
    return request;
}

static uint64_t tagged(const void *subject, enum request_kind kind)
{
    return (uintptr_t)subject | kind;
}

/* The eventfd is never read: each write completes the poll again. */
static void watch_wake_fd(struct uring *uring)
{
    struct io_uring_sqe *request = next_request(uring);
    io_uring_prep_poll_multishot(request, uring->wake_fd, POLLIN);
    request->user_data = WAKE;
}

static void watch_listeners_fd(struct uring *uring)
{
    struct io_uring_sqe *request = next_request(uring);
    io_uring_prep_poll_add(request, uring->listeners_fd, POLLIN);
    request->user_data = LISTEN;
}

static void attach(struct io *io)
{
    struct uring *uring = uring_of(io);
    int result =
        io_uring_register((unsigned)uring->ring.ring_fd, IORING_REGISTER_ENABLE_RINGS, NULL, 0);
    INVARIANT(result == 0);
    watch_wake_fd(uring);
    watch_listeners_fd(uring);
}

static void watch_listener(struct io *io, struct listener *listener)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = listener};
    INVARIANT(epoll_ctl(uring_of(io)->listeners_fd, EPOLL_CTL_ADD, listener->fd, &event) == 0);
}

static void cancel_receive(struct uring *uring, struct socket *socket)
{
    struct io_uring_sqe *request = next_request(uring);
    io_uring_prep_cancel64(request, tagged(socket, RECEIVE), 0);
    request->user_data = IGNORED;
}

static void watch_for_hang_up(struct uring *uring, struct socket *socket)
{
    struct io_uring_sqe *request = next_request(uring);
    io_uring_prep_poll_add(request, socket->fd, POLLRDHUP);
    request->user_data = tagged(socket, HANG_UP);
    socket->is_polled = true;
}

static void start_receive(struct uring *uring, struct socket *socket)
{
    if (!socket->is_polled && !socket->has_hung_up)
        watch_for_hang_up(uring, socket);
    struct io_uring_sqe *request = next_request(uring);
    if (socket->has_hung_up)
        io_uring_prep_recv(request, socket->fd, NULL, BUFFER_BYTES, 0);
    else
        io_uring_prep_recv_multishot(request, socket->fd, NULL, 0, 0);
    request->flags |= IOSQE_BUFFER_SELECT;
    request->buf_group = BUFFER_GROUP;
    request->user_data = tagged(socket, RECEIVE);
    socket->is_receiving = true;
}

static void update_input(struct io *io, struct socket *socket)
{
    if (socket->wants_input == socket->is_receiving || socket->has_input_ended)
        return;
    if (socket->wants_input)
        start_receive(uring_of(io), socket);
    else
        cancel_receive(uring_of(io), socket);
}

static void send_message(struct io *io, struct socket *socket, struct msghdr *message)
{
    struct io_uring_sqe *request = next_request(uring_of(io));
    const struct iovec *first = message->msg_iov;
    if (message->msg_iovlen == 1)
        io_uring_prep_send(request, socket->fd, first->iov_base, first->iov_len, MSG_NOSIGNAL);
    else
        io_uring_prep_sendmsg(request, socket->fd, message, MSG_NOSIGNAL);
    request->user_data = tagged(socket, SEND);
    socket->is_sending = true;
}

static bool has_requests(const struct socket *socket)
{
    return socket->is_receiving || socket->is_sending || socket->is_polled;
}

/* Shutting the socket down ends its requests, and the last of them to complete closes it. */
static void close_socket(struct io *io, struct socket *socket)
{
    socket->is_closing = true;
    shutdown(socket->fd, SHUT_RDWR);
    if (has_requests(socket))
        return;
    struct io_uring_sqe *request = next_request(uring_of(io));
    io_uring_prep_nop(request);
    request->user_data = tagged(socket, SEND);
    socket->is_sending = true;
}

/* ---- Completions ---- */

static void close_if_quiet(struct socket *socket)
{
    if (!has_requests(socket)) {
        close(socket->fd);
        socket_closed(socket);
    }
}

static void complete_receive(struct uring *uring, struct socket *socket, int result, unsigned flags)
{
    if (flags & IORING_CQE_F_BUFFER) {
        unsigned id = flags >> IORING_CQE_BUFFER_SHIFT;
        if (result > 0 && !socket->is_closing)
            socket_received(socket, (struct bytes){uring->pool->buffers[id], (size_t)result});
        offer_buffer(uring, id);
    }
    if (LIKELY(flags & IORING_CQE_F_MORE))
        return;

    socket->is_receiving = false;
    if (socket->is_closing) {
        close_if_quiet(socket);
    } else if (result > 0 || result == -ENOBUFS || result == -ECANCELED) {
        update_input(&uring->io, socket);
    } else {
        socket->has_input_ended = true;
        socket_ended(socket, -result);
    }
}

static void complete_send(struct socket *socket, int result)
{
    socket->is_sending = false;
    if (socket->is_closing)
        close_if_quiet(socket);
    else
        socket_sent(socket, result);
}

static void complete_hang_up(struct uring *uring, struct socket *socket)
{
    socket->is_polled = false;
    socket->has_hung_up = true;
    if (socket->is_receiving)
        cancel_receive(uring, socket);
    else if (socket->is_closing)
        close_if_quiet(socket);
}

static void complete_listen(struct uring *uring)
{
    struct epoll_event events[LISTENERS_PER_TURN];
    int count = epoll_wait(uring->listeners_fd, events, LISTENERS_PER_TURN, 0);
    for (int i = 0; i < count; i++) {
        struct listener *listener = events[i].data.ptr;
        if (!listener_ready(listener))
            epoll_ctl(uring->listeners_fd, EPOLL_CTL_DEL, listener->fd, NULL);
    }
    watch_listeners_fd(uring);
}

static void complete(struct uring *uring, struct io_uring_cqe completion)
{
    void *subject = (void *)(uintptr_t)(completion.user_data & ~(uint64_t)KIND_MASK);
    switch (completion.user_data & KIND_MASK) {
    case RECEIVE:
        complete_receive(uring, subject, completion.res, completion.flags);
        break;
    case SEND:
        complete_send(subject, completion.res);
        break;
    case HANG_UP:
        complete_hang_up(uring, subject);
        break;
    case LISTEN:
        complete_listen(uring);
        break;
    case WAKE:
        if (!(completion.flags & IORING_CQE_F_MORE))
            watch_wake_fd(uring);
        break;
    default:
        break;
    }
}

static void wait_for_completions(struct io *io, int64_t timeout_ms)
{
    struct uring *uring = uring_of(io);
    struct io_uring *ring = &uring->ring;
    struct io_uring_cqe *completion;
    struct __kernel_timespec timeout = {timeout_ms / 1000, timeout_ms % 1000 * 1000000};
    if (timeout_ms == 0)
        INVARIANT(is_passing(io_uring_submit_and_get_events(ring)));
    else if (timeout_ms < 0)
        INVARIANT(is_passing(io_uring_submit_and_wait(ring, 1)));
    else
        INVARIANT(
            is_passing(io_uring_submit_and_wait_timeout(ring, &completion, 1, &timeout, NULL)));

    unsigned head, count = 0;
    io_uring_for_each_cqe(ring, head, completion)
    {
        complete(uring, *completion);
        count++;
    }
    io_uring_cq_advance(ring, count);
}

static bool has_events(struct io *io)
{
    return IO_URING_READ_ONCE(*uring_of(io)->ring.sq.kflags) & IORING_SQ_TASKRUN;
}

const struct io_operations uring_operations = {
    .name = "io_uring",
    .create = create,
    .destroy = destroy,
    .has_events = has_events,
    .attach = attach,
    .listen = watch_listener,
    .update_input = update_input,
    .send = send_message,
    .close = close_socket,
    .wait = wait_for_completions,
};
