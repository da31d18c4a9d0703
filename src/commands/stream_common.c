#include "stream_common.h"

const struct stream *stream_of_key(const struct key *key)
{
    static const struct stream empty;
    return key_exists(key) ? &key_value(key)->stream : &empty;
}

static bool parse_id(struct call *call, struct bytes text, uint64_t default_sequence,
                     struct stream_id *id)
{
    if (stream_id_parse(text, default_sequence, id))
        return true;
    reply_error(call->reply, "ERR Invalid stream ID specified as stream command argument");
    return false;
}

bool stream_parse_id(struct call *call, struct bytes text, struct stream_id *id)
{
    return parse_id(call, text, 0, id);
}

bool stream_check_ids(struct call *call, size_t first)
{
    struct stream_id id;
    for (size_t i = first; i < call->arg_count; i++)
        if (!stream_parse_id(call, call->args[i], &id))
            return false;
    return true;
}

struct stream_id stream_checked_id(struct bytes text)
{
    struct stream_id id;
    bool is_valid = stream_id_parse(text, 0, &id);
    INVARIANT(is_valid);
    return id;
}

bool stream_parse_position(struct call *call, struct bytes text, uint64_t default_sequence,
                           struct stream_id *id)
{
    if (!bytes_is(text, "-") && !bytes_is(text, "+"))
        return parse_id(call, text, default_sequence, id);
    *id = text.data[0] == '-' ? STREAM_ID_MIN : STREAM_ID_MAX;
    return true;
}

static bool parse_bound(struct call *call, struct bytes text, bool is_low, struct stream_id *id)
{
    uint64_t default_sequence = is_low ? 0 : UINT64_MAX;
    if (text.size < 2 || text.data[0] != '(')
        return stream_parse_position(call, text, default_sequence, id);
    if (!parse_id(call, (struct bytes){text.data + 1, text.size - 1}, default_sequence, id))
        return false;
    if (is_low ? stream_id_increment(id) : stream_id_decrement(id))
        return true;
    reply_errorf(call->reply, "ERR invalid %s ID for the interval", is_low ? "start" : "end");
    return false;
}

bool stream_parse_low(struct call *call, struct bytes text, struct stream_id *id)
{
    return parse_bound(call, text, true, id);
}

bool stream_parse_high(struct call *call, struct bytes text, struct stream_id *id)
{
    return parse_bound(call, text, false, id);
}

void stream_reply_id(struct reply *reply, struct stream_id id)
{
    char text[STREAM_ID_TEXT_MAX];
    reply_bulk(reply, stream_id_format(text, id));
}

void stream_reply_entry(struct reply *reply, struct stream_entry entry)
{
    reply_array(reply, 2);
    stream_reply_id(reply, entry.id);
    reply_array(reply, 2 * entry.field_count);
    for (size_t i = 0; i < entry.field_count; i++) {
        struct stream_field field = stream_next_field(&entry);
        reply_bulk(reply, field.name);
        reply_bulk(reply, field.value);
    }
}

void stream_reply_entries(struct reply *reply, struct stream_iterator iterator, size_t most)
{
    size_t mark = reply_mark(reply), count = 0;
    for (struct stream_entry entry; count < most && stream_next(&iterator, &entry); count++)
        stream_reply_entry(reply, entry);
    reply_array_at(reply, mark, count);
}

struct stream_group *stream_require_group(struct call *call, const struct key *key,
                                          struct bytes name, const char *context)
{
    struct stream_group *group = stream_roster_find(stream_groups(stream_of_key(key)), name);
    if (!group)
        reply_errorf(call->reply, "NOGROUP No such key '%.*s' or consumer group '%.*s'%s",
                     STREAM_NAME_PRINTF(key->name), STREAM_NAME_PRINTF(name), context);
    return group;
}

struct stream_group *stream_require_group_of(struct call *call, const struct key *key,
                                             struct bytes name)
{
    struct stream_group *group = stream_roster_find(stream_groups(stream_of_key(key)), name);
    if (!group)
        reply_errorf(call->reply, "NOGROUP No such consumer group '%.*s' for key name '%.*s'",
                     STREAM_NAME_PRINTF(name), STREAM_NAME_PRINTF(key->name));
    return group;
}

struct stream_reader stream_reader_enter(struct call *call, struct key *key,
                                         struct stream_group *group, struct bytes consumer)
{
    struct stream_reader reader = {call, key, group,
                                   stream_roster_find(&group->consumers, consumer)};
    if (reader.consumer) {
        reader.consumer->seen_ms = call->now_ms;
        return reader;
    }
    reader.consumer = stream_consumer_add(group, consumer, call->now_ms);
    call_changed_quietly(call, key, EVENT_STREAM, "xgroup-createconsumer");
    CALL_JOURNAL(call, BYTES("XGROUP"), BYTES("CREATECONSUMER"), key->name, group->name, consumer);
    return reader;
}

void stream_journal_pending(const struct stream_reader *reader,
                            const struct stream_pending *pending)
{
    CALL_JOURNAL(reader->call, BYTES("XCLAIM"), reader->key->name, reader->group->name,
                 pending->consumer->name, BYTES("0"), STREAM_ID_BYTES(pending->id), BYTES("TIME"),
                 INTEGER_BYTES(pending->delivered_ms), BYTES("RETRYCOUNT"),
                 INTEGER_BYTES((int64_t)pending->delivery_count), BYTES("FORCE"), BYTES("JUSTID"));
}

void stream_journal_progress(const struct stream_reader *reader)
{
    const struct stream_group *group = reader->group;
    CALL_JOURNAL(reader->call, BYTES("XGROUP"), BYTES("SETID"), reader->key->name, group->name,
                 STREAM_ID_BYTES(group->last_delivered_id), BYTES("ENTRIESREAD"),
                 INTEGER_BYTES(group->entries_read));
}
