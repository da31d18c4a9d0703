/* XINFO: the state of a stream, its groups and their consumers. */
#include "family.h"
#include "stream_common.h"

static void put_count(struct reply *reply, const char *name, uint64_t count)
{
    reply_integer_field(reply, name, (int64_t)count);
}

static void put_id(struct reply *reply, const char *name, struct stream_id id)
{
    reply_bulk_text(reply, name);
    stream_reply_id(reply, id);
}

static void put_if_known(struct reply *reply, const char *name, bool is_known, int64_t value)
{
    reply_bulk_text(reply, name);
    if (is_known)
        reply_integer(reply, value);
    else
        reply_null(reply);
}

static void start_named_map(struct reply *reply, size_t pair_count, struct bytes name)
{
    reply_map(reply, pair_count);
    reply_bulk_text(reply, "name");
    reply_bulk(reply, name);
}

/* Three pairs. */
static void put_progress(struct reply *reply, const struct stream *stream,
                         const struct stream_group *group)
{
    int64_t lag;
    bool is_lag_known = stream_group_lag(stream, group, &lag);
    put_id(reply, "last-delivered-id", group->last_delivered_id);
    put_if_known(reply, "entries-read", group->entries_read != STREAM_UNKNOWN, group->entries_read);
    put_if_known(reply, "lag", is_lag_known, lag);
}

static bool open_stream(struct call *call, struct key *key)
{
    if (!call_open_for_read(call, call->args[2], TYPE_STREAM, key))
        return false;
    if (!key_exists(key))
        reply_error(call->reply, "ERR no such key");
    return key_exists(key);
}

static void list_groups(struct call *call)
{
    struct key key;
    if (!open_stream(call, &key))
        return;
    const struct stream_roster *groups = stream_groups(stream_of_key(&key));
    reply_array(call->reply, groups->members.count);
    for (size_t i = 0; i < groups->members.count; i++) {
        const struct stream_group *group = groups->members.items[i];
        start_named_map(call->reply, 6, group->name);
        put_count(call->reply, "consumers", group->consumers.members.count);
        put_count(call->reply, "pending", group->pending.count);
        put_progress(call->reply, stream_of_key(&key), group);
    }
}

static void list_consumers(struct call *call)
{
    struct key key;
    if (!open_stream(call, &key))
        return;
    const struct stream_group *group = stream_require_group_of(call, &key, call->args[3]);
    if (!group)
        return;
    reply_array(call->reply, group->consumers.members.count);
    for (size_t i = 0; i < group->consumers.members.count; i++) {
        const struct stream_consumer *consumer = group->consumers.members.items[i];
        bool was_active = consumer->active_ms != STREAM_UNKNOWN;
        start_named_map(call->reply, 4, consumer->name);
        put_count(call->reply, "pending", consumer->pending.count);
        reply_integer_field(call->reply, "idle", MAX(call->now_ms - consumer->seen_ms, 0));
        reply_integer_field(call->reply, "inactive",
                            was_active ? MAX(call->now_ms - consumer->active_ms, 0)
                                       : STREAM_UNKNOWN);
    }
}

/* ---- XINFO STREAM ---- */

enum { COUNTER_PAIRS = 7 };

static void put_counters(struct reply *reply, const struct stream *stream)
{
    struct stream_counters counters = stream_counters(stream);
    put_count(reply, "length", stream_length(stream));
    put_count(reply, "radix-tree-keys", stream_blocks(stream)->count);
    put_count(reply, "radix-tree-nodes", stream_blocks(stream)->node_count);
    put_id(reply, "last-generated-id", counters.last_id);
    put_id(reply, "max-deleted-entry-id", counters.max_deleted_id);
    put_count(reply, "entries-added", counters.entries_added);
    put_id(reply, "recorded-first-entry-id", stream_first_entry_id(stream));
}

static void put_edge(struct reply *reply, const char *name, const struct stream *stream,
                     enum stream_direction direction)
{
    struct stream_iterator iterator = stream_iterate(stream, STREAM_WHOLE, direction);
    struct stream_entry entry;
    reply_bulk_text(reply, name);
    if (stream_next(&iterator, &entry))
        stream_reply_entry(reply, entry);
    else
        reply_null(reply);
}

