/* What a key holds. A collection is one word that lives in the key's entry, so its functions take
 * the word's address and may change it. A zeroed word is an empty collection. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "skerry/base/blob.h"

/* In place of the deadline of a key or field that has none. */
#define NO_DEADLINE INT64_MAX

enum value_type {
    TYPE_STRING,
    TYPE_LIST,
    TYPE_SET,
    TYPE_ZSET,
    TYPE_HASH,
    TYPE_STREAM,
    TYPE_COUNT,
    TYPE_ANY = TYPE_COUNT,
};

/* The address of a collection's current form, with the kind of form in the low three bits. */
struct form {
    uintptr_t word;
};

static inline struct form form_make(unsigned kind, void *body)
{
    return (struct form){(uintptr_t)body | kind};
}

static inline unsigned form_kind(struct form form)
{
    return form.word & 7;
}

static inline void *form_body(struct form form)
{
    return (void *)(form.word & ~(uintptr_t)7);
}

struct list {
    struct form form;
};

struct set {
    struct form form;
};

struct zset {
    struct form form;
};

struct hash {
    struct form form;
};

struct stream {
    struct form form;
};

union value {
    struct form form;
    struct blob *string; /* a short string is inline in its entry instead */
    struct list list;
    struct set set;
    struct zset zset;
    struct hash hash;
    struct stream stream;
};

typedef void value_field_visitor(void *context, struct bytes field);

/* What the keyspace needs from each type. */
struct value_class {
    const char *name; /* as TYPE gives it */

    /* Whether the key should go, because nothing is left in it. NULL if it never should. */
    bool (*is_empty)(const union value *value);

    /* A deep copy. */
    union value (*copy)(const union value *value);

    /* Frees part of the value, taking about one from `budget` for each allocation. Returns true
     * when nothing is left; until then, only this function may be called. */
    bool (*free_some)(union value *value, size_t *budget);

    /* Redis's name for the form that is in use, as OBJECT ENCODING gives it. */
    const char *(*encoding)(const union value *value);

    /* The real size of its allocations. Where it has many of a kind, up to `samples` of them stand
     * for all, so SIZE_MAX gives the exact size. */
    size_t (*allocated_bytes)(const union value *value, size_t samples);

    /* The next two are for a type whose fields have deadlines, and NULL otherwise. */

    /* In constant time: no field's deadline is before this. NO_DEADLINE if there is none. */
    int64_t (*next_deadline_ms)(const union value *value);

    /* Removes fields whose deadline is before `now_ms`, showing each to `expired` first, and takes
     * about one from `budget` for each field that it looks at. If the budget lasts,
     * next_deadline_ms is at least `now_ms` afterwards. */
    void (*expire_fields)(union value *value, int64_t now_ms, size_t *budget,
                          value_field_visitor *expired, void *context);
};

extern const struct value_class *const value_classes[TYPE_COUNT];

/* Frees a whole value at once. For a temporary result; keys free theirs in slices. */
void value_free(enum value_type type, union value *value);
