/* A thread that sits in blocking calls so that others never have to. It has one
 * errand, which it runs once after any number of requests. */
#pragma once

#include <stdbool.h>

#include "skerry/base/monitor.h"

struct assistant {
    void (*errand)(void *context);
    void *context;

    struct monitor monitor; /* guards the flags */
    pthread_t thread;
    bool is_started, is_requested, is_stopping;
};

void assistant_init(struct assistant *assistant, void (*errand)(void *), void *context);

/* Returns 0 or an errno. */
int assistant_start(struct assistant *assistant, const char *name);

/* For any thread. An errand that is running runs again. */
void assistant_request(struct assistant *assistant);

/* Waits for the running errand; later requests are ignored. */
void assistant_stop(struct assistant *assistant);
void assistant_destroy(struct assistant *assistant);
