#include "skerry/engine/pubsub.h"

#include "pubsub_internal.h"
#include "skerry/base/glob.h"

struct topic {
    struct chain subscriptions; /* oldest first */
    size_t name_size;
    char name[];
};

struct subscription {
    struct link link;
    struct topic *topic;
    struct session *session;
};

struct pubsub {
    struct table topics[TOPIC_KIND_COUNT];
    size_t client_count;
};

/* A session has one while it has any subscription. */
struct subscriber {
    struct table subscriptions[TOPIC_KIND_COUNT]; /* by the topic's name */
};

static const struct {
    const char *subscribe, *unsubscribe, *message;
} words[TOPIC_KIND_COUNT] = {
    [TOPIC_CHANNEL] = {"subscribe", "unsubscribe", "message"},
    [TOPIC_PATTERN] = {"psubscribe", "punsubscribe", "pmessage"},
    [TOPIC_SHARD_CHANNEL] = {"ssubscribe", "sunsubscribe", "smessage"},
};

static struct bytes topic_name(const void *item)
{
    const struct topic *topic = item;
    return (struct bytes){topic->name, topic->name_size};
}

static struct bytes subscription_name(const void *item)
{
    return topic_name(((const struct subscription *)item)->topic);
}

struct pubsub *pubsub_create(void)
{
    struct pubsub *pubsub = memory_alloc_zeroed(sizeof *pubsub);
    for (size_t kind = 0; kind < TOPIC_KIND_COUNT; kind++)
        table_init(&pubsub->topics[kind], topic_name);
    return pubsub;
}

void pubsub_destroy(struct pubsub *pubsub)
{
    INVARIANT(pubsub->client_count == 0);
    memory_free(pubsub, sizeof *pubsub);
}

static struct table *topics_of(const struct call *call, enum topic_kind kind)
{
    return &call->engine->pubsub->topics[kind];
}

/* ---- Subscribing ---- */

static struct subscriber *ensure_subscriber(struct call *call)
{
    struct session *session = call->session;
    if (!session->subscriber) {
        session->subscriber = memory_alloc(sizeof *session->subscriber);
        for (size_t kind = 0; kind < TOPIC_KIND_COUNT; kind++)
            table_init(&session->subscriber->subscriptions[kind], subscription_name);
        call->engine->pubsub->client_count++;
        call->engine->observer_count++;
    }
    return session->subscriber;
}

static void release_subscriber(struct call *call)
{
    struct session *session = call->session;
    if (!session->subscriber || session->subscription_count > 0)
        return;
    memory_free(session->subscriber, sizeof *session->subscriber);
    session->subscriber = NULL;
    call->engine->pubsub->client_count--;
    call->engine->observer_count--;
}

static struct topic *ensure_topic(struct table *topics, uint64_t hash, struct bytes name)
{
    struct topic *topic = table_find(topics, hash, name);
    if (!topic) {
        topic = memory_alloc(sizeof *topic + name.size);
        *topic = (struct topic){.name_size = name.size};
        memcpy(topic->name, name.data, name.size);
        table_insert(topics, hash, topic);
    }
    return topic;
}

static void subscribe(struct call *call, enum topic_kind kind, struct bytes name)
{
    struct table *subscriptions = &ensure_subscriber(call)->subscriptions[kind];
    uint64_t hash = keyhash(name);
    if (table_find(subscriptions, hash, name))
        return;
    struct topic *topic = ensure_topic(topics_of(call, kind), hash, name);
    struct subscription *subscription = memory_alloc(sizeof *subscription);
    *subscription = (struct subscription){.topic = topic, .session = call->session};
    chain_append(&topic->subscriptions, &subscription->link);
    table_insert(subscriptions, hash, subscription);
    call->session->subscription_count++;
}

static void unsubscribe(struct call *call, enum topic_kind kind, struct subscription *subscription)
{
    INVARIANT(run_scope(call) == call->engine->all_shards);
    struct topic *topic = subscription->topic;
    uint64_t hash = keyhash(topic_name(topic));
    table_remove(&call->session->subscriber->subscriptions[kind], hash, subscription);
    call->session->subscription_count--;
    chain_remove(&topic->subscriptions, &subscription->link);
    memory_free(subscription, sizeof *subscription);
    if (chain_is_empty(&topic->subscriptions)) {
        table_remove(topics_of(call, kind), hash, topic);
        memory_free(topic, sizeof *topic + topic->name_size);
    }
}

