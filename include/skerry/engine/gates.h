/* States of the server in which some commands are refused or have to wait. The planner decides once
 * for each command, before it splits. While every gate is open they cost one load. */
#pragma once

#include <stdbool.h>

struct engine;
struct reply;

/* A command that several closed gates apply to gets the first one's answer. */
enum gate {
    GATE_BUSY,             /* a script holds every shard: refuses all but WHILE_BUSY commands */
    GATE_SLOW_SCRIPT,      /* one may become busy: all wait, so that they can still be refused */
    GATE_JOURNAL_FAILED,   /* refuses writes */
    GATE_SAVE_FAILED,      /* refuses writes */
    GATE_TOO_FEW_REPLICAS, /* refuses writes */
    GATE_READ_ONLY,        /* refuses writes */
    GATE_STALE,            /* refuses all but WHILE_STALE commands */
    GATE_LOADING,          /* refuses all but WHILE_LOADING commands */
    GATE_SNAPSHOT_BEHIND,  /* writes wait */
    GATE_CHANGING_ROLE,    /* writes wait */
    GATE_SHUTTING_DOWN,    /* writes wait */
    GATE_WRITES_PAUSED,    /* writes wait */
    GATE_ALL_PAUSED,       /* all wait */
    GATE_COUNT,
};

enum { GATE_ERROR_MAX = 512 };

/* Any thread may call these. A command that is already planned still runs. `error` is copied; it is
 * NULL for a gate that makes commands wait. */
void gate_close(struct engine *engine, enum gate gate, const char *error);
void gate_open(struct engine *engine, enum gate gate);
bool gate_is_closed(struct engine *engine, enum gate gate);

/* Replies with the error that the gate was last closed with. */
void gate_reply_error(struct engine *engine, enum gate gate, struct reply *reply);
