#pragma once

#include <openssl/ssl.h>

#include "skerry/net/tls.h"

enum tls_role { TLS_ROLE_SERVER, TLS_ROLE_CLIENT, TLS_ROLE_COUNT };

/* A connection on the current context, with no BIO yet. NULL if there is none for that role. */
SSL *tls_begin(struct tls *tls, enum tls_role role);

/* The first cause among this thread's OpenSSL errors. It clears them, which must follow every
 * failure: SSL_get_error would take them for a later call's. */
const char *tls_take_error(void);
