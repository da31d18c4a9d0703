/* MONITOR. A monitor observes the one order as a subscriber does: each command's line is a delivery
 * of its step, so all monitors see all commands in that order. */
#pragma once

struct call;

/* Needs USES_SESSION and every shard. RESET ends it. */
void monitors_join(struct call *call);
