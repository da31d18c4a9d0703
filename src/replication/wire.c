#include "wire.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <stdio.h>
#include <unistd.h>

#include "skerry/base/clock.h"

/* A tick may write, so the next one is set first. */
static bool tick_if_due(struct wire *wire, int64_t now_us)
{
    if (now_us < wire->next_tick_us)
        return true;
    wire->next_tick_us = now_us + TICK_US;
    return wire->tick(wire);
}

static bool wait_until_ready(struct wire *wire, short events)
{
    int64_t deadline_us = clock_steady_us() + wire->timeout_us;
    for (int64_t now_us; (now_us = clock_steady_us()) < deadline_us;) {
        if (!tick_if_due(wire, now_us))
            return false;
        struct pollfd watched = {wire->fd, events};
        if (poll(&watched, 1, TICK_US / 1000) > 0)
            return true;
    }
    errno = ETIMEDOUT;
    return false;
}

/* Returns 0 or an errno. */
static int connect_to(struct wire *wire, const struct addrinfo *candidate)
{
    wire->fd = socket(candidate->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int failure = 0;
    socklen_t size = sizeof failure;
    if (wire->fd < 0 ||
        (connect(wire->fd, candidate->ai_addr, candidate->ai_addrlen) != 0 &&
         errno != EINPROGRESS) ||
        !wait_until_ready(wire, POLLOUT) ||
        getsockopt(wire->fd, SOL_SOCKET, SO_ERROR, &failure, &size) != 0)
        failure = errno;
    if (failure)
        wire_close(wire);
    else
        setsockopt(wire->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    return failure;
}

bool wire_connect(struct wire *wire, const struct address *address, struct tls *tls,
                  struct buffer *error)
{
    char service[16];
    snprintf(service, sizeof service, "%d", address->port);
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *found;
    int lookup = getaddrinfo(address->host, service, &hints, &found);
    if (lookup != 0)
        return FAILURE(error, "%s", gai_strerror(lookup));
    int failure = EADDRNOTAVAIL;
    for (const struct addrinfo *next = found; next && failure; next = next->ai_next)
        failure = connect_to(wire, next);
    freeaddrinfo(found);
    if (!failure)
        wire->tls = tls_client_open(tls, wire->fd);
    return !failure || FAILURE(error, "%s", strerror(failure));
}

ssize_t wire_read(struct wire *wire, char *into, size_t room)
{
    if (!tick_if_due(wire, clock_steady_us()))
        return -1;
    for (;;) {
        short awaited = POLLIN;
        ssize_t size = wire->tls ? tls_client_read(wire->tls, into, room, &awaited)
                                 : recv(wire->fd, into, room, 0);
        if (size >= 0 || errno != EAGAIN || !wait_until_ready(wire, awaited))
            return size;
    }
}

bool wire_write(struct wire *wire, struct bytes bytes)
{
    while (bytes.size > 0) {
        short awaited = POLLOUT;
        ssize_t sent = wire->tls ? tls_client_write(wire->tls, bytes, &awaited)
                                 : send(wire->fd, bytes.data, bytes.size, MSG_NOSIGNAL);
        if (sent >= 0)
            bytes = (struct bytes){bytes.data + sent, bytes.size - (size_t)sent};
        else if (errno != EAGAIN || !wait_until_ready(wire, awaited))
            return false;
    }
    return true;
}

void wire_close(struct wire *wire)
{
    tls_client_close(wire->tls);
    wire->tls = NULL;
    if (wire->fd >= 0)
        close(wire->fd);
    wire->fd = -1;
}
