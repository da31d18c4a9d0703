/* An open key: what a handler reads and changes. The engine opens it (call.h), and it is good until
 * the handler returns.
 *
 * Opening or changing one key never disturbs another. But a change can move the entry, so a handler
 * that may have opened one name twice (LMOVE a a) must use only one handle after the first change.
 * Views of a key's string or collection last until that key next changes. */
#pragma once

#include "skerry/store/entry.h"

struct database;

struct key {
    struct bytes name;
    uint64_t hash;
    struct database *database;
    struct entry *entry; /* NULL if the key does not exist */
    bool is_new;         /* created since it was opened or last reported as changed */
};

static inline bool key_exists(const struct key *key)
{
    return key->entry != NULL;
}

/* The readers need a key that exists, unless they say otherwise. */

static inline enum value_type key_type(const struct key *key)
{
    return (enum value_type)key->entry->type;
}

/* A collection, such as `&key_value(&key)->list`. */
static inline union value *key_value(const struct key *key)
{
    return &key->entry->words[0];
}

/* Empty if the key does not exist. */
static inline struct bytes key_string(const struct key *key)
{
    return key->entry ? entry_string(key->entry) : BYTES("");
}

/* NO_DEADLINE if the key has none or does not exist. */
static inline int64_t key_deadline_ms(const struct key *key)
{
    return key->entry ? entry_deadline_ms(key->entry) : NO_DEADLINE;
}

/* As OBJECT ENCODING gives it. */
const char *key_encoding(const struct key *key);

/* The real size of its entry and its value, with `samples` as in a value_class, and of its slot in
 * the keyspace's table. */
size_t key_allocated_bytes(const struct key *key, size_t samples);

/* The writers need a key that was opened for writing, and call_changed afterwards. Those that
 * replace a value free the old one, in slices if it is large. */

/* Replaces whatever the key holds. `string` must not be a view of this key. */
void key_set_string(struct key *key, struct bytes string, int64_t deadline_ms);

/* Returns a string's bytes for changing in place, first cut or padded with zeros to `size`. Creates
 * the key if it is missing, and keeps its deadline. */
char *key_edit_string(struct key *key, size_t size);

/* Replaces whatever the key holds with a collection, which it takes over, and drops the deadline.
 */
void key_set_value(struct key *key, enum value_type type, union value value);

/* The key's collection, after creating an empty one if the key is missing. */
static inline union value *key_ensure(struct key *key, enum value_type type)
{
    if (!key->entry)
        key_set_value(key, type, (union value){0});
    return key_value(key);
}

/* The key must exist. NO_DEADLINE removes its deadline. */
void key_set_deadline(struct key *key, int64_t deadline_ms);

/* The key must exist. */
void key_remove(struct key *key);

/* Both replace `target` with the value and deadline of `source`, a different key that exists. */
void key_move(struct key *target, struct key *source);
void key_copy(struct key *target, const struct key *source);
