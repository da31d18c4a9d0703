/* What metrics-port serves: /metrics in Prometheus's text format, and /health. */
#pragma once

#include "server.h"

struct metrics;

/* Sets `server->metrics`, unless the port is 0. The workers must be running. */
MUST_CHECK bool metrics_start(struct server *server, struct buffer *error);

/* These take NULL too. Stop before the workers do, and destroy after. */
void metrics_note_ready(struct metrics *metrics);
void metrics_stop(struct metrics *metrics);
void metrics_destroy(struct metrics *metrics);

/* ---- metrics_page.c ---- */

/* The figures that only a holder of the shards can read. */
struct keyspace_figures {
    int64_t taken_us; /* on the steady clock; 0 if they never were */
    struct engine_statistics engine;
    uint64_t pubsub_clients;
    VECTOR(struct database_statistics) databases;
    VECTOR(struct shard_statistics) shards;
};

void metrics_write_page(const struct server *server, const struct keyspace_figures *figures,
                        struct buffer *page);
void metrics_write_persistence(const struct server *server, struct buffer *page);
