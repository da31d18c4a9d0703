#include "wire.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <unistd.h>

#include "skerry/base/clock.h"
#include "skerry/base/dial.h"

/* A tick may write, so the next one is set first. */
static bool tick_if_due(struct wire *wire, int64_t now_us)
{
    if (now_us < wire->next_tick_us)
        return true;
    wire->next_tick_us = now_us + TICK_US;
    return wire->tick(wire);
}

static bool wait_for_socket(struct wire *wire, int fd, short events)
{
    int64_t deadline_us = clock_steady_us() + wire->timeout_us;
    for (int64_t now_us; (now_us = clock_steady_us()) < deadline_us;) {
        if (!tick_if_due(wire, now_us))
            return false;
        struct pollfd watched = {fd, events};
        if (poll(&watched, 1, TICK_US / 1000) > 0)
            return true;
    }
    errno = ETIMEDOUT;
    return false;
}

static bool wait_for_connection(void *context, int fd)
{
    return wait_for_socket(context, fd, POLLOUT);
}

bool wire_connect(struct wire *wire, const struct address *address, struct tls *tls,
                  struct buffer *error)
{
    char service[16];
    snprintf(service, sizeof service, "%d", address->port);
    const char *reason;
    wire->fd = dial(address->host, service, wait_for_connection, wire, &reason);
    if (wire->fd < 0)
        return FAILURE(error, "%s", reason);
    wire->tls = tls_client_open(tls, wire->fd);
    return true;
}

ssize_t wire_read(struct wire *wire, char *into, size_t room)
{
    if (!tick_if_due(wire, clock_steady_us()))
        return -1;
    for (;;) {
        short awaited = POLLIN;
        ssize_t size = wire->tls ? tls_client_read(wire->tls, into, room, &awaited)
                                 : recv(wire->fd, into, room, 0);
        if (size >= 0 || errno != EAGAIN || !wait_for_socket(wire, wire->fd, awaited))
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
        else if (errno != EAGAIN || !wait_for_socket(wire, wire->fd, awaited))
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
