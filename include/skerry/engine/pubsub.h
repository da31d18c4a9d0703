/* Publish and subscribe. Subscriptions change only while every shard is held, so any shard's holder
 * can publish without a lock. Messages reach subscribers in the one order. */
#pragma once

#include "skerry/base/bytes.h"

struct call;
struct session;

enum topic_kind { TOPIC_CHANNEL, TOPIC_PATTERN, TOPIC_SHARD_CHANNEL, TOPIC_KIND_COUNT };

/* These write one confirmation for each topic. They need USES_SESSION, and every shard: the second
 * only if the session has subscriptions. With no names, it leaves every topic of the kind. */
void pubsub_subscribe(struct call *call, enum topic_kind kind, const struct bytes *names,
                      size_t count);
void pubsub_unsubscribe(struct call *call, enum topic_kind kind, const struct bytes *names,
                        size_t count);

/* The rest needs any one shard. */

/* Returns how many subscriptions the message went to. */
size_t pubsub_publish(struct call *call, enum topic_kind kind, struct bytes channel,
                      struct bytes message);

/* Journals the running command, which publishes, if replicas need it. */
void pubsub_replicate(struct call *call);

/* Whether the session subscribes to a topic that passes the test. */
bool pubsub_has_topic(const struct session *session,
                      bool (*test)(const void *context, enum topic_kind kind, struct bytes name),
                      const void *context);

/* For statistics: in constant time, and so with killed clients that have yet to leave. */
size_t pubsub_count_topics(const struct call *call, enum topic_kind kind);
size_t pubsub_count_clients(const struct call *call);

size_t pubsub_count_subscribers(const struct call *call, enum topic_kind kind, struct bytes name);
size_t pubsub_count_patterns(const struct call *call);

/* Replies with the topics that match `pattern`. */
void pubsub_list_topics(struct call *call, enum topic_kind kind, struct bytes pattern);
