/* What a worker needs from the kernel, with io_uring and epoll behind it. Operations are started
 * here and end in the callbacks below, which run inside `wait`; a send may also end at once. */
#pragma once

#include <stdint.h>
#include <sys/socket.h>

#include "skerry/base/bytes.h"

/* The part of a connection that the back ends use. Its descriptor is in blocking mode. */
struct socket {
    int fd;
    bool wants_input;

    /* The back end's own. */
    bool is_receiving;
    bool is_sending;
    bool is_polled; /* for its hang-up */
    bool has_hung_up;
    bool is_closing;
    bool has_input_ended;
    unsigned watched_events;
    struct msghdr *message;
    struct socket *next_closed;
};

struct listener {
    int fd; /* non-blocking */
    bool is_tcp;
    struct network *network;
    struct tls *tls; /* NULL for plain connections */
    bool is_adopted;
};

struct io {
    const struct io_operations *operations;
};

struct io_operations {
    const char *name;

    /* On any thread. A write to the eventfd `wake_fd` will end a wait. Returns NULL with errno. */
    struct io *(*create)(int wake_fd);
    void (*destroy)(struct io *io);

    /* On any thread: whether a wait would end at once. It is only a hint. */
    bool (*has_events)(struct io *io);

    /* The rest belongs to one thread, which first calls `attach` if there is one. */
    void (*attach)(struct io *io);
    void (*listen)(struct io *io, struct listener *listener);

    /* Starts or stops receiving, as `wants_input` says. Input may still come after a stop. */
    void (*update_input)(struct io *io, struct socket *socket);

    /* One at a time for each socket. The message stays unchanged until socket_sent. */
    void (*send)(struct io *io, struct socket *socket, struct msghdr *message);

    /* Drops a send in progress. The only callback after this is socket_closed. */
    void (*close)(struct io *io, struct socket *socket);

    /* Waits up to `timeout_ms`, or without limit if that is negative, and runs the callbacks. */
    void (*wait)(struct io *io, int64_t timeout_ms);
};

extern const struct io_operations uring_operations, epoll_operations;

/* Returns false to stop listening. */
bool listener_ready(struct listener *listener);

/* `input` lasts only for the call. */
void socket_received(struct socket *socket, struct bytes input);

/* `error` is 0 if the peer just shut its sending side. */
void socket_ended(struct socket *socket, int error);

/* Bytes sent, which may be fewer than asked, or a negated errno. */
void socket_sent(struct socket *socket, ssize_t result);

/* The descriptor is closed and the socket may be freed. */
void socket_closed(struct socket *socket);
