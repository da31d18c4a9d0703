/* A key with its value, in one allocation.
 *
 *     short string:   | header |         [deadline] | key | string |
 *     anything else:  | header | value | [deadline] | key |
 *                         8        8          8
 *
 * Changing an entry can move it, so handlers go through key.h. */
#pragma once

#include "skerry/types/value.h"

enum { ENTRY_INLINE_MAX = 1024, ENTRY_USAGE_BITS = 24 };

struct entry {
    uint32_t type : 3;
    uint32_t is_inline : 1;
    uint32_t has_deadline : 1;
    uint32_t is_edited : 1;     /* a string that was changed in place: its encoding is "raw" */
    uint32_t snapshot_mark : 1; /* see walk.h */
    uint32_t has_field_deadlines : 1;
    uint32_t usage : ENTRY_USAGE_BITS; /* see usage.h */
    union {
        struct {
            uint16_t inline_key_size;
            uint16_t inline_string_size;
        };
        uint32_t key_size;
    };
    union value words[]; /* the value if it is not inline, then the deadline if there is one */
};

static inline struct bytes entry_key(const struct entry *entry)
{
    return (struct bytes){(const char *)&entry->words[!entry->is_inline + entry->has_deadline],
                          entry->is_inline ? entry->inline_key_size : entry->key_size};
}

/* The key lives through this millisecond of the Unix epoch, and is gone in the next. */
static inline int64_t entry_deadline_ms(const struct entry *entry)
{
    return entry->has_deadline ? (int64_t)entry->words[!entry->is_inline].form.word : NO_DEADLINE;
}

static inline struct bytes entry_string(const struct entry *entry)
{
    if (!entry->is_inline)
        return blob_bytes(entry->words[0].string);
    return (struct bytes){entry_key(entry).data + entry->inline_key_size,
                          entry->inline_string_size};
}
