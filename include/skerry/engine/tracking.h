/* Client-side caching: tells clients when keys that they may have cached change. A tracking session
 * observes the order like a subscriber, so an invalidation never overtakes the reply that it
 * invalidates. As in Redis, a key is tracked by its name, whatever the database. */
#pragma once

#include <stdint.h>

#include "skerry/base/blob.h"
#include "skerry/base/vector.h"

struct call;
struct session;

struct tracking_options {
    bool broadcasts; /* every key with one of its prefixes, instead of those that it read */
    bool opts_in, opts_out;
    bool skips_own_changes;
    uint64_t redirect_id; /* the session that gets its messages; 0 for itself */
};

struct tracker {
    struct tracking_options options;
    VECTOR(struct blob *) prefixes;

    /* CLIENT CACHING, for the command or transaction being planned and for the next. */
    bool is_excepted, excepts_next;

    /* The engine's own. */
    struct session *session;
    struct session *target; /* NULL once a redirect is broken */
};

/* These need USES_SESSION and every shard. */

/* Starts tracking, or changes the options. Returns false if the redirect's session is gone. */
bool tracking_start(struct call *call, struct tracking_options options);
void tracking_add_prefix(struct call *call, struct bytes prefix);
void tracking_stop(struct call *call);

struct tracking_statistics {
    uint64_t clients, keys, items, prefixes;
};

/* Both need every shard. The second applies a lowered tracking-table-max-keys. */
struct tracking_statistics tracking_read_statistics(struct call *call);
void tracking_enforce_limit(struct call *call);
