/* What an interpreter needs from the engine besides call_run_nested. Throughout, `call` is the
 * ALL_SHARDS command that runs the script, and its session is the caller's. */
#pragma once

#include "skerry/engine/call.h"

/* ---- Admission. What refuses, writes the reason to `reply`. ---- */

struct script_terms {
    bool has_flags; /* it said what it does, so it is judged before it starts */
    bool is_read_only;
    bool allows_oom;
    bool allows_stale;
    bool has_written; /* from then on it is let finish */
};

bool script_admit(struct call *call, const struct script_terms *terms);

/* Every command of a script passes here. Returns what to run, or NULL. */
const struct command_entry *script_admit_command(struct call *call,
                                                 const struct script_terms *terms,
                                                 const struct bytes *args, size_t arg_count,
                                                 struct reply *reply);

enum permission { PERMISSION_GRANTED, PERMISSION_DENIED, PERMISSION_NO_SUCH_COMMAND };

/* Whether the caller has the right to send this command. */
enum permission script_check_permission(struct call *call, const struct bytes *args,
                                        size_t arg_count);

/* Whether scripts may call DEBUG. */
void script_allow_debug(struct call *call, bool is_allowed);

/* ---- Scripts that take long ---- */

/* While GATE_BUSY is closed: gives this thread's other connections one turn. Returns false if the
 * server is stopping, so that nobody can reach the script any more. */
bool script_serve_others(struct call *call);

/* For a LOCAL_WHILE_BUSY command: whether it runs beside a busy script, and holds no shard. */
bool script_is_in_the_way(const struct call *call);
