#include <errno.h>
#include <poll.h>

#include "skerry/base/log.h"
#include "skerry/base/memory.h"
#include "tls_internal.h"

struct tls_client {
    SSL *ssl;
    bool is_broken;
};

struct tls_client *tls_client_open(struct tls *tls, int fd)
{
    SSL *ssl = tls_begin(tls, TLS_ROLE_CLIENT);
    if (!ssl)
        return NULL;
    INVARIANT(SSL_set_fd(ssl, fd) == 1);
    SSL_set_connect_state(ssl);
    struct tls_client *client = memory_alloc(sizeof *client);
    *client = (struct tls_client){ssl};
    return client;
}

void tls_client_close(struct tls_client *client)
{
    if (!client)
        return;
    if (!client->is_broken && SSL_shutdown(client->ssl) < 0)
        tls_take_error();
    SSL_free(client->ssl);
    memory_free(client, sizeof *client);
}

/* Sets errno for a call that failed. Returns whether the cause is that the peer has closed. */
static bool explain_failure(struct tls_client *client, short *awaited)
{
    int cause = errno, kind = SSL_get_error(client->ssl, 0);
    const char *reason = tls_take_error();
    if (kind == SSL_ERROR_WANT_READ || kind == SSL_ERROR_WANT_WRITE) {
        *awaited = kind == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT;
        errno = EAGAIN;
        return false;
    }
    client->is_broken = true;
    if (kind == SSL_ERROR_SSL)
        log_line(LOG_WARNING, "TLS with another server failed: %s", reason);
    errno = kind == SSL_ERROR_SSL ? EPROTO : kind == SSL_ERROR_SYSCALL && cause ? cause : EPIPE;
    return kind == SSL_ERROR_ZERO_RETURN;
}

ssize_t tls_client_read(struct tls_client *client, char *into, size_t room, short *awaited)
{
    size_t size;
    if (SSL_read_ex(client->ssl, into, room, &size) == 1)
        return (ssize_t)size;
    return explain_failure(client, awaited) ? 0 : -1;
}

ssize_t tls_client_write(struct tls_client *client, struct bytes bytes, short *awaited)
{
    size_t size;
    if (SSL_write_ex(client->ssl, bytes.data, bytes.size, &size) == 1)
        return (ssize_t)size;
    explain_failure(client, awaited);
    return -1;
}
