#include "skerry/net/http.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/monitor.h"
#include "skerry/base/text_file.h"

enum {
    REQUEST_MAX_BYTES = 8 * 1024,
    EXCHANGE_US = 10 * 1000 * 1000,
    BACKLOG = 64,
    /* Without a descriptor to accept with, a listener stays ready. */
    ACCEPT_PAUSE_US = 100 * 1000,
};

/* One connection. */
struct exchange {
    int fd; /* -1 if the slot is free */
    int64_t deadline_us;
    struct buffer text; /* the request, and then the response */
    bool is_answered;
    size_t sent_bytes;
};

/* Its thread's, once that runs. */
struct http_server {
    http_handler *handle;
    void *context;
    VECTOR(int) listeners;
    struct exchange exchanges[HTTP_MAX_CONNECTIONS];
    int64_t accept_again_us;
    int stop_fd; /* -1 unless the thread runs */
    pthread_t thread;
};

static void end_exchange(struct exchange *exchange)
{
    if (exchange->fd >= 0)
        close(exchange->fd);
    buffer_free(&exchange->text);
    *exchange = (struct exchange){.fd = -1};
}

/* ---- One exchange ---- */

static enum http_status run_request(const struct http_server *server, struct bytes line,
                                    struct buffer *body)
{
    struct bytes method = text_take_until(&line, ' '), target = text_take_until(&line, ' ');
    if (!bytes_equal(text_take_until(&line, '.'), BYTES("HTTP/1")))
        return HTTP_BAD_REQUEST;
    if (!bytes_equal(method, BYTES("GET")) && !bytes_equal(method, BYTES("HEAD")))
        return HTTP_BAD_METHOD;
    return server->handle(server->context, text_take_until(&target, '?'), body);
}

static void answer(const struct http_server *server, struct exchange *exchange, bool is_whole)
{
    static const char *const statuses[] = {
        [HTTP_OK] = "200 OK",
        [HTTP_BAD_REQUEST] = "400 Bad Request",
        [HTTP_NOT_FOUND] = "404 Not Found",
        [HTTP_BAD_METHOD] = "405 Method Not Allowed",
        [HTTP_TOO_LARGE] = "431 Request Header Fields Too Large",
        [HTTP_UNAVAILABLE] = "503 Service Unavailable",
    };
    struct bytes request = buffer_bytes(&exchange->text), line = text_take_until(&request, '\n');
    struct buffer body = {0};
    enum http_status status = is_whole ? run_request(server, line, &body) : HTTP_TOO_LARGE;
    bool wants_body = !bytes_equal(text_take_until(&line, ' '), BYTES("HEAD"));

    exchange->text.size = 0;
    buffer_printf(&exchange->text,
                  "HTTP/1.1 %s\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
                  "Content-Length: %zu\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
                  statuses[status], body.size);
    if (wants_body)
        buffer_append(&exchange->text, buffer_bytes(&body));
    buffer_free(&body);
    exchange->is_answered = true;
}

static bool has_gone(ssize_t result)
{
    return result == 0 || (result < 0 && errno != EAGAIN && errno != EINTR);
}

/* What comes after the response is read and dropped: closing with input unread would reset the
 * connection, and the client could lose the response. */
static void receive(const struct http_server *server, struct exchange *exchange)
{
    char input[REQUEST_MAX_BYTES];
    struct buffer *text = &exchange->text;
    size_t room = exchange->is_answered ? sizeof input : sizeof input - text->size;
    ssize_t size = recv(exchange->fd, input, room, 0);
    if (has_gone(size)) {
        end_exchange(exchange);
    } else if (size > 0 && !exchange->is_answered) {
        buffer_append(text, (struct bytes){input, (size_t)size});
        bool is_whole = memmem(text->data, text->size, "\n\r\n", 3) ||
                        memmem(text->data, text->size, "\n\n", 2);
        if (is_whole || text->size == REQUEST_MAX_BYTES)
            answer(server, exchange, is_whole);
    }
}

static bool is_sending(const struct exchange *exchange)
{
    return exchange->is_answered && exchange->sent_bytes < exchange->text.size;
}

static void send_some(struct exchange *exchange)
{
    ssize_t size = send(exchange->fd, exchange->text.data + exchange->sent_bytes,
                        exchange->text.size - exchange->sent_bytes, MSG_NOSIGNAL);
    if (has_gone(size)) {
        end_exchange(exchange);
    } else if (size > 0) {
        exchange->sent_bytes += (size_t)size;
        if (!is_sending(exchange))
            shutdown(exchange->fd, SHUT_WR);
    }
}

/* ---- The thread ---- */

