/* The epoll back end, for where io_uring is blocked or too old. */

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "io.h"
#include "skerry/base/compiler.h"
#include "skerry/base/memory.h"

enum { EVENTS_PER_WAIT = 256, INPUT_BYTES = 64 * 1024 };

/* In the low bits of an event's data, below the address of its socket or listener. */
enum subject_kind { WAKE, LISTENER, SOCKET, KIND_MASK = 7 };

struct epoll {
    struct io io;
    int fd;
    struct socket *closed; /* freed only once no collected event can name them */
    char input[INPUT_BYTES];
};

static struct epoll *epoll_of(struct io *io)
{
    return CONTAINER_OF(io, struct epoll, io);
}

static bool control(int epoll_fd, int operation, int fd, unsigned events, const void *subject,
                    enum subject_kind kind)
{
    struct epoll_event event = {.events = events, .data.u64 = (uintptr_t)subject | kind};
    return epoll_ctl(epoll_fd, operation, fd, &event) == 0;
}

static struct io *create(int wake_fd)
{
    int fd = epoll_create1(EPOLL_CLOEXEC);
    if (fd < 0)
        return NULL;
    /* The eventfd is never read: each write is another edge. */
    if (!control(fd, EPOLL_CTL_ADD, wake_fd, EPOLLIN | EPOLLET, NULL, WAKE)) {
        close(fd);
        return NULL;
    }
    struct epoll *epoll = memory_alloc(sizeof *epoll);
    epoll->io.operations = &epoll_operations;
    epoll->fd = fd;
    epoll->closed = NULL;
    return &epoll->io;
}

static void destroy(struct io *io)
{
    struct epoll *epoll = epoll_of(io);
    close(epoll->fd);
    memory_free(epoll, sizeof *epoll);
}

static void watch_listener(struct io *io, struct listener *listener)
{
    INVARIANT(control(epoll_of(io)->fd, EPOLL_CTL_ADD, listener->fd, EPOLLIN, listener, LISTENER));
}

static void end_input(struct socket *socket, int error)
{
    socket->has_input_ended = true;
    socket_ended(socket, error);
}

/* A socket that wants nothing leaves the set, because hang-ups are reported whatever it asks for.
 */
static void update_events(struct io *io, struct socket *socket)
{
    unsigned events = (socket->wants_input && !socket->has_input_ended ? EPOLLIN : 0U) |
                      (socket->is_sending ? EPOLLOUT : 0U);
    if (events == socket->watched_events || socket->is_closing)
        return;
    int operation = !events                  ? EPOLL_CTL_DEL
                    : socket->watched_events ? EPOLL_CTL_MOD
                                             : EPOLL_CTL_ADD;
    if (control(epoll_of(io)->fd, operation, socket->fd, events, socket, SOCKET))
        socket->watched_events = events;
    else
        end_input(socket, errno);
}

static void send_message(struct io *io, struct socket *socket, struct msghdr *message)
{
    ssize_t sent = sendmsg(socket->fd, message, MSG_DONTWAIT | MSG_NOSIGNAL);
    ssize_t result = sent < 0 ? -errno : sent;
    socket->is_sending = result == -EAGAIN;
    socket->message = message;
    update_events(io, socket);
    if (result != -EAGAIN && !socket->is_closing)
        socket_sent(socket, result);
}

static void close_socket(struct io *io, struct socket *socket)
{
    struct epoll *epoll = epoll_of(io);
    close(socket->fd);
    socket->is_closing = true;
    socket->next_closed = epoll->closed;
    epoll->closed = socket;
}

static void receive(struct epoll *epoll, struct socket *socket)
{
    ssize_t size = recv(socket->fd, epoll->input, sizeof epoll->input, MSG_DONTWAIT);
    if (size > 0) {
        socket_received(socket, (struct bytes){epoll->input, (size_t)size});
    } else if (size == 0 || errno != EAGAIN) {
        end_input(socket, size == 0 ? 0 : errno);
        update_events(&epoll->io, socket);
    }
}

static void handle(struct epoll *epoll, const struct epoll_event *event)
{
    void *subject = (void *)(uintptr_t)(event->data.u64 & ~(uint64_t)KIND_MASK);
    if ((event->data.u64 & KIND_MASK) == LISTENER) {
        struct listener *listener = subject;
        if (!listener_ready(listener))
            epoll_ctl(epoll->fd, EPOLL_CTL_DEL, listener->fd, NULL);
    } else if ((event->data.u64 & KIND_MASK) == SOCKET) {
        struct socket *socket = subject;
        if (!socket->is_closing && (socket->watched_events & EPOLLIN) &&
            (event->events & ~(unsigned)EPOLLOUT))
            receive(epoll, socket);
        if (!socket->is_closing && socket->is_sending && (event->events & ~(unsigned)EPOLLIN))
            send_message(&epoll->io, socket, socket->message);
    }
}

static void wait_for_events(struct io *io, int64_t timeout_ms)
{
    struct epoll *epoll = epoll_of(io);
    struct epoll_event events[EVENTS_PER_WAIT];
    int count = epoll_wait(epoll->fd, events, EVENTS_PER_WAIT,
                           epoll->closed ? 0 : (int)MIN(timeout_ms, INT_MAX));
    INVARIANT(count >= 0 || errno == EINTR);
    for (int i = 0; i < count; i++)
        handle(epoll, &events[i]);

    while (epoll->closed) {
        struct socket *socket = epoll->closed;
        epoll->closed = socket->next_closed;
        socket_closed(socket);
    }
}

static bool has_events(struct io *io)
{
    return poll(&(struct pollfd){epoll_of(io)->fd, POLLIN}, 1, 0) > 0;
}

const struct io_operations epoll_operations = {
    .name = "epoll",
    .create = create,
    .destroy = destroy,
    .has_events = has_events,
    .listen = watch_listener,
    .update_input = update_events,
    .send = send_message,
    .close = close_socket,
    .wait = wait_for_events,
};
