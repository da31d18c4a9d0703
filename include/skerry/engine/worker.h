/* One worker's side of the engine. Only its own thread calls these, unless they say otherwise:
 *
 *     for (;;) {
 *         wait for I/O for worker_begin_sleep() ms, then worker_end_sleep();
 *         session_feed() what arrived;
 *         worker_run();
 *         send the output of each worker_next_notice();
 *     }
 */
#pragma once

#include <stdbool.h>
#include <stdint.h>

struct worker;
struct session;

/* One turn: opens letters, publishes a batch from the ready sessions, runs the shards that nobody
 * else is running, and collects finished batches. It never sleeps. */
void worker_run(struct worker *worker);

/* The next session that has new output or has finished, or NULL. */
struct session *worker_next_notice(struct worker *worker);

enum { SLEEP_FOREVER = -1 };

/* Returns how long the worker may sleep: 0 if it has work now. From here until worker_end_sleep,
 * whoever gives it work calls the host's `wake`. */
int64_t worker_begin_sleep(struct worker *worker);
void worker_end_sleep(struct worker *worker);

/* From any thread: whether it is between those two, and has not been given work. Only a hint. */
bool worker_is_sleeping(const struct worker *worker);

/* For shutting down: the worker plans no more background work. Abandon its sessions too, and keep
 * every worker running until all are idle. */
void worker_stop(struct worker *worker);
bool worker_is_idle(const struct worker *worker);

/* A job for another worker's thread. Embed it in what it carries. */
struct letter {
    struct letter *next;
    void (*open)(struct letter *letter, struct worker *worker);
};

/* Any thread may post. Letters are opened in the order they were posted. */
void worker_post(struct worker *worker, struct letter *letter);
