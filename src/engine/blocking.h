/* Blocked clients. A command that blocks leaves a *waiter* in the queue of each of its keys.
 *
 * It gets exactly one answer, from whoever holds its shards first: the command that feeds it, or
 * the step that its worker plans for a timeout or a disconnect. Those have tickets, so they never
 * race. The answer travels to the session's worker as a delivery. */
#pragma once

#include "run.h"

/* ---- For the shards' holder ---- */

/* Gives the waiters of each key in `run->ready` their turn, and of any key that they feed. */
void blocking_serve_ready(const struct call *feeder);

/* ---- For the session's worker ---- */

void blocking_note_answer(struct session *session, bool is_unsecured);

/* For a session that has a waiter and no share in flight. Returns true once the answer is in its
 * output; otherwise sees to it that the timeout is running. */
bool blocking_resume(struct session *session);

/* False for a command that only waits for the server, such as SAVE. */
bool blocking_may_last(const struct session *session);

bool blocking_needs_cancelling(const struct session *session);
void blocking_plan_cancel(struct session *session, struct batch *batch);

/* TABLE_NEVER if no timeout is running. */
int64_t blocking_next_timeout_ms(const struct worker *worker);
void blocking_time_out(struct worker *worker, int64_t now_ms);
