/* A server for one input: the real engine, whose workers take turns on this thread.
 *
 * It has only the commands that stay inside the process. Whoever would wait for the workers, as the
 * loader and the replayer do, runs them instead. */
#pragma once

#include "server/server.h"
#include "skerry/persist/loader.h"

/* The bits of a target's mode that say what to start. */
enum {
    HOST_EXTRA_SHARDS = 3,     /* how many besides the first */
    HOST_SCRIPTS = 1 << 2,     /* with users too; they take long to set up */
    HOST_SMALL_FORMS = 1 << 3, /* values outgrow their compact forms after a few elements */
};

extern struct server host;

/* Once, before the rest. */
void host_prepare(void);

void host_start(unsigned mode);
void host_choose_small_forms(struct settings *settings);

/* Every session must be closed or abandoned. */
void host_stop(void);

/* One turn of a worker, and the `attend` of each session that it has a notice for. */
void host_turn(struct worker *worker);

/* Until every worker would sleep. Returns how long the first of them would, or SLEEP_FOREVER. */
int64_t host_settle(void);

/* As at start-up, nothing expires from here on. */
void host_begin_loading(void);

/* Requires that every value could be loaded again from a snapshot. */
void host_check_values(void);

/* A file in memory. Release it with source_free. */
struct input_source {
    struct source source;
    struct bytes rest;
    bool comes_in_pieces;
};

struct input_source input_source_of(struct bytes input, bool comes_in_pieces);
