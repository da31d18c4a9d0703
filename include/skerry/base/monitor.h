/* A mutex with its condition variable, for threads that may block. Never for keyspace data. */
#pragma once

#include <pthread.h>
#include <stdint.h>

#define NO_TIMEOUT INT64_MAX

struct monitor {
    pthread_mutex_t mutex;
    pthread_cond_t changed;
};

void monitor_init(struct monitor *monitor);
void monitor_destroy(struct monitor *monitor);
void monitor_enter(struct monitor *monitor);
void monitor_leave(struct monitor *monitor);

/* Both from inside. A wait may end early, and lasts at most until `steady_us` (see clock.h). */
void monitor_wake_all(struct monitor *monitor);
void monitor_wait(struct monitor *monitor, int64_t steady_us);

/* Starts a named thread with room for deep calls. Returns 0 or an errno. */
int thread_start(pthread_t *thread, const char *name, void *(*run)(void *), void *argument);
