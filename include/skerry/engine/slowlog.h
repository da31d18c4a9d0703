/* The latest commands that took at least slowlog-log-slower-than. For any thread. */
#pragma once

#include "skerry/resp/reply.h"

struct engine;

size_t slowlog_length(struct engine *engine);

/* An array of the newest entries, newest first. */
void slowlog_reply(struct engine *engine, size_t most, struct reply *reply);

void slowlog_clear(struct engine *engine);
