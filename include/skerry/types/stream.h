/* A stream: entries in the order of their IDs, each a list of fields, and the groups that read
 * them. Entries lie in blocks, found through an index. A block ends where Redis would end a node,
 * so that trimming by whole blocks removes the same entries.
 *
 * To rebuild a stream: append its entries, set its counters, then add its groups (stream_group.h).
 * Entries and iterators last until an entry is added or removed. */
#pragma once

#include "skerry/containers/packed.h"
#include "skerry/types/stream_group.h"
#include "skerry/types/value.h"

extern const struct value_class stream_class;

/* The most that an entry's names and values may add up to. Redis can hold no more. */
enum { STREAM_ENTRY_MAX_BYTES = 1 << 30 };

/* When a block is full. Zero turns a limit off. */
struct stream_limits {
    size_t block_bytes;
    size_t block_entries;
};

struct stream_counters {
    struct stream_id last_id;        /* no entry has a greater one */
    struct stream_id max_deleted_id; /* by stream_delete; trimming does not count */
    uint64_t entries_added;
};

size_t stream_length(const struct stream *stream);
struct stream_counters stream_counters(const struct stream *stream);
void stream_set_counters(struct stream *stream, struct stream_counters counters);

/* The IDs of the first and last entries that exist; 0-0 if none does. */
struct stream_id stream_first_entry_id(const struct stream *stream);
struct stream_id stream_last_entry_id(const struct stream *stream);

/* The index of the blocks, for its sizes. */
const struct stream_index *stream_blocks(const struct stream *stream);

/* ---- Changing entries ---- */

/* `fields` has a name and then a value for each of at least one field. The ID must be greater than
 * the counters' last, and becomes that. */
void stream_append(struct stream *stream, struct stream_id id, const struct bytes *fields,
                   size_t field_count, struct stream_limits limits);

/* Returns whether the entry existed. */
bool stream_delete(struct stream *stream, struct stream_id id);

/* Asks for the removal of entries that are below `min_id` or not among the last `max_length`. */
struct stream_trim {
    size_t max_length;
    struct stream_id min_id;
    bool whole_blocks_only;
    size_t most_removed; /* stops before a block that would pass this */
};

/* Returns how many entries it removed. */
size_t stream_trim(struct stream *stream, const struct stream_trim *trim);

/* ---- Reading entries ---- */

struct stream_entry {
    struct stream_id id;
    size_t field_count;
    const char *names; /* NULL if each is just before its value */
    const char *values;
};

struct stream_field {
    struct bytes name, value;
};

/* Call it `field_count` times at most. */
static inline struct stream_field stream_next_field(struct stream_entry *entry)
{
    const char **names = entry->names ? &entry->names : &entry->values;
    struct bytes name = packed_decode(*names);
    *names = name.data + name.size;
    struct bytes value = packed_decode(entry->values);
    entry->values = value.data + value.size;
    return (struct stream_field){name, value};
}

enum stream_direction { STREAM_FORWARD, STREAM_BACKWARD };

/* Both ends are included. */
struct stream_range {
    struct stream_id low, high;
};

#define STREAM_WHOLE ((struct stream_range){STREAM_ID_MIN, STREAM_ID_MAX})

struct stream_iterator {
    const struct stream_index *blocks;
    const struct stream_block *block; /* NULL at the end */
    size_t offset;
    struct stream_range range;
    enum stream_direction direction;
};

struct stream_iterator stream_iterate(const struct stream *stream, struct stream_range range,
                                      enum stream_direction direction);

/* Both return false if there is no such entry. */
bool stream_next(struct stream_iterator *iterator, struct stream_entry *entry);
bool stream_find(const struct stream *stream, struct stream_id id, struct stream_entry *entry);

/* ---- Groups ---- */

const struct stream_roster *stream_groups(const struct stream *stream);
struct stream_roster *stream_edit_groups(struct stream *stream);

/* How many entries were ever added up to and including `id`, or STREAM_UNKNOWN where deletions
 * hide that. */
int64_t stream_entries_added_through(const struct stream *stream, struct stream_id id);

/* Moves the group's last delivered ID and its count of reads on to the next entry, `id`. */
void stream_advance_group(const struct stream *stream, struct stream_group *group,
                          struct stream_id id);

/* How many entries the group has yet to read. Returns false if that is not known. */
bool stream_group_lag(const struct stream *stream, const struct stream_group *group, int64_t *lag);