/* With no free slot the oldest connection goes, so silent ones cannot keep a probe out. */
static void accept_one(struct http_server *server, int listener)
{
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);
    if (fd < 0) {
        if (errno != EAGAIN && errno != ECONNABORTED)
            server->accept_again_us = clock_steady_us() + ACCEPT_PAUSE_US;
        return;
    }
    struct exchange *oldest = server->exchanges;
    for (size_t i = 1; i < HTTP_MAX_CONNECTIONS; i++)
        if (server->exchanges[i].deadline_us < oldest->deadline_us)
            oldest = &server->exchanges[i];
    end_exchange(oldest);
    *oldest = (struct exchange){fd, clock_steady_us() + EXCHANGE_US};
}

/* `polls` has the exchanges, the stop signal and then the listeners. */
static void wait_for_work(const struct http_server *server, struct pollfd *polls)
{
    int64_t now_us = clock_steady_us();
    bool accepts = server->accept_again_us <= now_us;
    int64_t due_us = accepts ? INT64_MAX : server->accept_again_us;
    size_t count = 0;
    for (; count < HTTP_MAX_CONNECTIONS; count++) {
        const struct exchange *exchange = &server->exchanges[count];
        polls[count] = (struct pollfd){exchange->fd, is_sending(exchange) ? POLLOUT : POLLIN};
        if (exchange->fd >= 0)
            due_us = MIN(due_us, exchange->deadline_us);
    }
    polls[count++] = (struct pollfd){server->stop_fd, POLLIN};
    for (size_t i = 0; i < server->listeners.count; i++)
        polls[count++] = (struct pollfd){accepts ? server->listeners.items[i] : -1, POLLIN};
    poll(polls, count, due_us == INT64_MAX ? -1 : (int)(MAX(due_us - now_us, 0) / 1000 + 1));
}

static void *serve(void *argument)
{
    struct http_server *server = argument;
    struct pollfd polls[HTTP_MAX_CONNECTIONS + 1 + MAX_LISTENERS];
    const struct pollfd *stop = &polls[HTTP_MAX_CONNECTIONS], *listeners = stop + 1;
    for (wait_for_work(server, polls); !stop->revents; wait_for_work(server, polls)) {
        for (size_t i = 0; i < HTTP_MAX_CONNECTIONS; i++) {
            struct exchange *exchange = &server->exchanges[i];
            if (exchange->deadline_us <= clock_steady_us())
                end_exchange(exchange);
            else if (polls[i].revents && is_sending(exchange))
                send_some(exchange);
            else if (polls[i].revents)
                receive(server, exchange);
        }
        for (size_t i = 0; i < server->listeners.count; i++)
            if (listeners[i].revents)
                accept_one(server, listeners[i].fd);
    }
    return NULL;
}

struct http_server *http_create(http_handler *handle, void *context)
{
    struct http_server *server = memory_alloc(sizeof *server);
    *server = (struct http_server){handle, context, .stop_fd = -1};
    for (size_t i = 0; i < HTTP_MAX_CONNECTIONS; i++)
        server->exchanges[i].fd = -1;
    return server;
}

bool http_listen(struct http_server *server, const char *address, int port, struct buffer *error)
{
    int fd;
    if (server->listeners.count == MAX_LISTENERS) {
        buffer_printf(error, "Cannot listen on more than %d addresses", MAX_LISTENERS);
        return false;
    }
    if (!listen_on_address(address, port, BACKLOG, &fd, error))
        return false;
    if (fd >= 0)
        *VECTOR_PUSH(&server->listeners) = fd;
    return true;
}

bool http_start(struct http_server *server, struct buffer *error)
{
    server->stop_fd = eventfd(0, EFD_CLOEXEC);
    int failure =
        server->stop_fd < 0 ? errno : thread_start(&server->thread, "http", serve, server);
    if (!failure)
        return true;
    if (server->stop_fd >= 0)
        close(server->stop_fd);
    server->stop_fd = -1;
    buffer_printf(error, "Cannot start the HTTP thread: %s", strerror(failure));
    return false;
}

void http_destroy(struct http_server *server)
{
    if (server->stop_fd >= 0) {
        INVARIANT(eventfd_write(server->stop_fd, 1) == 0);
        pthread_join(server->thread, NULL);
        close(server->stop_fd);
    }
    for (size_t i = 0; i < HTTP_MAX_CONNECTIONS; i++)
        end_exchange(&server->exchanges[i]);
    for (size_t i = 0; i < server->listeners.count; i++)
        close(server->listeners.items[i]);
    VECTOR_FREE(&server->listeners);
    memory_free(server, sizeof *server);
}
