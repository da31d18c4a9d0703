#include "support/client.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "skerry/base/memory.h"
#include "skerry/base/number.h"
#include "skerry/resp/request.h"

enum { READ_BYTES = 64 * 1024, SHOWN_BYTES = 100, VERBATIM_FORMAT_BYTES = 4 };

struct client {
    int socket;
    SSL *tls;       /* may be NULL */
    bool timed_out; /* final, because a late reply would answer the wrong request */
    struct buffer command;
    struct buffer output;
    struct buffer input;
    size_t parsed_bytes;
    struct response response;
};

static struct client *connect_to(const struct sockaddr *address, socklen_t size)
{
    int descriptor = socket(address->sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (descriptor < 0)
        return NULL;
    struct timeval patience = {.tv_sec = PATIENCE_MS / 1000};
    setsockopt(descriptor, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
    setsockopt(descriptor, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof patience);
    if (address->sa_family != AF_UNIX)
        setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    if (connect(descriptor, address, size) != 0) {
        close(descriptor);
        return NULL;
    }
    struct client *client = memory_alloc(sizeof *client);
    *client = (struct client){.socket = descriptor};
    buffer_reserve(&client->input, READ_BYTES);
    return client;
}

struct client *client_connect_tcp(const char *address, int port)
{
    char service[INTEGER_TEXT_MAX];
    snprintf(service, sizeof service, "%d", port);
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST, .ai_socktype = SOCK_STREAM}, *found;
    REQUIRE(getaddrinfo(address, service, &hints, &found) == 0, "Not an address: %s", address);
    struct client *client = connect_to(found->ai_addr, found->ai_addrlen);
    freeaddrinfo(found);
    return client;
}

struct client *client_connect_unix(const char *path)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    REQUIRE(strlen(path) < sizeof address.sun_path, "Too long for a socket: %s", path);
    memcpy(address.sun_path, path, strlen(path) + 1);
    return connect_to((struct sockaddr *)&address, sizeof address);
}

struct client *client_of_replies(struct bytes replies)
{
    struct client *client = memory_alloc(sizeof *client);
    *client = (struct client){.socket = -1};
    buffer_append(&client->input, replies);
    return client;
}

void client_close(struct client *client)
{
    if (!client)
        return;
    SSL_free(client->tls);
    close(client->socket);
    buffer_free(&client->command);
    buffer_free(&client->output);
    buffer_free(&client->input);
    response_free(&client->response);
    memory_free(client, sizeof *client);
}

void client_reset(struct client *client)
{
    struct linger at_once = {.l_onoff = true};
    setsockopt(client->socket, SOL_SOCKET, SO_LINGER, &at_once, sizeof at_once);
    client_close(client);
}

int client_socket(const struct client *client)
{
    return client->socket;
}

bool client_begin_tls(struct client *client, SSL *tls)
{
    signal(SIGPIPE, SIG_IGN);
    client->tls = tls;
    return SSL_set_fd(tls, client->socket) == 1 && SSL_connect(tls) == 1;
}

/* Like recv. An alert ends the connection. */
static ssize_t receive_with_tls(struct client *client, char *into, size_t room)
{
    size_t size;
    ERR_clear_error();
    if (SSL_read_ex(client->tls, into, room, &size) == 1)
        return (ssize_t)size;
    return SSL_get_error(client->tls, 0) == SSL_ERROR_WANT_READ ? -1 : 0;
}

static void send_all(struct client *client, struct bytes bytes)
{
    if (client->tls) {
        if (bytes.size > 0)
            SSL_write_ex(client->tls, bytes.data, bytes.size, &(size_t){0});
        return;
    }
    for (size_t done = 0; done < bytes.size;) {
        ssize_t sent = send(client->socket, bytes.data + done, bytes.size - done, MSG_NOSIGNAL);
        if (sent < 0 && (errno == EPIPE || errno == ECONNRESET))
            return;
        REQUIRE(sent >= 0 || errno == EINTR, "Sent only %zu of %zu bytes: %s", done, bytes.size,
                strerror(errno));
        done += sent > 0 ? (size_t)sent : 0;
    }
}

