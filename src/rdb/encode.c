/* Collections are written element by element, whatever their form: every reader takes that, and
 * chooses a form by its own settings. */
#include "encode.h"

#include "skerry/types/hash.h"
#include "skerry/types/list.h"
#include "skerry/types/set.h"
#include "skerry/types/zset.h"

/* The class's next_deadline_ms is only a lower bound. */
static int64_t earliest_deadline_ms(const union value *value)
{
    int64_t earliest_ms = NO_DEADLINE;
    if (hash_class.next_deadline_ms(value) == NO_DEADLINE)
        return earliest_ms;
    struct hash_iterator iterator = {.hash = &value->hash};
    for (struct hash_field field; hash_next(&iterator, &field);)
        earliest_ms = MIN(earliest_ms, field.deadline_ms);
    return earliest_ms;
}

enum rdb_type encode_type(const struct entry *entry, struct rdb_style style)
{
    switch (entry->type) {
    case TYPE_LIST:
        return RDB_LIST;
    case TYPE_SET:
        return RDB_SET;
    case TYPE_ZSET:
        return RDB_ZSET_2;
    case TYPE_HASH:
        return earliest_deadline_ms(&entry->words[0]) == NO_DEADLINE ? RDB_HASH : RDB_TIMED_HASH_2;
    case TYPE_STREAM:
        return style.has_field_deadlines ? RDB_STREAM_3 : RDB_STREAM_2;
    default:
        return RDB_STRING;
    }
}

static void encode_list(struct buffer *out, const struct list *list, bool compresses)
{
    put_length(out, list_length(list));
    struct list_iterator iterator = list_iterate(list, LIST_FRONT, 0);
    for (struct list_element element; list_next(&iterator, &element);)
        put_string(out, element.bytes, compresses);
}

static void encode_set(struct buffer *out, const struct set *set, bool compresses)
{
    put_length(out, set_count(set));
    struct set_iterator iterator = {.set = set};
    for (struct bytes member; set_next(&iterator, &member);)
        put_string(out, member, compresses);
}

static void encode_zset(struct buffer *out, const struct zset *zset, bool compresses)
{
    put_length(out, zset_count(zset));
    struct zset_iterator iterator;
    zset_iterate(zset, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);) {
        uint64_t bits;
        memcpy(&bits, &entry.score, sizeof bits);
        put_string(out, entry.member, compresses);
        put_little_endian(out, bits, sizeof bits);
    }
}

static void encode_hash(struct buffer *out, const union value *value, bool is_timed,
                        bool compresses)
{
    int64_t earliest_ms = is_timed ? earliest_deadline_ms(value) : NO_DEADLINE;
    if (is_timed)
        put_little_endian(out, (uint64_t)earliest_ms, 8);
    put_length(out, hash_count(&value->hash));
    struct hash_iterator iterator = {.hash = &value->hash};
    for (struct hash_field field; hash_next(&iterator, &field);) {
        if (is_timed)
            put_length(out, field.deadline_ms == NO_DEADLINE
                                ? 0
                                : (uint64_t)(field.deadline_ms - earliest_ms) + 1);
        put_string(out, field.name, compresses);
        put_string(out, field.value, compresses);
    }
}

void encode_value(struct buffer *out, const struct entry *entry, enum rdb_type type,
                  bool compresses)
{
    const union value *value = entry->words;
    switch (entry->type) {
    case TYPE_LIST:
        encode_list(out, &value->list, compresses);
        break;
    case TYPE_SET:
        encode_set(out, &value->set, compresses);
        break;
    case TYPE_ZSET:
        encode_zset(out, &value->zset, compresses);
        break;
    case TYPE_HASH:
        encode_hash(out, value, type == RDB_TIMED_HASH_2, compresses);
        break;
    case TYPE_STREAM:
        encode_stream(out, &value->stream, type, compresses);
        break;
    default:
        put_string(out, entry_string(entry), compresses);
    }
}
