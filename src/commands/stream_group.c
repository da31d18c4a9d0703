/* XGROUP: creating and removing consumer groups and their consumers. */
#include "family.h"
#include "stream_common.h"

struct options {
    bool makes_stream;
    int64_t entries_read;
};

static bool parse_entries_read(struct call *call, struct bytes text, int64_t *entries_read)
{
    if (!call_parse_integer(call, text, entries_read))
        return false;
    if (*entries_read < STREAM_UNKNOWN)
        reply_error(call->reply, "ERR value for ENTRIESREAD must be positive or -1");
    return *entries_read >= STREAM_UNKNOWN;
}

static bool parse_options(struct call *call, bool is_creating, struct options *options)
{
    *options = (struct options){.entries_read = STREAM_UNKNOWN};
    for (size_t at = 5; at < call->arg_count; at++) {
        if (is_creating && bytes_is(call->args[at], "mkstream")) {
            options->makes_stream = true;
        } else if (at + 1 < call->arg_count && bytes_is(call->args[at], "entriesread")) {
            if (!parse_entries_read(call, call->args[++at], &options->entries_read))
                return false;
        } else {
            call_subcommand_error(call);
            return false;
        }
    }
    return true;
}

/* Redis notices repeated options only after it has found the stream and the group. */
static bool check_arg_count(struct call *call, size_t most)
{
    if (call->arg_count > most)
        call_subcommand_error(call);
    return call->arg_count <= most;
}

static bool open_stream(struct call *call, bool may_be_missing, struct key *key)
{
    if (!call_open_for_write(call, call->args[2], TYPE_STREAM, key))
        return false;
    if (key_exists(key) || may_be_missing)
        return true;
    reply_error(call->reply,
                "ERR The XGROUP subcommand requires the key to exist. Note that for CREATE you may "
                "want to use the MKSTREAM option to create an empty stream automatically.");
    return false;
}

static struct stream_group *open_group(struct call *call, struct key *key)
{
    return open_stream(call, false, key) ? stream_require_group_of(call, key, call->args[3]) : NULL;
}

static void create(struct call *call)
{
    struct options options;
    struct key key;
    if (!parse_options(call, true, &options) || !open_stream(call, options.makes_stream, &key) ||
        !check_arg_count(call, 8))
        return;
    struct stream_id id = stream_counters(stream_of_key(&key)).last_id;
    if (!bytes_is(call->args[4], "$") && !stream_parse_id(call, call->args[4], &id))
        return;

    bool had_stream = key_exists(&key);
    struct stream_roster *groups = stream_edit_groups(&key_ensure(&key, TYPE_STREAM)->stream);
    if (!stream_group_add(groups, call->args[3], id, options.entries_read)) {
        reply_error(call->reply, "BUSYGROUP Consumer Group name already exists");
        return;
    }
    if (had_stream)
        call_changed_quietly(call, &key, EVENT_STREAM, "xgroup-create");
    else
        call_changed(call, &key, EVENT_STREAM, "xgroup-create");
    reply_ok(call->reply);
}

static void setid(struct call *call)
{
    struct options options;
    if (!parse_options(call, false, &options))
        return;
    struct key key;
    struct stream_group *group = open_group(call, &key);
    if (!group || !check_arg_count(call, 7))
        return;
    struct stream_id id = stream_counters(stream_of_key(&key)).last_id;
    if (!bytes_is(call->args[4], "$") && !stream_parse_position(call, call->args[4], 0, &id))
        return;
    group->last_delivered_id = id;
    group->entries_read = options.entries_read;
    call_changed_quietly(call, &key, EVENT_STREAM, "xgroup-setid");
    reply_ok(call->reply);
}

static void destroy(struct call *call)
{
    struct key key;
    if (!open_stream(call, false, &key))
        return;
    struct stream_roster *groups = stream_edit_groups(&key_value(&key)->stream);
    struct stream_group *group = stream_roster_find(groups, call->args[3]);
    reply_integer(call->reply, group != NULL);
    if (group) {
        stream_group_remove(groups, group);
        call_changed_quietly(call, &key, EVENT_STREAM, "xgroup-destroy");
    }
}

static void createconsumer(struct call *call)
{
    struct key key;
    struct stream_group *group = open_group(call, &key);
    if (!group)
        return;
    bool is_new = stream_consumer_add(group, call->args[4], call->now_ms) != NULL;
    if (is_new)
        call_changed_quietly(call, &key, EVENT_STREAM, "xgroup-createconsumer");
    reply_integer(call->reply, is_new);
}

static void delconsumer(struct call *call)
{
    struct key key;
    struct stream_group *group = open_group(call, &key);
    if (!group)
        return;
    struct stream_consumer *consumer = stream_roster_find(&group->consumers, call->args[4]);
    reply_integer(call->reply, consumer ? (int64_t)consumer->pending.count : 0);
    if (consumer) {
        stream_consumer_remove(group, consumer);
        call_changed_quietly(call, &key, EVENT_STREAM, "xgroup-delconsumer");
    }
}

// clang-format off
static const struct command subcommands[] = {
    {"create", create, -5, WRITES | GROWS, {KEY_AT(2, KEY_RW | KEY_INSERT)},
     .since = "5.0.0", .syntax = "key group <id | $> [MKSTREAM] [ENTRIESREAD entries-read]",
     .summary = "Adds a consumer group that will read the entries after an ID."},
    {"setid", setid, -5, WRITES, {KEY_AT(2, KEY_RW | KEY_UPDATE)},
     .since = "5.0.0", .syntax = "key group <id | $> [ENTRIESREAD entries-read]",
     .summary = "Moves a group to another place in its stream."},
    {"destroy", destroy, 4, WRITES, {KEY_AT(2, KEY_RW | KEY_DELETE)},
     .since = "5.0.0", .syntax = "key group",
     .summary = "Removes a group with its consumers and pending entries."},
    {"createconsumer", createconsumer, 5, WRITES | GROWS, {KEY_AT(2, KEY_RW | KEY_INSERT)},
     .since = "6.2.0", .syntax = "key group consumer",
     .summary = "Adds a consumer to a group."},
    {"delconsumer", delconsumer, 5, WRITES, {KEY_AT(2, KEY_RW | KEY_DELETE)},
     .since = "5.0.0", .syntax = "key group consumer",
     .summary = "Removes a consumer with its pending entries, and counts those."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "5.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"xgroup", NULL, -2, .subcommands = subcommands,
     .since = "5.0.0", .summary = "Manages a stream's consumer groups."},
    {0},
};
// clang-format on

const struct command_family stream_group_family = {"stream", ACL_STREAM, commands};