void client_flush(struct client *client)
{
    send_all(client, buffer_bytes(&client->output));
    client->output.size = 0;
}

void client_send_raw(struct client *client, struct bytes bytes)
{
    client_flush(client);
    send_all(client, bytes);
}

static struct buffer *new_command(struct client *client)
{
    client->command.size = 0;
    return &client->command;
}

static void queue_command(struct client *client)
{
    REQUIRE(request_from_inline(&client->output, buffer_bytes(&client->command)),
            "Unbalanced quotes in %s", buffer_text(&client->command));
}

void client_queue(struct client *client, const char *format, ...)
{
    APPEND_FORMATTED(new_command(client), format);
    queue_command(client);
}

void client_queue_arguments(struct client *client, const struct bytes *arguments, size_t count)
{
    request_encode(&client->output, arguments, count);
}

void client_send(struct client *client, const char *format, ...)
{
    APPEND_FORMATTED(new_command(client), format);
    queue_command(client);
    client_flush(client);
}

static struct bytes unparsed(const struct client *client)
{
    return (struct bytes){client->input.data + client->parsed_bytes,
                          client->input.size - client->parsed_bytes};
}

/* Returns false if no more will come. Views of the input do not survive this. */
static bool receive_more(struct client *client)
{
    struct buffer *input = &client->input;
    if (client->parsed_bytes > 0) {
        struct bytes rest = unparsed(client);
        memmove(input->data, rest.data, rest.size);
        input->size = rest.size;
        client->parsed_bytes = 0;
    }
    char *room = buffer_reserve(input, READ_BYTES);
    size_t size = input->capacity - input->size;
    ssize_t got = TEMP_FAILURE_RETRY(client->tls ? receive_with_tls(client, room, size)
                                                 : recv(client->socket, room, size, 0));
    client->timed_out = got < 0 && errno == EAGAIN;
    input->size += got > 0 ? (size_t)got : 0;
    return got > 0;
}

/* Takes `size` bytes and the line end that must follow them. */
static bool read_sized(struct client *client, size_t size, struct bytes *text)
{
    while (unparsed(client).size < size + 2)
        if (!receive_more(client))
            return false;
    *text = (struct bytes){unparsed(client).data, size};
    REQUIRE(memcmp(text->data + size, "\r\n", 2) == 0, "No CRLF after \"%.*s\"",
            BYTES_PRINTF(*text, SHOWN_BYTES));
    client->parsed_bytes += size + 2;
    return true;
}

static bool read_line(struct client *client, struct bytes *line)
{
    do {
        struct bytes rest = unparsed(client);
        const char *end = memchr(rest.data, '\r', rest.size);
        if (end)
            return read_sized(client, (size_t)(end - rest.data), line);
    } while (receive_more(client));
    return false;
}

static void keep_text(struct response *response, struct bytes text)
{
    char *copy = memcpy(memory_alloc(text.size + 1), text.data, text.size);
    copy[text.size] = '\0';
    response->text = (struct bytes){copy, text.size};
}

static int64_t parse_at_least(struct bytes digits, int64_t least)
{
    int64_t number;
    REQUIRE(number_parse_integer(digits, &number) && number >= least,
            "Bad number in a reply: \"%.*s\"", BYTES_PRINTF(digits, SHOWN_BYTES));
    return number;
}

static bool read_string(struct client *client, struct response *response, struct bytes length)
{
    int64_t skipped = response->type == RESPONSE_VERBATIM ? VERBATIM_FORMAT_BYTES : 0;
    struct bytes text;
    if (!read_sized(client, (size_t)parse_at_least(length, skipped), &text))
        return false;
    keep_text(response, (struct bytes){text.data + skipped, text.size - (size_t)skipped});
    return true;
}

