#pragma once

#include "admit.h"
#include "run.h"

struct transaction {
    struct blob *requests; /* as they were sent */
    VECTOR(const struct command_entry *) commands;
    struct flag_summary flags;
    uint64_t guard_epoch; /* as of MULTI; in a later one, EXEC checks each command again */
    bool is_doomed;       /* a command was refused while queueing */
    /* A command uses the session or runs others, so what follows it cannot be planned ahead. */
    bool needs_one_step;
};

void transaction_queue(struct transaction *transaction, const struct command_entry *command,
                       const struct bytes *args, struct bytes request);

/* Leaves MULTI, if the session is in it. */
void transaction_end(struct session *session);

/* Ends the transaction, and rewrites the error that refused its EXEC, from `mark` on, to say so. */
void transaction_refuse_exec(struct session *session, struct reply *reply, size_t mark);

struct queue_reader {
    const struct transaction *transaction;
    size_t index, offset;
};

static inline bool queue_has_more(const struct queue_reader *reader)
{
    return reader->index < reader->transaction->commands.count;
}

/* Adds the next request's arguments to `args`. */
const struct command_entry *queue_read(struct queue_reader *reader, argument_list *args,
                                       struct bytes *request);

shard_set watches_shards(const struct session *session);
size_t watches_count(const struct session *session);

/* Fails the next EXEC of the sessions that watch the key. */
void watches_break(struct interest *interest, enum change change);

/* Needs the shards of the watched keys. The command does the same as a step of its own. */
void watches_drop(struct session *session);
extern const struct command_entry watches_drop_command;
