#pragma once

#include "run.h"
#include "skerry/engine/tracking.h"

/* The values of a session's `redirect_state`. */
enum { REDIRECT_UNUSED, REDIRECT_TARGET, REDIRECT_CLOSED };

void tracking_init(struct engine *engine);

/* Whether the keys that its next command reads are to be remembered. */
static inline bool tracker_wants_reads(const struct tracker *tracker)
{
    const struct tracking_options *options = &tracker->options;
    return !options->broadcasts &&
           (options->opts_in ? tracker->is_excepted : !(options->opts_out && tracker->is_excepted));
}

/* For the planner, before each command. */
static inline bool tracker_begin_command(struct tracker *tracker)
{
    if (!tracker->session->transaction) {
        tracker->is_excepted = tracker->excepts_next;
        tracker->excepts_next = false;
    }
    return tracker_wants_reads(tracker);
}

/* For the door. `changer` is NULL if the clock made the change. */
void tracking_note_read(struct call *call, const struct key *key);
void tracking_note_change(struct call *call, const struct key *key, const struct session *changer);

void tracking_note_flush(struct call *call);

/* Sends what a unit has left for its end: broadcasts, and the news of a flush. */
void tracking_end_unit(struct call *call);

/* For a closing session's worker: whether it must run tracking_leave_command first. Once this is
 * false, nobody can redirect to the session any more. */
bool tracking_needs_leaving(struct session *session);
extern const struct command_entry tracking_leave_command;
