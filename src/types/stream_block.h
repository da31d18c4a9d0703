/* Neighbouring entries of a stream. The field names of the first come first, and an entry with the
 * same names leaves them out. Numbers are varints, and strings are as in packed.h.
 *
 *     block   | name | name | ... | entry | entry | ...
 *     entry   | size, flags | ms - base | sequence | value | value | ...             | size |
 *        or   | size, flags | ms - base | sequence | count | name | value | name ... | size |
 *
 * Both sizes count the bytes between them; the second reads backwards. A deleted entry stays, with
 * a flag, until its block goes. A block has at least one entry that is not deleted. */
#pragma once

#include "skerry/base/buffer.h"
#include "skerry/types/stream.h"

struct stream_block {
    struct stream_id base_id, last_id; /* the first and last that were added */
    struct buffer bytes;
    uint32_t start; /* of the first entry that is not deleted */
    uint32_t live_count, deleted_count;
    uint32_t name_count;
    size_t weight; /* its size as a node of Redis, less the two counts in that node's header */
};

/* The next three take fields as stream_append does. */
struct stream_block *stream_block_create(struct stream_id id, const struct bytes *fields,
                                         size_t field_count);
bool stream_block_accepts(const struct stream_block *block, struct stream_id id,
                          const struct bytes *fields, size_t field_count,
                          struct stream_limits limits);
void stream_block_append(struct stream_block *block, struct stream_id id,
                         const struct bytes *fields, size_t field_count);

/* Gives back spare room. */
void stream_block_fit(struct stream_block *block);

struct stream_block *stream_block_copy(const struct stream_block *block);
void stream_block_free(struct stream_block *block);

/* An offset that has the live entries below `id` before it, and the other live ones after it. */
size_t stream_block_seek(const struct stream_block *block, struct stream_id id);

/* Steps `offset` over the next live entry in a direction. Returns false if there is none. */
bool stream_block_step(const struct stream_block *block, enum stream_direction direction,
                       size_t *offset, struct stream_entry *entry);

/* Returns whether the entry was live. Free the block if it was the last. */
bool stream_block_delete(struct stream_block *block, struct stream_id id);
