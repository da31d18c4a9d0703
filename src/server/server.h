/* The running server: it wires the subsystems together, and is its own commands' context. */
#pragma once

#include <pthread.h>

#include "config.h"
#include "skerry/acl/acl.h"
#include "skerry/commands/migrate.h"
#include "skerry/engine/call.h"
#include "skerry/engine/job.h"
#include "skerry/net/network.h"
#include "skerry/net/tls.h"
#include "skerry/persist/persistence.h"
#include "skerry/replication/replication.h"
#include "skerry/script/scripts.h"

enum { RUN_ID_DIGITS = 40 };

/* The main thread writes these before the workers start. Only the config changes afterwards. */
struct server {
    struct config config;
    struct buffer config_path; /* empty if there is no file */
    bool is_configured;        /* start-up has applied every setting */

    struct command_table *commands;
    struct service *service;
    bool has_adopted_sockets; /* they take the place of those that the settings name */
    struct network *network;
    struct engine *engine;
    struct acl *acl;
    struct tls *tls;
    struct persistence *persistence;
    struct replication *replication;
    struct scripts *scripts;
    struct metrics *metrics; /* NULL without metrics-port */
    struct target_pool *migrate_pool;

    /* SHUTDOWN stores its options and signals the main thread, which counts its failures. */
    _Atomic enum final_save final_save;
    _Atomic bool is_stop_forced;
    _Atomic uint64_t failed_stops;
    struct condition *stop_failed;

    pthread_t main_thread;
    int64_t started_us;   /* on the steady clock */
    size_t startup_bytes; /* in use before there were any keys or clients */
    char run_id[RUN_ID_DIGITS + 1];
};

/* Serves with the loaded config until SIGINT, SIGTERM or SHUTDOWN, and then frees what it made.
 * If it cannot start, it appends one line to `error` and returns false. */
MUST_CHECK bool server_run(struct server *server, struct buffer *error);

/* Every command of every subsystem. `server` may be NULL for a table that will only be read. */
struct command_table *server_create_commands(struct server *server);

/* Obeys the rename-command directives, which were checked as they were read. */
void server_rename_commands(struct server *server);

/* The families of this folder. */
extern const struct command_family config_family, debug_family, info_family, shutdown_family;
extern const struct command_family memory_family;

static inline struct server *server_of(const struct call *call)
{
    return call->command->context;
}
