/* DEBUG DIGEST: a fingerprint of contents that does not depend on how they are held, or on which
 * shard. What has an order is hashed in that order, and the rest is hashed item by item and joined
 * with XOR. Of a deadline only its presence counts, so that servers given the same commands agree.
 */
#include <openssl/evp.h>
#include <openssl/sha.h>

#include "debug.h"
#include "skerry/base/hex.h"
#include "skerry/types/hash.h"
#include "skerry/types/list.h"
#include "skerry/types/set.h"
#include "skerry/types/stream.h"
#include "skerry/types/zset.h"

struct digest {
    unsigned char bytes[SHA_DIGEST_LENGTH];
};

/* A hash of a sequence of texts. Zeroed, it is empty. */
struct sequence {
    EVP_MD_CTX *context;
};

#define ADD_NUMBER(sequence, type, number) \
    add(sequence, (struct bytes){(const char *)&(type){number}, sizeof(type)})

static void add(struct sequence *sequence, struct bytes text)
{
    bool is_added = true;
    if (!sequence->context) {
        sequence->context = EVP_MD_CTX_new();
        is_added = sequence->context && EVP_DigestInit_ex(sequence->context, EVP_sha1(), NULL);
    }
    is_added = is_added && EVP_DigestUpdate(sequence->context, &text.size, sizeof text.size) &&
               EVP_DigestUpdate(sequence->context, text.data, text.size);
    INVARIANT(is_added);
}

/* Ends a sequence that is not empty, and leaves it empty. */
static void join(struct digest *total, struct sequence *sequence)
{
    struct digest digest;
    bool is_done = EVP_DigestFinal_ex(sequence->context, digest.bytes, NULL);
    INVARIANT(is_done);
    EVP_MD_CTX_free(sequence->context);
    sequence->context = NULL;
    for (size_t i = 0; i < sizeof digest.bytes; i++)
        total->bytes[i] ^= digest.bytes[i];
}

static void add_digest(struct sequence *sequence, const struct digest *digest)
{
    add(sequence, (struct bytes){(const char *)digest->bytes, sizeof digest->bytes});
}

/* ---- Values ---- */

static void add_list(struct sequence *sequence, const struct list *list)
{
    struct list_iterator iterator = list_iterate(list, LIST_FRONT, 0);
    for (struct list_element element; list_next(&iterator, &element);)
        add(sequence, element.bytes);
}

static void add_set(struct sequence *sequence, const struct set *set)
{
    struct digest members = {0};
    struct set_iterator iterator = {.set = set};
    for (struct bytes member; set_next(&iterator, &member);) {
        struct sequence one = {0};
        add(&one, member);
        join(&members, &one);
    }
    add_digest(sequence, &members);
}

static void add_zset(struct sequence *sequence, const struct zset *zset)
{
    struct zset_iterator iterator;
    zset_iterate(zset, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);) {
        add(sequence, entry.member);
        /* The packed form does not keep the sign of zero. */
        ADD_NUMBER(sequence, double, entry.score == 0 ? 0 : entry.score);
    }
}

static void add_hash(struct sequence *sequence, const struct hash *hash)
{
    struct digest fields = {0};
    struct hash_iterator iterator = {.hash = hash};
    for (struct hash_field field; hash_next(&iterator, &field);) {
        struct sequence one = {0};
        add(&one, field.name);
        add(&one, field.value);
        ADD_NUMBER(&one, bool, field.deadline_ms != NO_DEADLINE);
        join(&fields, &one);
    }
    add_digest(sequence, &fields);
}

static void add_id(struct sequence *sequence, struct stream_id id)
{
    add(sequence, (struct bytes){(const char *)&id, sizeof id});
}

static void add_group(struct sequence *sequence, const struct stream_group *group)
{
    add(sequence, group->name);
    add_id(sequence, group->last_delivered_id);
    ADD_NUMBER(sequence, size_t, group->pending.count);
    for (const struct stream_pending *pending = stream_index_first(&group->pending); pending;
         pending = stream_index_after(&group->pending, pending->id)) {
        add_id(sequence, pending->id);
        add(sequence, pending->consumer->name);
    }
}

static void add_stream(struct sequence *sequence, const struct stream *stream)
{
    ADD_NUMBER(sequence, size_t, stream_length(stream));
    struct stream_iterator iterator = stream_iterate(stream, STREAM_WHOLE, STREAM_FORWARD);
    for (struct stream_entry entry; stream_next(&iterator, &entry);) {
        add_id(sequence, entry.id);
        ADD_NUMBER(sequence, size_t, entry.field_count);
        for (size_t i = 0; i < entry.field_count; i++) {
            struct stream_field field = stream_next_field(&entry);
            add(sequence, field.name);
            add(sequence, field.value);
        }
    }
    const struct stream_roster *groups = stream_groups(stream);
    for (size_t i = 0; i < groups->members.count; i++)
        add_group(sequence, groups->members.items[i]);
}

static void add_value(struct sequence *sequence, const struct entry *entry)
{
    add(sequence, bytes_of(value_classes[entry->type]->name));
    ADD_NUMBER(sequence, bool, entry->has_deadline);
    if (entry->type == TYPE_STRING)
        add(sequence, entry_string(entry));
    else if (entry->type == TYPE_LIST)
        add_list(sequence, &entry->words[0].list);
    else if (entry->type == TYPE_SET)
        add_set(sequence, &entry->words[0].set);
    else if (entry->type == TYPE_ZSET)
        add_zset(sequence, &entry->words[0].zset);
    else if (entry->type == TYPE_HASH)
        add_hash(sequence, &entry->words[0].hash);
    else
        add_stream(sequence, &entry->words[0].stream);
}

/* ---- Commands ---- */

static void reply_digest(struct reply *reply, const struct digest *digest)
{
    char text[2 * sizeof digest->bytes + 1] = {0};
    hex_format(text, digest->bytes, sizeof digest->bytes);
    reply_status(reply, text);
}

struct visit {
    struct digest keys;
    unsigned database;
};

static void join_key(void *context, const struct entry *entry)
{
    struct visit *visit = context;
    struct sequence sequence = {0};
    ADD_NUMBER(&sequence, unsigned, visit->database);
    add(&sequence, entry_key(entry));
    add_value(&sequence, entry);
    join(&visit->keys, &sequence);
}

void debug_digest(struct call *call)
{
    struct visit visit = {0};
    for (struct call each = *call; visit.database < call->settings->databases; visit.database++) {
        each.database = visit.database;
        call_visit_keys(&each, join_key, &visit);
    }
    reply_digest(call->reply, &visit.keys);
}

void debug_digest_value(struct call *call)
{
    reply_array(call->reply, call->arg_count - 2);
    for (size_t i = 2; i < call->arg_count; i++) {
        struct digest digest = {0};
        struct key key;
        call_inspect(call, call->args[i], &key);
        if (key_exists(&key)) {
            struct sequence sequence = {0};
            add_value(&sequence, key.entry);
            join(&digest, &sequence);
        }
        reply_digest(call->reply, &digest);
    }
}
