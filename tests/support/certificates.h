/* Certificates for one test. */
#pragma once

#include <openssl/ssl.h>

/* For a server that runs in their folder. */
#define TLS_FILES "--tls-cert-file server.crt --tls-key-file server.key --tls-ca-cert-file ca.crt"

/* Returns a scratch folder with NAME.crt and NAME.key for "ca", for "server", "renewed", "client"
 * and "locked", which it has signed, and for "stranger", which signed itself. Each has its name as
 * its common name. The password of locked.key is "sesame". */
const char *certificates_make(void);

/* For client_begin_tls. It trusts "ca", and shows the named certificate unless `name` is NULL. */
SSL *certificates_client(const char *folder, const char *name);
