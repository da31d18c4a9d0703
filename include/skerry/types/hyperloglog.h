/* A HyperLogLog ("sketch") estimates how many distinct elements it has seen. It lives in a string,
 * in Redis's format, and the same changes in the same order give the same bytes as in Redis.
 *
 * Clients can write any bytes into that string. The functions here need only that
 * hyperloglog_is_sketch accepts it; they find other damage as they go, and never read past it. */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"

enum { HYPERLOGLOG_REGISTER_COUNT = 1 << 14 };

/* All that a sketch keeps of an element: it raises one register to at least `rank`. */
struct observation {
    unsigned index;
    unsigned rank;
};

struct observation hyperloglog_observe(struct bytes element);

/* Whether the string has a sketch's header and, if it is dense, size. */
bool hyperloglog_is_sketch(struct bytes string);
bool hyperloglog_is_dense(struct bytes sketch);

/* A sparse sketch of nothing. */
struct bytes hyperloglog_empty(void);

/* ---- Counting ---- */

/* The registers of a sketch, or of a union of sketches, a byte each. */
struct registers {
    uint8_t ranks[HYPERLOGLOG_REGISTER_COUNT];
};

/* Raises `registers` to those of the sketch. Returns false if the sketch is corrupt. */
MUST_CHECK bool hyperloglog_gather(struct bytes sketch, struct registers *registers);

int64_t hyperloglog_estimate(const struct registers *registers);

/* A sketch remembers its last estimate until it changes. Returns false if it has none. */
bool hyperloglog_cached_count(struct bytes sketch, int64_t *count);
void hyperloglog_cache_count(char *sketch, int64_t count);

/* ---- Changing a dense sketch, which keeps its size and cannot be corrupt ---- */

bool hyperloglog_dense_has(struct bytes sketch, struct observation observation);
void hyperloglog_dense_add(char *sketch, struct observation observation);

/* ---- Changing any sketch, in a buffer. After a failure the buffer is good only for freeing. ----
 *
 * A sparse sketch turns dense when it would grow past `sparse_max_bytes`, header included, or gets
 * a rank that only the dense form can hold. */

enum hyperloglog_outcome { HYPERLOGLOG_UNCHANGED, HYPERLOGLOG_CHANGED, HYPERLOGLOG_CORRUPT };

enum hyperloglog_outcome hyperloglog_add(struct buffer *sketch, struct observation observation,
                                         size_t sparse_max_bytes);

/* Both return false if the sketch is corrupt. Merging always drops the cached count. */
MUST_CHECK bool hyperloglog_merge(struct buffer *sketch, const struct registers *registers,
                                  size_t sparse_max_bytes);
MUST_CHECK bool hyperloglog_make_dense(struct buffer *sketch);

/* Writes out the runs of a sparse sketch as PFDEBUG DECODE shows them. */
void hyperloglog_describe(struct bytes sketch, struct buffer *text);
