/* A stream's consumer groups. An entry that was delivered and not yet acknowledged is *pending*: it
 * is in its group's index and in that of the consumer who has it.
 *
 * Callers read every field, and set the IDs, counters and times directly. The rosters and indexes
 * change only through the functions here. Groups, consumers and pending entries never move. */
#pragma once

#include "skerry/base/vector.h"
#include "skerry/types/stream_index.h"

enum { STREAM_UNKNOWN = -1 };

/* Groups or consumers, ordered by name. */
struct stream_roster {
    VECTOR(void *) members;
};

struct stream_pending {
    struct stream_id id;
    struct stream_consumer *consumer;
    int64_t delivered_ms;
    uint64_t delivery_count;
};

struct stream_consumer {
    struct bytes name;
    int64_t seen_ms;   /* its last attempt to read or claim */
    int64_t active_ms; /* its last success, or STREAM_UNKNOWN */
    struct stream_index pending;
};

struct stream_group {
    struct bytes name;
    struct stream_id last_delivered_id;
    int64_t entries_read; /* or STREAM_UNKNOWN */
    struct stream_index pending;
    struct stream_roster consumers;
};

/* NULL if there is none of that name. */
void *stream_roster_find(const struct stream_roster *roster, struct bytes name);

/* Both copy the name, and return NULL if it is taken. */
struct stream_group *stream_group_add(struct stream_roster *groups, struct bytes name,
                                      struct stream_id last_delivered_id, int64_t entries_read);
struct stream_consumer *stream_consumer_add(struct stream_group *group, struct bytes name,
                                            int64_t seen_ms);

/* Their pending entries go with them. */
void stream_group_remove(struct stream_roster *groups, struct stream_group *group);
void stream_consumer_remove(struct stream_group *group, struct stream_consumer *consumer);

/* The ID must not be pending. The entry counts as delivered once. It has no consumer until it is
 * assigned, and a group with such an entry may only be freed. */
struct stream_pending *stream_pending_add(struct stream_group *group, struct stream_id id,
                                          int64_t delivered_ms);
void stream_pending_assign(struct stream_pending *pending, struct stream_consumer *consumer);

/* Returns whether the ID was pending. */
bool stream_pending_remove(struct stream_group *group, struct stream_id id);

/* For the stream's value_class. */
struct stream_roster stream_groups_copy(const struct stream_roster *groups);
size_t stream_groups_allocated_bytes(const struct stream_roster *groups);
bool stream_groups_free_some(struct stream_roster *groups, size_t *budget);
