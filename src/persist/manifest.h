/* The manifest of Redis's multi-part AOF: the files that make it up, one to a line.
 *
 *     file appendonly.aof.3.base.rdb seq 3 type b
 *     file appendonly.aof.3.incr.aof seq 3 type i
 */
#pragma once

#include <limits.h>
#include <stdint.h>

#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

enum { MANIFEST_MAX_BYTES = 1024 * 1024 };

enum aof_part_type { AOF_BASE = 'b', AOF_INCREMENT = 'i', AOF_HISTORY = 'h' };

struct aof_part {
    char name[NAME_MAX + 1];
    int64_t sequence;
    enum aof_part_type type;
};

/* In the order that they are loaded: the base, if there is one, comes first. */
struct manifest {
    VECTOR(struct aof_part) parts;
};

/* Fills an empty manifest, leaving out history. On failure it appends the line and the reason to
 * `error`. */
bool manifest_parse(struct manifest *manifest, struct bytes text, struct buffer *error);
void manifest_format(const struct manifest *manifest, struct buffer *out);

/* The part of this type that would come after those of `manifest`. */
struct aof_part manifest_next_part(const struct manifest *manifest, const char *aof_name,
                                   enum aof_part_type type);

void manifest_free(struct manifest *manifest);
