/* Redis's replication protocol, as a primary and as a replica. docs/replication.md is the guide. */
#pragma once

#include "skerry/base/settings.h"
#include "skerry/engine/command.h"

struct engine;
struct persistence;
struct replication;
struct tls;

/* The settings and `persistence` must outlive it. */
struct replication *replication_create(const struct settings *settings,
                                       struct persistence *persistence, struct tls *tls);

/* `replication` may be NULL for a table that will only be read. */
void replication_register(struct command_table *table, struct replication *replication);

/* Before the files are loaded: takes the role that the `replicaof` setting gives. */
void replication_prepare(struct replication *replication, struct engine *engine);

/* Once they are loaded. On failure it appends the cause to `error`. */
bool replication_start(struct replication *replication, struct buffer *error);

/* For any thread, after one of its settings has changed. */
void replication_reconfigure(struct replication *replication);

/* The first before the workers stop, and the second afterwards. */
void replication_stop(struct replication *replication);
void replication_destroy(struct replication *replication);

/* Whether `text` is empty, "no one", or a host and a port, as the `replicaof` setting takes it. */
bool replication_is_primary_address(struct bytes text);

/* Both append lines for INFO: its replication section, and the counters of its stats section. */
void replication_write_info(struct replication *replication, struct buffer *out);
void replication_write_statistics(struct replication *replication, struct buffer *out);
void replication_reset_statistics(struct replication *replication);
