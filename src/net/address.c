/* Tells a session where its socket's two ends are. */

#include <arpa/inet.h>
#include <sys/un.h>

#include "internal.h"

union address {
    struct sockaddr any;
    struct sockaddr_in ipv4;
    struct sockaddr_in6 ipv6;
    struct sockaddr_un local;
};

static struct blob *address_text(const union address *address)
{
    struct buffer text = {0};
    char host[INET6_ADDRSTRLEN];
    int family = address->any.sa_family;
    if (family == AF_INET && inet_ntop(family, &address->ipv4.sin_addr, host, sizeof host))
        buffer_printf(&text, "%s:%u", host, ntohs(address->ipv4.sin_port));
    else if (family == AF_INET6 && inet_ntop(family, &address->ipv6.sin6_addr, host, sizeof host))
        buffer_printf(&text, "[%s]:%u", host, ntohs(address->ipv6.sin6_port));
    else if (family == AF_UNIX)
        buffer_printf(&text, "%.*s:0", (int)sizeof address->local.sun_path,
                      address->local.sun_path);
    else
        buffer_append(&text, BYTES("?:0")); /* the peer has gone already */
    struct blob *blob = blob_copy_of(buffer_bytes(&text));
    buffer_free(&text);
    return blob;
}

void session_set_addresses(struct session *session, int fd)
{
    union address own = {.local = {0}}, peer = {.local = {0}};
    getsockname(fd, &own.any, &(socklen_t){sizeof own});
    if (own.any.sa_family == AF_UNIX) {
        session->marks |= MARK_UNIX_SOCKET;
        peer = own;
    } else {
        getpeername(fd, &peer.any, &(socklen_t){sizeof peer});
    }
    session->descriptor = fd;
    session->address = address_text(&peer);
    session->local_address = address_text(&own);
}
