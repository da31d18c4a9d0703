/* An ordered map from stream IDs to items that it does not own: a stream's blocks, and the pending
 * entries of a group or a consumer. Every operation takes O(log n), and IDs that arrive in order
 * fill the nodes completely. A zeroed index is empty, and an empty one owns nothing. */
#pragma once

#include "skerry/types/stream_id.h"

struct stream_index {
    struct stream_index_node *root;
    size_t count;
    size_t node_count;
    unsigned height; /* levels above the leaves */
};

/* The ID must be absent, and the item must not be NULL. */
void stream_index_insert(struct stream_index *index, struct stream_id id, void *item);

/* These return NULL if there is no such item. */
void *stream_index_remove(struct stream_index *index, struct stream_id id);
void *stream_index_remove_last(struct stream_index *index);
void *stream_index_find(const struct stream_index *index, struct stream_id id);
void *stream_index_at_or_before(const struct stream_index *index, struct stream_id id);
void *stream_index_at_or_after(const struct stream_index *index, struct stream_id id);

/* The real size of the nodes. */
size_t stream_index_allocated_bytes(const struct stream_index *index);

static inline void *stream_index_before(const struct stream_index *index, struct stream_id id)
{
    return stream_id_decrement(&id) ? stream_index_at_or_before(index, id) : NULL;
}

static inline void *stream_index_after(const struct stream_index *index, struct stream_id id)
{
    return stream_id_increment(&id) ? stream_index_at_or_after(index, id) : NULL;
}

static inline void *stream_index_first(const struct stream_index *index)
{
    return stream_index_at_or_after(index, STREAM_ID_MIN);
}

static inline void *stream_index_last(const struct stream_index *index)
{
    return stream_index_at_or_before(index, STREAM_ID_MAX);
}
