/* The checks that a request passes before it is routed or queued. */
#pragma once

#include "internal.h"

/* The command or subcommand that a request names, or NULL. Its arity is not checked. */
static inline const struct command_entry *admit_find(const struct engine *engine,
                                                     const struct bytes *args, size_t arg_count)
{
    const struct command_entry *command = command_table_find(engine->commands, args[0]);
    if (command && UNLIKELY(command->child_count > 0) && arg_count > 1)
        return command_find_child(command, args[1]);
    return command;
}

/* Returns false, with an error in `reply`, if the session may not send this. `command` may be
 * NULL. */
bool admit_slowly(struct session *session, const struct command_entry *command,
                  const struct bytes *args, size_t arg_count, struct reply *reply);

static inline bool admit(struct session *session, const struct command_entry *command,
                         const struct bytes *args, size_t arg_count, struct reply *reply)
{
    if (LIKELY(command && command_accepts(&command->row, arg_count) && !session->subscriber &&
               !(command->row.flags & (NO_MULTI | DEBUGS))))
        return true;
    return admit_slowly(session, command, args, arg_count, reply);
}