size_t pubsub_count_subscriptions(const struct session *session, enum topic_kind kind)
{
    return session->subscriber ? session->subscriber->subscriptions[kind].count : 0;
}

static void begin_confirmation(struct call *call, const char *word)
{
    reply_push(call->reply, 3);
    reply_bulk_text(call->reply, word);
}

/* Shard channels are counted apart from channels and patterns. */
static void end_confirmation(struct call *call, enum topic_kind kind)
{
    size_t sharded = pubsub_count_subscriptions(call->session, TOPIC_SHARD_CHANNEL);
    size_t others = call->session->subscription_count - sharded;
    reply_integer(call->reply, (int64_t)(kind == TOPIC_SHARD_CHANNEL ? sharded : others));
}

void pubsub_subscribe(struct call *call, enum topic_kind kind, const struct bytes *names,
                      size_t count)
{
    INVARIANT(run_scope(call) == call->engine->all_shards);
    for (size_t i = 0; i < count; i++) {
        subscribe(call, kind, names[i]);
        begin_confirmation(call, words[kind].subscribe);
        reply_bulk(call->reply, names[i]);
        end_confirmation(call, kind);
    }
}

static struct subscription *any_subscription(const struct session *session, enum topic_kind kind)
{
    return session->subscriber ? table_random(&session->subscriber->subscriptions[kind]) : NULL;
}

static void unsubscribe_from_all(struct call *call, enum topic_kind kind)
{
    do {
        struct subscription *subscription = any_subscription(call->session, kind);
        begin_confirmation(call, words[kind].unsubscribe);
        if (subscription) {
            reply_bulk(call->reply, subscription_name(subscription));
            unsubscribe(call, kind, subscription);
        } else {
            reply_null(call->reply);
        }
        end_confirmation(call, kind);
    } while (pubsub_count_subscriptions(call->session, kind) > 0);
}

void pubsub_unsubscribe(struct call *call, enum topic_kind kind, const struct bytes *names,
                        size_t count)
{
    const struct subscriber *subscriber = call->session->subscriber;
    if (count == 0)
        unsubscribe_from_all(call, kind);
    for (size_t i = 0; i < count; i++) {
        struct subscription *subscription =
            subscriber ? table_find(&subscriber->subscriptions[kind], keyhash(names[i]), names[i])
                       : NULL;
        if (subscription)
            unsubscribe(call, kind, subscription);
        begin_confirmation(call, words[kind].unsubscribe);
        reply_bulk(call->reply, names[i]);
        end_confirmation(call, kind);
    }
    release_subscriber(call);
}

void pubsub_leave(struct call *call)
{
    for (enum topic_kind kind = 0; kind < TOPIC_KIND_COUNT; kind++)
        for (struct subscription *next; (next = any_subscription(call->session, kind));)
            unsubscribe(call, kind, next);
    release_subscriber(call);
}

const struct command_entry pubsub_leave_command = {.row.handler = pubsub_leave};

/* ---- Publishing ---- */

/* A killed session is gone at once, though its worker has yet to unsubscribe it. */
static struct session *listener_at(const struct link *link)
{
    struct session *session = CONTAINER_OF(link, struct subscription, link)->session;
    return session->marks & MARK_KILLED ? NULL : session;
}

/* The message is encoded once, and all its subscribers share it. */
static size_t send_to_topic(struct call *call, enum topic_kind kind, const struct topic *topic,
                            struct bytes channel, struct bytes message)
{
    struct bytes fields[4] = {bytes_of(words[kind].message)};
    size_t count = 1;
    if (kind == TOPIC_PATTERN)
        fields[count++] = topic_name(topic);
    fields[count++] = channel;
    fields[count++] = message;

