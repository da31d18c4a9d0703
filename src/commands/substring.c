/* Reading and changing part of a string. */
#include "family.h"
#include "skerry/engine/call.h"
#include "string_range.h"

static void measure(struct call *call)
{
    struct key key;
    if (call_open_for_read(call, call->args[1], TYPE_STRING, &key))
        reply_integer(call->reply, (int64_t)key_string(&key).size);
}

static void getrange(struct call *call)
{
    int64_t start, end;
    struct key key;
    if (!call_parse_integer(call, call->args[2], &start) ||
        !call_parse_integer(call, call->args[3], &end) ||
        !call_open_for_read(call, call->args[1], TYPE_STRING, &key))
        return;
    struct bytes string = key_string(&key);
    struct index_range range = {0};
    if (!string_range_is_reversed(start, end))
        range = string_range_clamp(start, end, string.size);
    reply_bulk(call->reply, (struct bytes){string.data + range.first, range.count});
}

/* Replies with the new length. */
static void write_at(struct call *call, struct key *key, size_t offset, struct bytes part,
                     const char *event)
{
    if (offset + part.size > (size_t)call_max_string_bytes(call)) {
        reply_error(call->reply, "ERR string exceeds maximum allowed size (proto-max-bulk-len)");
        return;
    }
    size_t size = MAX(key_string(key).size, offset + part.size);
    memcpy(key_edit_string(key, size) + offset, part.data, part.size);
    call_changed(call, key, EVENT_STRING, event);
    reply_integer(call->reply, (int64_t)size);
}

static void setrange(struct call *call)
{
    int64_t offset;
    if (!call_parse_integer(call, call->args[2], &offset))
        return;
    if (offset < 0) {
        reply_error(call->reply, "ERR offset is out of range");
        return;
    }
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_STRING, &key))
        return;
    if (call->args[3].size == 0)
        reply_integer(call->reply, (int64_t)key_string(&key).size);
    else
        write_at(call, &key, (size_t)offset, call->args[3], "setrange");
}

static void append(struct call *call)
{
    struct key key;
    if (!call_open_for_write(call, call->args[1], TYPE_STRING, &key))
        return;
    struct bytes suffix = call->args[2];
    if (key_exists(&key)) {
        write_at(call, &key, key_string(&key).size, suffix, "append");
        return;
    }
    key_set_string(&key, suffix, NO_DEADLINE);
    call_changed(call, &key, EVENT_STRING, "append");
    reply_integer(call->reply, (int64_t)suffix.size);
}

// clang-format off
static const struct command commands[] = {
    {"strlen", measure, 2, READS | FAST, {KEY_AT(1, KEY_RO)},
     .since = "2.2.0", .syntax = "key", .summary = "Counts the bytes of a string."},
    {"getrange", getrange, 4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.4.0", .syntax = "key start end",
     .summary = "Reads the bytes of a string from one index through another."},
    {"substr", getrange, 4, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "1.0.0", .syntax = "key start end", .summary = "The older name of GETRANGE."},
    {"setrange", setrange, 4, WRITES | GROWS, {KEY_AT(1, KEY_RW | KEY_UPDATE)},
     .since = "2.2.0", .syntax = "key offset value",
     .summary = "Writes bytes into a string at an offset, filling any gap with zeros."},
    {"append", append, 3, WRITES | GROWS | FAST, {KEY_AT(1, KEY_RW | KEY_INSERT)},
     .since = "2.0.0", .syntax = "key value", .summary = "Adds bytes to the end of a string."},
    {0},
};
// clang-format on

const struct command_family substring_family = {"string", ACL_STRING, commands};
