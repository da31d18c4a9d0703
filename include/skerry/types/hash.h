/* A hash: fields that each have a name, a value and perhaps a deadline. It moves down through three
 * forms as it needs to, and never back:
 *
 *     packed ("listpack")      | name | value | name | value | ...       oldest first
 *     timed ("listpackex")     | name | value | deadline | ...           earliest deadline first
 *     table ("hashtable")      one allocation for each field
 *
 * Nothing here reads the clock: a field stays until the class's expire_fields removes it.
 * A zeroed hash is empty. Free one with value_free. */
#pragma once

#include "skerry/containers/choice.h"
#include "skerry/types/value.h"

extern const struct value_class hash_class;

/* Other than NO_DEADLINE, a deadline is from 0 to this. */
#define HASH_DEADLINE_MAX_MS ((INT64_C(1) << 48) - 1)

/* The most that the compact forms may hold. */
struct hash_limits {
    size_t packed_count;
    size_t packed_text_bytes; /* of one name or value */
};

/* A field that was read from a hash is a view, which lasts until the hash changes. */
struct hash_field {
    struct bytes name;
    struct bytes value;
    int64_t deadline_ms;
};

size_t hash_count(const struct hash *hash);

/* Where a field is, or would go. It serves for one change, without a second lookup. */
struct hash_spot {
    bool is_found;
    struct hash_field field; /* if it is not found: the name, an empty value and NO_DEADLINE */

    size_t offset; /* in a compact form */
    void *item;    /* in the table form, with: */
    uint64_t name_hash;
};

/* Returns `is_found`. The name must outlast the spot, and not be a view of this hash. */
bool hash_find(const struct hash *hash, struct bytes name, struct hash_spot *spot);

/* Adds or replaces the spot's field. The value must not be a view of this hash. */
void hash_write(struct hash *hash, const struct hash_spot *spot, struct bytes value,
                int64_t deadline_ms, const struct hash_limits *limits);

/* These two need a spot that was found. */
void hash_set_deadline(struct hash *hash, const struct hash_spot *spot, int64_t deadline_ms,
                       const struct hash_limits *limits);
void hash_erase(struct hash *hash, const struct hash_spot *spot);

/* hash_find, then hash_write. Returns whether the field is new. */
bool hash_set(struct hash *hash, const struct hash_field *field, const struct hash_limits *limits);

/* Walks a hash that does not change meanwhile:
 *
 *     struct hash_iterator iterator = {.hash = hash};
 *     for (struct hash_field field; hash_next(&iterator, &field);)
 */
struct hash_iterator {
    const struct hash *hash;
    size_t offset;
    struct table_iterator in_table;
};

bool hash_next(struct hash_iterator *iterator, struct hash_field *field);

/* A visitor must not change the hash. */
typedef void hash_visitor(void *context, const struct hash_field *field);

/* As table_scan. A compact form is visited whole, whatever the cursor. */
uint32_t hash_scan(const struct hash *hash, uint32_t cursor, size_t wanted, hash_visitor *visit,
                   void *context);

/* Like a visitor, but returns false to end the choice early. */
typedef bool hash_taker(void *context, const struct hash_field *field);

void hash_choose(const struct hash *hash, struct choice choice, hash_taker *take, void *context);
