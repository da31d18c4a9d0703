#pragma once

#include "run.h"
#include "skerry/engine/monitors.h"

/* For any thread. */
static inline bool monitors_exist(const struct engine *engine)
{
    return counter_read(&engine->monitor_count) > 0;
}

/* Runs the call's handler, and shows the command to the monitors if this step holds a shard. */
void monitors_run_handler(struct call *call);

/* A local command holds no shard, so the planner follows it with a step that has the same
 * arguments and only shows them. */
extern const struct command_entry monitors_show_command;

/* Needs every shard if the session is a monitor. The command does the same as a step of its own. */
void monitors_leave(struct call *call);
extern const struct command_entry monitors_leave_command;
