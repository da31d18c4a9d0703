/* A blocking RESP2 and RESP3 client. One thread at a time may use each.
 *
 *     struct client *client = instance_connect(server);
 *     EXPECT(client, "+OK", "SET key:%d \"two words\"", 7);
 *     int64_t size = client_call(client, "STRLEN key:7")->integer;
 *     client_close(client);
 *
 * Commands are formatted and then split as redis-cli splits a line. A connection that ends or stays
 * silent for PATIENCE_MS gives a response of its own type; bytes that are not RESP fail the test.
 */
#pragma once

#include "support/check.h"
#include "support/response.h"

struct client;

/* `address` is numeric, IPv4 or IPv6. Both return NULL if nothing accepts the connection. */
struct client *client_connect_tcp(const char *address, int port);
struct client *client_connect_unix(const char *path);

/* A client with no socket, which reads these replies and then finds the connection closed. */
struct client *client_of_replies(struct bytes replies);

/* Takes over an OpenSSL connection and does its handshake. Returns whether that succeeded. */
struct ssl_st;
bool client_begin_tls(struct client *client, struct ssl_st *tls);

/* `client` may be NULL. */
void client_close(struct client *client);

/* Closes it with a reset in place of an orderly end. */
void client_reset(struct client *client);

/* For shutdown(), poll() and socket options. */
int client_socket(const struct client *client);

/* These add to a pipeline, which the next flush, send or read sends whole before reading any. */
void client_queue(struct client *client, const char *format, ...) PRINTF_LIKE(2);
void client_queue_arguments(struct client *client, const struct bytes *arguments, size_t count);
void client_flush(struct client *client);

/* These send at once and read nothing. What a closed connection does not take is dropped. */
void client_send(struct client *client, const char *format, ...) PRINTF_LIKE(2);
void client_send_raw(struct client *client, struct bytes bytes);

/* The client owns the response, until its next read. */
const struct response *client_read(struct client *client);
const struct response *client_call(struct client *client, const char *format, ...) PRINTF_LIKE(2);

/* Reads a response that the caller must free. */
struct response client_take(struct client *client);

/* Both send INFO, and fail the test if it has no such field. The first returns the reply's text
 * from the field's value on. */
const char *client_info_field(struct client *client, const char *field);
int64_t client_info_number(struct client *client, const char *field);

/* Waits until no save or rewrite runs or is scheduled. */
void client_await_tasks(struct client *client);

/* Sends a command, and fails the test unless the reply matches the pattern. */
#define EXPECT(client, pattern, ...) client_expect(__FILE__, __LINE__, client, pattern, __VA_ARGS__)

/* The same for the next reply, with nothing sent. */
#define EXPECT_NEXT(client, pattern) REQUIRE_RESPONSE(client_read(client), pattern)

/* Repeats a command until its reply matches. */
#define EXPECT_SOON(client, pattern, ...) \
    WAIT_UNTIL(response_matches(client_call(client, __VA_ARGS__), pattern))

void client_expect(const char *file, int line, struct client *client, const char *pattern,
                   const char *format, ...) PRINTF_LIKE(5);
