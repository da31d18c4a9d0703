/* OBJECT: how a key is held. Looking does not count as a use of the key. */
#include "family.h"
#include "skerry/engine/call.h"
#include "skerry/store/usage.h"

/* Returns false after answering null for a missing key. */
static bool peek(struct call *call, struct key *key)
{
    call_peek(call, call->args[2], key);
    if (!key_exists(key))
        reply_null(call->reply);
    return key_exists(key);
}

static void object_encoding(struct call *call)
{
    struct key key;
    if (peek(call, &key))
        reply_bulk_text(call->reply, key_encoding(&key));
}

static void refuse_untracked(struct call *call, const char *reason)
{
    reply_errorf(call->reply,
                 "ERR An LFU maxmemory policy is %s not tracked. Please note that when switching "
                 "between policies at runtime LRU and LFU data will take some time to adjust.",
                 reason);
}

static void object_idletime(struct call *call)
{
    struct key key;
    if (!peek(call, &key))
        return;
    struct usage_clock clock = usage_clock_at(call->settings, call->now_ms);
    if (clock.counts_frequency)
        refuse_untracked(call, "selected, idle time");
    else
        reply_integer(call->reply, usage_idle_seconds(key.entry, &clock));
}

static void object_refcount(struct call *call)
{
    struct key key;
    if (peek(call, &key))
        reply_integer(call->reply, 1);
}

static void object_freq(struct call *call)
{
    struct key key;
    if (!peek(call, &key))
        return;
    struct usage_clock clock = usage_clock_at(call->settings, call->now_ms);
    if (clock.counts_frequency)
        reply_integer(call->reply, usage_frequency(key.entry, &clock));
    else
        refuse_untracked(call, "not selected, access frequency");
}

// clang-format off
static const struct command subcommands[] = {
    {"encoding", object_encoding, 3, READS, {KEY_AT(2, KEY_RO)}, .categories = ACL_KEYSPACE,
     .since = "2.2.3", .syntax = "key", .summary = "Names the form in which a value is held.",
     .difference = "It gives Redis's name for the nearest form. A string that INCRBYFLOAT left "
                   "whole is \"int\"."},
    {"idletime", object_idletime, 3, READS, {KEY_AT(2, KEY_RO)}, .categories = ACL_KEYSPACE,
     .since = "2.2.3", .syntax = "key",
     .summary = "Tells how many seconds ago a key was last used."},
    {"refcount", object_refcount, 3, READS, {KEY_AT(2, KEY_RO)}, .categories = ACL_KEYSPACE,
     .since = "2.2.3", .syntax = "key", .summary = "Tells how many keys own a value.",
     .difference = "Always 1: keys do not share small integers."},
    {"freq", object_freq, 3, READS, {KEY_AT(2, KEY_RO)}, .categories = ACL_KEYSPACE,
     .since = "4.0.0", .syntax = "key",
     .summary = "Tells how often a key is used, under an LFU eviction policy."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE, .categories = ACL_KEYSPACE,
     .since = "6.2.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"object", NULL, -2, .subcommands = subcommands,
     .since = "2.2.3", .summary = "Shows how a key is held."},
    {0},
};
// clang-format on

const struct command_family object_family = {"generic", 0, commands};
