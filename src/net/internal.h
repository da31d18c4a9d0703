#pragma once

#include <pthread.h>

#include "courtesy.h"
#include "io.h"
#include "skerry/base/counter.h"
#include "skerry/base/rate.h"
#include "skerry/engine/session.h"
#include "skerry/net/network.h"

enum traffic {
    TRAFFIC_ACCEPTED,
    TRAFFIC_REJECTED,
    TRAFFIC_INPUT_BYTES,
    TRAFFIC_OUTPUT_BYTES,
    TRAFFIC_READS,
    TRAFFIC_WRITES,
    TRAFFIC_OVER_QUERY_LIMIT,
    TRAFFIC_OVER_OUTPUT_LIMIT,
    TRAFFIC_COUNT,
};

/* One worker thread. Once it runs, only it writes here. */
struct loop {
    _Alignas(CACHE_LINE) struct network *network;
    struct worker *worker;
    struct io *io;
    int wake_fd;
    pthread_t thread;

    _Alignas(CACHE_LINE) struct courtesy courtesy;

    _Alignas(CACHE_LINE) counter traffic[TRAFFIC_COUNT];
    struct rate input_rate, output_rate;
    struct chain connections;

    /* When to look for connections that have been idle, in their handshake or over their soft limit
     * for too long, on the wall clock; 0 if there can be none. */
    int64_t patrol_due_ms;
    _Atomic bool has_new_limits; /* set by any thread */

    int64_t memory_balance; /* its highest since the allocator's cache was flushed */
    int64_t last_lone_reply_us, linger_until_us; /* 0 for none */

    struct letter stop_letter;
    int64_t stop_by_us; /* 0 until it is told to stop; then, when unsent replies are given up */
    bool is_drained;
};

struct network {
    /* Fixed once the threads run. */
    const struct settings *settings;
    struct engine *engine;
    struct loop *loops;
    unsigned loop_count;
    unsigned running_count;
    struct listener listeners[MAX_LISTENERS];
    size_t listener_count;
    struct buffer unix_path;

    /* The first loop's, which does all the accepting. */
    struct letter listen_letter;
    int spare_fd; /* given up for a moment to turn a client away when descriptors run out */
    uint64_t connection_number;

    /* Any thread's. They order nothing else. */
    _Atomic uint64_t client_count;
    _Atomic unsigned drained_count;
    counter traffic_at_reset[TRAFFIC_COUNT];
};

/* ---- loop.c ---- */

void *loop_main(void *loop_argument);
void loop_wake(struct loop *loop);
void loop_pump(struct loop *loop);

/* For any thread: has every running loop drain and return. */
void loops_stop(struct network *network);

/* ---- listen.c ---- */

/* Opens a socket as network_listen_tcp would. `fd` is -1 if the address is optional and missing. */
bool listen_on_address(const char *address, int port, int backlog, int *fd, struct buffer *error);

/* Refuses new connections from now on. */
void listeners_shut(struct network *network);
void listeners_close(struct network *network);

/* ---- connection.c ---- */

/* For any thread: gives an accepted socket to `loop`. `tls` is NULL for a plain connection.
 * Otherwise `refusal` may be an error to send after the handshake, in place of serving it. */
void connection_hand_over(struct loop *loop, int fd, bool is_local, struct tls *tls,
                          const char *refusal);

/* Closes the connections that have run out of time, and sets the next patrol. */
void connections_patrol(struct loop *loop, int64_t now_ms);

/* Runs no more commands of any connection. With `at_once`, drops their unsent replies too. */
void connections_abandon(struct loop *loop, bool at_once);
