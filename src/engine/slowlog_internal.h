#pragma once

#include <pthread.h>

#include "skerry/engine/command.h"
#include "skerry/engine/session.h"
#include "skerry/engine/slowlog.h"

/* The lock guards the rest. Only a slow command takes it. */
struct slowlog {
    pthread_mutex_t lock;
    struct chain entries; /* oldest first */
    size_t count;
    int64_t next_id;
};

struct slow_command {
    const struct command_entry *command;
    const struct bytes *args;
    size_t arg_count;
    const struct session *session; /* it is waiting for the reply, so its name stays */
    uint64_t ticks;
};

/* Adds the command if it was slow enough. */
void slowlog_consider(struct engine *engine, const struct slow_command *slow);

/* Drops the entries that slowlog-max-len has no room for. */
void slowlog_trim(struct engine *engine);
