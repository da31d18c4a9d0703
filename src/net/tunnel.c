#include "tunnel.h"

#include <pthread.h>

#include "tls_internal.h"

/* Encrypted at a time, so that a huge reply is not copied whole and holds nobody up. */
enum { SLICE_BYTES = 256 * 1024 };

/* ---- A BIO over the tunnel's own memory. OpenSSL's would copy, and keep its largest size. ---- */

static int take_arrived(BIO *bio, char *into, size_t room, size_t *size)
{
    struct bytes *arrived = &((struct tunnel *)BIO_get_data(bio))->arrived;
    BIO_clear_retry_flags(bio);
    *size = MIN(room, arrived->size);
    if (*size == 0) {
        BIO_set_retry_read(bio);
        return 0;
    }
    memcpy(into, arrived->data, *size);
    *arrived = (struct bytes){arrived->data + *size, arrived->size - *size};
    return 1;
}

static int add_sealed(BIO *bio, const char *data, size_t size, size_t *written)
{
    struct tunnel *tunnel = BIO_get_data(bio);
    reply_raw(&tunnel->sealed, (struct bytes){data, size});
    *written = size;
    return 1;
}

static long control(BIO *bio, int command, long number, void *pointer)
{
    (void)bio, (void)number, (void)pointer;
    return command == BIO_CTRL_FLUSH;
}

static BIO_METHOD *memory_method;

static void create_memory_method(void)
{
    memory_method = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "tunnel");
    INVARIANT(memory_method);
    BIO_meth_set_read_ex(memory_method, take_arrived);
    BIO_meth_set_write_ex(memory_method, add_sealed);
    BIO_meth_set_ctrl(memory_method, control);
}

/* ---- The tunnel ---- */

struct tunnel *tunnel_open(struct tls *tls)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, create_memory_method);

    struct tunnel *tunnel = memory_alloc_zeroed(sizeof *tunnel);
    tunnel->ssl = tls_begin(tls, TLS_ROLE_SERVER);
    BIO *bio = BIO_new(memory_method);
    INVARIANT(tunnel->ssl && bio);
    BIO_set_data(bio, tunnel);
    BIO_set_init(bio, 1);
    SSL_set_bio(tunnel->ssl, bio, bio);
    SSL_set_accept_state(tunnel->ssl);
    return tunnel;
}

void tunnel_free(struct tunnel *tunnel)
{
    SSL_free(tunnel->ssl);
    outbox_free(&tunnel->plain);
    reply_free(&tunnel->sealed);
    memory_free(tunnel, sizeof *tunnel);
}

static void fail(struct tunnel *tunnel)
{
    tunnel->failure = tls_take_error();
    tunnel->state = TUNNEL_CLOSED;
}

static enum tunnel_event explain_stop(struct tunnel *tunnel, int result)
{
    tunnel->arrived = (struct bytes){0};
    int kind = SSL_get_error(tunnel->ssl, result);
    if (kind == SSL_ERROR_WANT_READ)
        return TUNNEL_NEEDS_MORE;
    if (kind == SSL_ERROR_ZERO_RETURN)
        return TUNNEL_ENDED;
    fail(tunnel);
    return TUNNEL_FAILED;
}

enum tunnel_event tunnel_read(struct tunnel *tunnel, char into[TUNNEL_RECORD_BYTES], size_t *size)
{
    if (tunnel->state == TUNNEL_CLOSED)
        return TUNNEL_NEEDS_MORE;
    if (tunnel->state == TUNNEL_OPEN)
        return SSL_read_ex(tunnel->ssl, into, TUNNEL_RECORD_BYTES, size) == 1
                   ? TUNNEL_DATA
                   : explain_stop(tunnel, 0);
    int result = SSL_do_handshake(tunnel->ssl);
    if (result != 1)
        return explain_stop(tunnel, result);
    tunnel->state = TUNNEL_OPEN;
    return TUNNEL_ESTABLISHED;
}

static void seal_slice(struct tunnel *tunnel)
{
    const struct msghdr *message = outbox_message(&tunnel->plain);
    size_t total = 0;
    for (size_t i = 0; i < message->msg_iovlen && total < SLICE_BYTES; i++) {
        size_t size = MIN(message->msg_iov[i].iov_len, SLICE_BYTES - total), written;
        if (size > 0 && !SSL_write_ex(tunnel->ssl, message->msg_iov[i].iov_base, size, &written)) {
            fail(tunnel);
            return;
        }
        total += size;
    }
    outbox_advance(&tunnel->plain, total);
}

struct reply *tunnel_seal(struct tunnel *tunnel, struct reply *replies, bool is_last)
{
    if (tunnel->plain.unsent_bytes == 0 && reply_size(replies) > 0)
        outbox_fill(&tunnel->plain, replies);
    if (tunnel->state == TUNNEL_OPEN && tunnel->plain.unsent_bytes > 0) {
        seal_slice(tunnel);
    } else if (is_last) {
        if (tunnel->state == TUNNEL_OPEN && SSL_shutdown(tunnel->ssl) < 0)
            fail(tunnel);
        tunnel->state = TUNNEL_CLOSED;
    }
    if (tunnel->state == TUNNEL_CLOSED) {
        outbox_free(&tunnel->plain);
        reply_free(replies);
    }
    return &tunnel->sealed;
}
