/* Certificates and TLS options, as OpenSSL contexts that can be replaced while connections live. */
#pragma once

#include <sys/types.h>

#include "skerry/base/settings.h"

struct tls;

struct tls *tls_create(void);
void tls_destroy(struct tls *tls);

/* Reads the files again, unless both tls-port and tls-replication are off. Later connections use
 * them, and open ones keep what they began with. On failure nothing changes, and the cause is
 * appended to `error`. Any thread may call it. */
MUST_CHECK bool tls_configure(struct tls *tls, const struct tls_settings *settings,
                              struct buffer *error);

/* The client's end of a connection, over a non-blocking socket that stays the caller's. It checks
 * that the server's certificate comes from a trusted authority, but not its name. */
struct tls_client;

/* For any thread. Returns NULL if tls-replication is off. The first write does the handshake. */
struct tls_client *tls_client_open(struct tls *tls, int fd);

/* `client` may be NULL. */
void tls_client_close(struct tls_client *client);

/* Like recv and send. After EAGAIN, poll for `*awaited` and repeat the call as it was. A failure of
 * TLS itself is logged, and gives EPROTO. */
ssize_t tls_client_read(struct tls_client *client, char *into, size_t room, short *awaited);
ssize_t tls_client_write(struct tls_client *client, struct bytes bytes, short *awaited);
