#include "skerry/base/dial.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>

static int dial_address(const struct addrinfo *address, dial_waiter *wait, void *context,
                        const char **reason)
{
    int fd = socket(address->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    int failure = 0;
    if (fd < 0 ||
        (connect(fd, address->ai_addr, address->ai_addrlen) != 0 && errno != EINPROGRESS) ||
        !wait(context, fd) ||
        getsockopt(fd, SOL_SOCKET, SO_ERROR, &failure, &(socklen_t){sizeof failure}) != 0)
        failure = errno;
    if (!failure) {
        setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
        return fd;
    }
    if (fd >= 0)
        close(fd);
    *reason = strerror(failure);
    return -1;
}

int dial(const char *host, const char *port, dial_waiter *wait, void *context, const char **reason)
{
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV}, *addresses;
    int lookup = getaddrinfo(host, port, &hints, &addresses);
    if (lookup != 0) {
        *reason = gai_strerror(lookup);
        return -1;
    }
    int fd = -1;
    for (const struct addrinfo *next = addresses; next && fd < 0; next = next->ai_next)
        fd = dial_address(next, wait, context, reason);
    freeaddrinfo(addresses);
    return fd;
}
