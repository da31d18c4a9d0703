/* The handlers of MULTI and its companions. The planner does the queueing. */
#pragma once

struct call;

void transaction_multi(struct call *call);
void transaction_exec(struct call *call);
void transaction_discard(struct call *call);
void transaction_watch(struct call *call);
void transaction_unwatch(struct call *call);
