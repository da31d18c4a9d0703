/* What the sections of INFO share. */
#pragma once

#include <inttypes.h>

#include "server.h"
#include "skerry/engine/meters.h"

/* What the sessions' profiles add up to. */
struct client_census {
    uint64_t replicas, watching;
    uint64_t most_input_bytes, most_output_bytes;
    uint64_t memory_bytes[CLIENT_CLASS_COUNT];
};

/* One reply in the making. Its sections share one reading of the statistics. */
struct report {
    struct call *call;
    const struct server *server;
    struct engine_statistics engine;
    struct network_statistics network;
    struct buffer text;
    struct client_census census;
    bool has_census;
};

/* Taken when a section first needs it. */
const struct client_census *info_census(struct report *report);

void info_add_field(struct report *report, const char *name, const char *format, ...)
    PRINTF_LIKE(3);
void info_add_count(struct report *report, const char *name, uint64_t count);

/* Adds `name` and `name`_human. */
void info_add_size(struct report *report, const char *name, uint64_t bytes);

void info_write_server(struct report *report);
void info_write_clients(struct report *report);
void info_write_memory(struct report *report);
void info_write_persistence(struct report *report);
void info_write_stats(struct report *report);
void info_write_replication(struct report *report);
void info_write_cpu(struct report *report);
void info_write_commandstats(struct report *report);
void info_write_errorstats(struct report *report);
void info_write_latencystats(struct report *report);
void info_write_cluster(struct report *report);
void info_write_shards(struct report *report);
void info_write_keyspace(struct report *report);
