/* A row of the command table, in the shapes that COMMAND gives it. */
#pragma once

#include "skerry/engine/command.h"
#include "skerry/resp/reply.h"

/* One element of COMMAND INFO. */
void command_reply_info(struct reply *reply, const struct command_entry *command);

/* One pair of COMMAND DOCS: the name, and a map. */
void command_reply_docs(struct reply *reply, const struct command_entry *command);

/* A set of the names of `enum key_use` bits. */
void command_reply_key_use(struct reply *reply, uint32_t use);

/* How many of `keys` the row uses. */
static inline size_t command_key_spec_count(const struct command *row)
{
    size_t count = 0;
    while (count < COUNT_OF(row->keys) && row->keys[count].first)
        count++;
    return count;
}

static inline size_t command_shown_spec_count(const struct command *row)
{
    size_t count = 0;
    while (row->shown_keys && row->shown_keys[count].use)
        count++;
    return count;
}