static bool read_response(struct client *client, struct response *response);

static bool read_elements(struct client *client, struct response *response, size_t count)
{
    response->elements = memory_alloc_zeroed(count * sizeof *response->elements);
    response->count = count;
    for (size_t i = 0; i < count; i++)
        if (!read_response(client, &response->elements[i]))
            return false;
    return true;
}

static bool read_response(struct client *client, struct response *response)
{
    struct bytes line;
    if (!read_line(client, &line))
        return false;
    REQUIRE(line.size > 0, "An empty line where a reply should start");
    if (bytes_equal(line, BYTES("$-1")) || bytes_equal(line, BYTES("*-1"))) {
        response->type = line.data[0] == '$' ? RESPONSE_NIL : RESPONSE_NIL_ARRAY;
        return true;
    }

    struct bytes rest = {line.data + 1, line.size - 1};
    response->type = (enum response_type)line.data[0];
    switch (response->type) {
    case RESPONSE_INTEGER:
        response->integer = parse_at_least(rest, INT64_MIN);
        keep_text(response, rest);
        return true;
    case RESPONSE_STATUS:
    case RESPONSE_ERROR:
    case RESPONSE_NULL:
    case RESPONSE_DOUBLE:
    case RESPONSE_BOOL:
    case RESPONSE_BIG_NUMBER:
        keep_text(response, rest);
        return true;
    case RESPONSE_BULK:
    case RESPONSE_VERBATIM:
        return read_string(client, response, rest);
    case RESPONSE_ARRAY:
    case RESPONSE_SET:
    case RESPONSE_PUSH:
        return read_elements(client, response, (size_t)parse_at_least(rest, 0));
    case RESPONSE_MAP:
    case RESPONSE_ATTRIBUTES:
        return read_elements(client, response, 2 * (size_t)parse_at_least(rest, 0));
    default:
        FAIL("Not a reply: \"%.*s\"", BYTES_PRINTF(line, SHOWN_BYTES));
    }
}

const struct response *client_read(struct client *client)
{
    client_flush(client);
    response_free(&client->response);
    if (client->timed_out || !read_response(client, &client->response)) {
        response_free(&client->response);
        client->response.type = client->timed_out ? RESPONSE_TIMEOUT : RESPONSE_CLOSED;
    }
    return &client->response;
}

struct response client_take(struct client *client)
{
    struct response response = *client_read(client);
    client->response = (struct response){0};
    return response;
}

const struct response *client_call(struct client *client, const char *format, ...)
{
    APPEND_FORMATTED(new_command(client), format);
    queue_command(client);
    return client_read(client);
}

void client_expect(const char *file, int line, struct client *client, const char *pattern,
                   const char *format, ...)
{
    APPEND_FORMATTED(new_command(client), format);
    queue_command(client);
    if (response_matches(client_read(client), pattern))
        return;
    struct buffer mismatch = {0};
    response_describe_mismatch(&client->response, pattern, &mismatch);
    check_fail(file, line, "%.*s\n%s", BYTES_PRINTF(buffer_bytes(&client->command), SHOWN_BYTES),
               buffer_text(&mismatch));
}

const char *client_info_field(struct client *client, const char *field)
{
    const char *info = client_call(client, "INFO")->text.data;
    char label[128];
    snprintf(label, sizeof label, "\n%s:", field);
    const char *found = info ? strstr(info, label) : NULL;
    REQUIRE(found, "INFO has no %s: %s", field, info ? info : "(no text)");
    return found + strlen(label);
}

int64_t client_info_number(struct client *client, const char *field)
{
    return strtoll(client_info_field(client, field), NULL, 10);
}

void client_await_tasks(struct client *client)
{
    EXPECT_SOON(client,
                "matches \"*rdb_bgsave_in_progress:0*aof_rewrite_in_progress:0*"
                "aof_rewrite_scheduled:0*\"",
                "INFO persistence");
}
