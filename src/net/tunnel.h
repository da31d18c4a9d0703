/* The server's end of one TLS connection. OpenSSL sees only memory, so both back ends move its
 * bytes as they move any others, and nothing here ever waits.
 *
 *     socket -> arrived -> tunnel_read -> session
 *     socket <- sealed  <- tunnel_seal <- plain <- session
 */
#pragma once

#include "outbox.h"
#include "skerry/net/tls.h"

/* The most plain text in one record. */
enum { TUNNEL_RECORD_BYTES = 16 * 1024 };

enum tunnel_state { TUNNEL_HANDSHAKING, TUNNEL_OPEN, TUNNEL_CLOSED };

struct tunnel {
    enum tunnel_state state;
    struct bytes arrived; /* the caller sets it, and reads until TUNNEL_NEEDS_MORE uses it up */
    const char *failure;  /* after TUNNEL_FAILED */
    const char *refusal;  /* the caller's: an error to send in place of service, or NULL */

    /* The tunnel's own. */
    struct ssl_st *ssl;
    struct outbox plain;
    struct reply sealed;
};

struct tunnel *tunnel_open(struct tls *tls);
void tunnel_free(struct tunnel *tunnel);

enum tunnel_event {
    TUNNEL_ESTABLISHED,
    TUNNEL_DATA,
    /* After these three, stop reading. */
    TUNNEL_NEEDS_MORE,
    TUNNEL_ENDED, /* the client sends no more */
    TUNNEL_FAILED,
};

/* Sets `size` for TUNNEL_DATA. Any call may leave something to send. */
enum tunnel_event tunnel_read(struct tunnel *tunnel, char into[TUNNEL_RECORD_BYTES], size_t *size);

/* Takes over `replies` when it has room, encrypts a slice, and returns what there is to send, for
 * the caller to take. With `is_last`, it closes the tunnel after them. */
struct reply *tunnel_seal(struct tunnel *tunnel, struct reply *replies, bool is_last);

static inline size_t tunnel_unsent_bytes(const struct tunnel *tunnel)
{
    return tunnel->plain.unsent_bytes + reply_size(&tunnel->sealed);
}
