#pragma once

#include "run.h"
#include "skerry/engine/pubsub.h"

struct pubsub *pubsub_create(void);
void pubsub_destroy(struct pubsub *pubsub);

size_t pubsub_count_subscriptions(const struct session *session, enum topic_kind kind);

/* Publishes a keyspace event whose class is turned on. */
void pubsub_notify(struct call *call, const struct key *key, const char *event);

/* Drops the session's subscriptions silently. The command does the same as a step of its own. */
void pubsub_leave(struct call *call);
extern const struct command_entry pubsub_leave_command;
