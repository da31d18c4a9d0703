/* A small HTTP server for monitoring. It has its own thread, so it answers however busy the workers
 * are. It takes GET and HEAD, one request on each connection. */
#pragma once

#include "skerry/base/buffer.h"

enum { HTTP_MAX_CONNECTIONS = 16 };

enum http_status {
    HTTP_OK,
    HTTP_BAD_REQUEST,
    HTTP_NOT_FOUND,
    HTTP_BAD_METHOD,
    HTTP_TOO_LARGE,
    HTTP_UNAVAILABLE,
};

/* Runs on the server's thread. `path` has no query. The body is plain text. */
typedef enum http_status http_handler(void *context, struct bytes path, struct buffer *body);

struct http_server;

struct http_server *http_create(http_handler *handle, void *context);

/* Both fail as network.h says. `address` is as for network_listen_tcp. */
bool http_listen(struct http_server *server, const char *address, int port, struct buffer *error);
bool http_start(struct http_server *server, struct buffer *error);

/* Joins the thread, if it was started. */
void http_destroy(struct http_server *server);
