/* The worker threads, with their sockets. It is the engine's host.
 *
 * Functions that return false or NULL append one line to `error` that names the cause. */
#pragma once

#include "skerry/base/buffer.h"
#include "skerry/engine/engine.h"

struct network;
struct tls;

/* Chooses the I/O back end from `settings->io_backend`, and logs a fall back to epoll. */
struct network *network_create(const struct settings *settings, struct buffer *error);
void network_destroy(struct network *network);

struct engine_host network_engine_host(struct network *network);

/* "io_uring" or "epoll". */
const char *network_backend_name(const struct network *network);

enum { MAX_LISTENERS = 40 };

/* `address` is as in Redis's `bind`: an address or host name, "*" or "::*"; with a leading '-' it
 * is skipped if this machine does not have it. `tls` is NULL for plain connections; otherwise
 * it must have a server context, and outlive the network. */
bool network_listen_tcp(struct network *network, const char *address, int port, int backlog,
                        struct tls *tls, struct buffer *error);

/* Replaces a stale socket file, but not one that a server answers on. `permissions` may be 0 to
 * leave them to the umask. network_destroy removes the file. */
bool network_listen_unix(struct network *network, const char *path, unsigned permissions,
                         int backlog, struct buffer *error);

/* Takes over a socket that is listening already, and that another process may keep. */
bool network_adopt_listener(struct network *network, int fd, struct buffer *error);

size_t network_listener_count(const struct network *network);

/* Starts one thread for each of the engine's workers. Block signals first: they inherit the mask.
 */
bool network_start(struct network *network, struct engine *engine, struct buffer *error);

/* Until then, connections wait in the listen queue. A second call does nothing. */
void network_begin_accepting(struct network *network);

/* Stops reading, finishes the work in flight, sends its replies, closes every connection and joins
 * the threads. Not from a worker thread. */
void network_stop(struct network *network);

/* Before the session opens. */
struct session;
void session_set_addresses(struct session *session, int fd);

/* For any thread, after a change to `timeout` or the output limits. */
void network_review_limits(struct network *network);

struct network_statistics {
    /* Levels, which a reset leaves alone. */
    uint64_t connected_clients;
    double input_bytes_per_second, output_bytes_per_second;

    uint64_t reads, writes;
    uint64_t accepted_connections;
    uint64_t rejected_connections;
    uint64_t input_bytes;
    uint64_t output_bytes;
    uint64_t query_limit_disconnections;
    uint64_t output_limit_disconnections;
};

/* Any thread may call these. */
struct network_statistics network_read_statistics(struct network *network);
void network_reset_statistics(struct network *network);