static void reply_overview(struct reply *reply, const struct stream *stream)
{
    reply_map(reply, COUNTER_PAIRS + 3);
    put_counters(reply, stream);
    put_count(reply, "groups", stream_groups(stream)->members.count);
    put_edge(reply, "first-entry", stream, STREAM_FORWARD);
    put_edge(reply, "last-entry", stream, STREAM_BACKWARD);
}

/* Two pairs. */
static void put_pending(struct reply *reply, const struct stream_index *index, bool names_consumers,
                        size_t most)
{
    size_t count = MIN(most, index->count);
    put_count(reply, "pel-count", index->count);
    reply_bulk_text(reply, "pending");
    reply_array(reply, count);
    for (const struct stream_pending *pending = stream_index_first(index); count > 0;
         pending = stream_index_after(index, pending->id), count--) {
        reply_array(reply, names_consumers ? 4 : 3);
        stream_reply_id(reply, pending->id);
        if (names_consumers)
            reply_bulk(reply, pending->consumer->name);
        reply_integer(reply, pending->delivered_ms);
        reply_integer(reply, (int64_t)pending->delivery_count);
    }
}

static void reply_full_group(struct reply *reply, const struct stream *stream,
                             const struct stream_group *group, size_t most)
{
    start_named_map(reply, 7, group->name);
    put_progress(reply, stream, group);
    put_pending(reply, &group->pending, true, most);
    reply_bulk_text(reply, "consumers");
    reply_array(reply, group->consumers.members.count);
    for (size_t i = 0; i < group->consumers.members.count; i++) {
        const struct stream_consumer *consumer = group->consumers.members.items[i];
        start_named_map(reply, 5, consumer->name);
        reply_integer_field(reply, "seen-time", consumer->seen_ms);
        reply_integer_field(reply, "active-time", consumer->active_ms);
        put_pending(reply, &consumer->pending, false, most);
    }
}

/* Each list of entries or pending entries shows its first `most`. */
static void reply_full(struct reply *reply, const struct stream *stream, size_t most)
{
    const struct stream_roster *groups = stream_groups(stream);
    reply_map(reply, COUNTER_PAIRS + 2);
    put_counters(reply, stream);
    reply_bulk_text(reply, "entries");
    stream_reply_entries(reply, stream_iterate(stream, STREAM_WHOLE, STREAM_FORWARD), most);
    reply_bulk_text(reply, "groups");
    reply_array(reply, groups->members.count);
    for (size_t i = 0; i < groups->members.count; i++)
        reply_full_group(reply, stream, groups->members.items[i], most);
}

static void describe_stream(struct call *call)
{
    enum { DEFAULT_COUNT = 10 };
    struct key key;
    if (!open_stream(call, &key))
        return;
    if (call->arg_count == 3) {
        reply_overview(call->reply, stream_of_key(&key));
        return;
    }
    bool has_count = call->arg_count == 6 && bytes_is(call->args[4], "count");
    if (!bytes_is(call->args[3], "full") || (call->arg_count != 4 && !has_count)) {
        call_subcommand_error(call);
        return;
    }
    int64_t count = DEFAULT_COUNT;
    if (has_count && !call_parse_integer(call, call->args[5], &count))
        return;
    size_t most = count < 0 ? DEFAULT_COUNT : (size_t)count;
    reply_full(call->reply, stream_of_key(&key), most ? most : SIZE_MAX);
}

// clang-format off
static const struct command subcommands[] = {
    {"stream", describe_stream, -3, READS, {KEY_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "5.0.0", .syntax = "key [FULL [COUNT count]]",
     .summary = "Describes a stream; with FULL, also its entries, groups and consumers.",
     .difference = "radix-tree-keys counts the stream's blocks of entries, and radix-tree-nodes the "
                   "nodes of the B+ tree that finds them."},
    {"groups", list_groups, 3, READS, {KEY_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "5.0.0", .syntax = "key",
     .summary = "Lists a stream's groups and how far each has read."},
    {"consumers", list_consumers, 4, READS, {KEY_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "5.0.0", .syntax = "key group",
     .summary = "Lists a group's consumers and how long each has been idle."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "5.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"xinfo", NULL, -2, .subcommands = subcommands,
     .since = "5.0.0", .summary = "Describes streams, groups and consumers."},
    {0},
};
// clang-format on

const struct command_family stream_info_family = {"stream", ACL_STREAM, commands};
