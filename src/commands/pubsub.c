#include "skerry/engine/pubsub.h"

#include "family.h"
#include "skerry/engine/guard.h"

/* A subscription lasts, so it must not slip past an ACL SETUSER that was planned beside it. */
static void subscribe_to(struct call *call, enum topic_kind kind)
{
    if (kind == TOPIC_SHARD_CHANNEL && call_is_nested(call))
        reply_error(call->reply, "ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client");
    else if (call_is_still_allowed(call))
        pubsub_subscribe(call, kind, call->args + 1, call->arg_count - 1);
}

static void unsubscribe_from(struct call *call, enum topic_kind kind)
{
    pubsub_unsubscribe(call, kind, call->args + 1, call->arg_count - 1);
}

static void publish_to(struct call *call, enum topic_kind kind)
{
    reply_integer(call->reply, (int64_t)pubsub_publish(call, kind, call->args[1], call->args[2]));
    pubsub_replicate(call);
}

static void list(struct call *call, enum topic_kind kind)
{
    if (call->arg_count > 3)
        call_subcommand_error(call);
    else
        pubsub_list_topics(call, kind, call->arg_count == 3 ? call->args[2] : BYTES("*"));
}

static void count_subscribers(struct call *call, enum topic_kind kind)
{
    reply_array(call->reply, 2 * (call->arg_count - 2));
    for (size_t i = 2; i < call->arg_count; i++) {
        reply_bulk(call->reply, call->args[i]);
        reply_integer(call->reply, (int64_t)pubsub_count_subscribers(call, kind, call->args[i]));
    }
}

#define HANDLER(name, action, kind)     \
    static void name(struct call *call) \
    {                                   \
        action(call, kind);             \
    }

HANDLER(subscribe, subscribe_to, TOPIC_CHANNEL)
HANDLER(psubscribe, subscribe_to, TOPIC_PATTERN)
HANDLER(ssubscribe, subscribe_to, TOPIC_SHARD_CHANNEL)
HANDLER(unsubscribe, unsubscribe_from, TOPIC_CHANNEL)
HANDLER(punsubscribe, unsubscribe_from, TOPIC_PATTERN)
HANDLER(sunsubscribe, unsubscribe_from, TOPIC_SHARD_CHANNEL)
HANDLER(publish, publish_to, TOPIC_CHANNEL)
HANDLER(spublish, publish_to, TOPIC_SHARD_CHANNEL)
HANDLER(channels, list, TOPIC_CHANNEL)
HANDLER(shardchannels, list, TOPIC_SHARD_CHANNEL)
HANDLER(numsub, count_subscribers, TOPIC_CHANNEL)
HANDLER(shardnumsub, count_subscribers, TOPIC_SHARD_CHANNEL)

static void numpat(struct call *call)
{
    reply_integer(call->reply, (int64_t)pubsub_count_patterns(call));
}

enum {
    ALWAYS = PUBSUB | WHILE_LOADING | WHILE_STALE,
    SUBSCRIBES = ALWAYS | NO_SCRIPT | WHILE_SUBSCRIBED | USES_SESSION | ALL_SHARDS,
    UNSUBSCRIBES = ALWAYS | NO_SCRIPT | WHILE_SUBSCRIBED | USES_SESSION | USES_SUBSCRIPTIONS,
    PUBLISHES = ALWAYS | FAST | MAY_REPLICATE | ANY_SHARD,
    INSPECTS = ALWAYS | ANY_SHARD,
};

static const struct command subcommands[] = {
    {"channels", channels, -2, INSPECTS, .since = "2.8.0", .syntax = "[pattern]",
     .summary = "Lists the channels that have subscribers."},
    {"numpat", numpat, 2, INSPECTS, .since = "2.8.0",
     .summary = "Counts the distinct patterns that have subscribers."},
    {"numsub", numsub, -2, INSPECTS, .since = "2.8.0", .syntax = "[channel [channel ...]]",
     .summary = "Counts each channel's subscribers, leaving out those by pattern."},
    {"shardchannels", shardchannels, -2, INSPECTS, .since = "7.0.0", .syntax = "[pattern]",
     .summary = "Lists the shard channels that have subscribers."},
    {"shardnumsub", shardnumsub, -2, INSPECTS, .since = "7.0.0",
     .syntax = "[shardchannel [shardchannel ...]]",
     .summary = "Counts each shard channel's subscribers."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE, .since = "6.2.0",
     .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"subscribe", subscribe, -2, SUBSCRIBES, .channels = CHANNELS_ALL, .since = "2.0.0",
     .syntax = "channel [channel ...]",
     .summary = "Starts receiving the messages of these channels."},
    {"psubscribe", psubscribe, -2, SUBSCRIBES, .channels = CHANNEL_PATTERNS, .since = "2.0.0",
     .syntax = "pattern [pattern ...]",
     .summary = "Starts receiving the messages of every channel that matches a pattern."},
    {"ssubscribe", ssubscribe, -2, SUBSCRIBES, .channels = CHANNELS_ALL, .since = "7.0.0",
     SHOWN_KEYS({KEY_NOT_A_KEY, .first = 1, -1}), .syntax = "shardchannel [shardchannel ...]",
     .summary = "Starts receiving the messages of these shard channels."},
    {"unsubscribe", unsubscribe, -1, UNSUBSCRIBES, .since = "2.0.0",
     .syntax = "[channel [channel ...]]", .summary = "Leaves these channels, or all of them."},
    {"punsubscribe", punsubscribe, -1, UNSUBSCRIBES, .since = "2.0.0",
     .syntax = "[pattern [pattern ...]]", .summary = "Leaves these patterns, or all of them."},
    {"sunsubscribe", sunsubscribe, -1, UNSUBSCRIBES, .since = "7.0.0",
     SHOWN_KEYS({KEY_NOT_A_KEY, .first = 1, -1}), .syntax = "[shardchannel [shardchannel ...]]",
     .summary = "Leaves these shard channels, or all of them."},
    {"publish", publish, 3, PUBLISHES, .channels = CHANNEL_FIRST, .since = "2.0.0",
     .syntax = "channel message",
     .summary = "Sends a message to a channel's subscribers, and counts them."},
    {"spublish", spublish, 3, PUBLISHES, .channels = CHANNEL_FIRST, .since = "7.0.0",
     SHOWN_KEYS({KEY_NOT_A_KEY, .first = 1}), .syntax = "shardchannel message",
     .summary = "Sends a message to a shard channel's subscribers, and counts them."},
    {"pubsub", NULL, -2, .subcommands = subcommands, .since = "2.8.0",
     .summary = "Shows who is subscribed to what."},
    {0},
};

const struct command_family pubsub_family = {"pubsub", 0, commands};
