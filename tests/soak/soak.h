/* The soak runs in rounds. In each, clients keep a primary and its replica busy (load.c) while an
 * operator saves, rewrites and cuts the link (duties.c). Then the clients rest, and the servers are
 * checked (checks.c) and measured (samples.c). */
#pragma once

#include "replication/pair.h"

enum side { PRIMARY, REPLICA, SIDE_COUNT };

#define MAX_MEMORY "24mb"

struct node {
    const char *name;
    struct instance *server;
    struct client *client;   /* the operator's */
    size_t idle_descriptors; /* with the link up, and the load's connections open */
};

/* ---- load.c ---- */

struct load;

/* Opens the connections that last for the whole soak. */
struct load *load_open(const struct node nodes[SIDE_COUNT]);
void load_close(struct load *load);

size_t load_count_connections(const struct load *load, enum side side);

/* Makes what the load relies on in an empty primary, and fills that up to its memory limit. */
void load_prepare(const struct node *primary);

void load_start(struct load *load);

/* Waits until each role has had the replies that show it at work, and then for all to stop. */
void load_stop(struct load *load);

/* ---- duties.c ---- */

/* Does the operator's part of a round, over at least that long. Fails unless INFO then shows that
 * each feature was at work meanwhile. */
void duties_perform(const struct node nodes[SIDE_COUNT], int round, int64_t duration_us);

/* ---- checks.c. All need the load to be at rest. ---- */

/* Waits until the server has that many clients, and notes its descriptors. */
void checks_note_descriptors(struct node *node, size_t client_count);

void checks_require_no_more_descriptors(const struct node *node);

/* The replica, and a server that starts from a copy of either AOF, must hold the primary's data. */
void checks_require_equal_copies(const struct node nodes[SIDE_COUNT]);

/* Empties both servers, and gives what each still uses. */
void checks_measure_empty(const struct node nodes[SIDE_COUNT], int64_t used_bytes[SIDE_COUNT]);

/* Stops the server, which must exit cleanly and must have logged no failure. */
void checks_require_clean_stop(struct node *node);

/* ---- samples.c ---- */

enum figure { USED_KB, RESIDENT_KB, KEYS, DESCRIPTORS, FIGURE_COUNT };

struct sample {
    int64_t figures[SIDE_COUNT][FIGURE_COUNT];
};

void samples_print_heading(void);

/* Prints it too. */
struct sample samples_take(const struct node nodes[SIDE_COUNT], int64_t elapsed_seconds);

/* Compares the last third of the samples with the middle third. */
void samples_require_flat(const struct node nodes[SIDE_COUNT], const struct sample *samples,
                          size_t count);
