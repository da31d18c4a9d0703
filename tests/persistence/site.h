/* A server, a client of it, and a folder that outlives both. */
#pragma once

#include "support/instance.h"
#include "support/scratch.h"

#define AOF_FOLDER "appendonlydir"
#define MANIFEST AOF_FOLDER "/appendonly.aof.manifest"
#define FIRST_BASE AOF_FOLDER "/appendonly.aof.1.base.rdb"
#define FIRST_INCREMENT AOF_FOLDER "/appendonly.aof.1.incr.aof"

#define MISCONF "matches \"MISCONF *\""

struct site {
    struct instance_options options; /* a zeroed site gets a new folder */
    struct instance *server;
    struct client *client;
};

/* The server has two threads unless the flags say otherwise. */
void site_start(struct site *site, const char *flags_format, ...) PRINTF_LIKE(2);
void site_stop(struct site *site);
void site_kill(struct site *site);

/* Starts another server in the folder, which must exit with an error that matches the glob. */
void site_expect_refusal(struct site *site, const char *flags, const char *error_pattern);

const char *site_folder(struct site *site);
const char *site_path(struct site *site, const char *name);
bool site_has_file(struct site *site, const char *name);
bool site_has_logged(const struct site *site, const char *text);

/* Both take a glob. The first returns the path of its only match. */
const char *site_find_file(struct site *site, const char *pattern);
size_t site_count_files(struct site *site, const char *pattern);

/* Waits until no save or rewrite runs or is scheduled. */
void site_await_tasks(const struct site *site);

/* Whether a status field of INFO is "ok". */
bool site_is_ok(const struct site *site, const char *field);

/* Sets the keys filler:1 to filler:`count`, to values of that many bytes. */
void site_fill(const struct site *site, int count, int value_bytes);