    struct buffer encoded = {0};
    request_encode(&encoded, fields, count);
    struct blob *push = blob_copy_of((struct bytes){encoded.data + 1, encoded.size - 3});
    buffer_free(&encoded);
    size_t receivers = 0;
    CHAIN_FOR_EACH (link, &topic->subscriptions) {
        struct session *listener = listener_at(link);
        if (listener) {
            run_deliver(call->run, listener, blob_retain(push));
            receivers++;
        }
    }
    blob_release(push);
    return receivers;
}

size_t pubsub_publish(struct call *call, enum topic_kind kind, struct bytes channel,
                      struct bytes message)
{
    const struct topic *topic = table_find(topics_of(call, kind), keyhash(channel), channel);
    size_t receivers = topic ? send_to_topic(call, kind, topic, channel, message) : 0;
    if (kind != TOPIC_CHANNEL)
        return receivers;

    struct table_iterator iterator = {0};
    while ((topic = table_next(topics_of(call, TOPIC_PATTERN), &iterator)))
        if (glob_match(topic_name(topic), channel))
            receivers += send_to_topic(call, TOPIC_PATTERN, topic, channel, message);
    return receivers;
}

void pubsub_replicate(struct call *call)
{
    if (call->engine->message_reader_count > 0)
        CALL_JOURNAL(call, bytes_of(call->command->capitals), call->args[1], call->args[2]);
}

static void publish_event(struct call *call, const char *space, const struct key *key,
                          struct bytes subject, struct bytes message)
{
    struct buffer channel = {0};
    buffer_printf(&channel, "__%s@%u__:", space, database_number(key->database));
    buffer_append(&channel, subject);
    pubsub_publish(call, TOPIC_CHANNEL, buffer_bytes(&channel), message);
    buffer_free(&channel);
}

void pubsub_notify(struct call *call, const struct key *key, const char *event)
{
    if (call->settings->keyspace_events & EVENT_KEYSPACE)
        publish_event(call, "keyspace", key, key->name, bytes_of(event));
    if (call->settings->keyspace_events & EVENT_KEYEVENT)
        publish_event(call, "keyevent", key, bytes_of(event), key->name);
}

/* ---- Inspecting ---- */

bool pubsub_has_topic(const struct session *session,
                      bool (*test)(const void *context, enum topic_kind kind, struct bytes name),
                      const void *context)
{
    for (enum topic_kind kind = 0; session->subscriber && kind < TOPIC_KIND_COUNT; kind++) {
        const struct table *subscriptions = &session->subscriber->subscriptions[kind];
        struct table_iterator iterator = {0};
        for (const struct subscription *next; (next = table_next(subscriptions, &iterator));)
            if (test(context, kind, subscription_name(next)))
                return true;
    }
    return false;
}

static size_t count_listeners(const struct topic *topic, size_t most)
{
    size_t count = 0;
    for (struct link *link = topic->subscriptions.first; link && count < most; link = link->next)
        count += listener_at(link) != NULL;
    return count;
}

size_t pubsub_count_topics(const struct call *call, enum topic_kind kind)
{
    return topics_of(call, kind)->count;
}

size_t pubsub_count_subscribers(const struct call *call, enum topic_kind kind, struct bytes name)
{
    const struct topic *topic = table_find(topics_of(call, kind), keyhash(name), name);
    return topic ? count_listeners(topic, SIZE_MAX) : 0;
}

size_t pubsub_count_patterns(const struct call *call)
{
    size_t count = 0;
    struct table_iterator iterator = {0};
    for (const struct topic *topic;
         (topic = table_next(topics_of(call, TOPIC_PATTERN), &iterator));)
        count += count_listeners(topic, 1);
    return count;
}

size_t pubsub_count_clients(const struct call *call)
{
    return call->engine->pubsub->client_count;
}

void pubsub_list_topics(struct call *call, enum topic_kind kind, struct bytes pattern)
{
    size_t mark = reply_mark(call->reply), count = 0;
    struct table_iterator iterator = {0};
    for (const struct topic *topic; (topic = table_next(topics_of(call, kind), &iterator));) {
        if (glob_match(pattern, topic_name(topic)) && count_listeners(topic, 1) > 0) {
            reply_bulk(call->reply, topic_name(topic));
            count++;
        }
    }
    reply_array_at(call->reply, mark, count);
}
