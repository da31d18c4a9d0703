/* What the two files of hash commands share. */
#pragma once

#include "skerry/engine/call.h"
#include "skerry/store/limits.h"

static inline struct hash_limits hash_family_limits(const struct call *call)
{
    return hash_limits_for(call->settings);
}

/* An empty hash if the key is missing. A spot in that one is good for the hash that key_ensure then
 * creates. */
static inline const struct hash *hash_family_view(const struct key *key)
{
    static const struct hash empty;
    return key_exists(key) ? &key_value(key)->hash : &empty;
}

/* The field's value, or null if it was not found. */
static inline void hash_family_reply_value(struct reply *reply, const struct hash_spot *spot)
{
    if (spot->is_found)
        reply_bulk(reply, spot->field.value);
    else
        reply_null(reply);
}

/* Journals the field as it now is: HSET, then HPEXPIREAT if it has a deadline. */
void hash_family_journal_field(struct call *call, const struct key *key,
                               const struct hash_field *field);
