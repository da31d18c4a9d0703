/* A sorted set: distinct members, each with a score that is never NaN, ordered by score and then by
 * member. A member's *rank* is the number of members before it.
 *
 * A small one is packed into one allocation. One that outgrows its limits becomes a counted B+ tree
 * with a table from members to the tree's items, and stays so.
 *
 * Entries, slots and iterators last until the set changes. A member that is added must not be a
 * view into the same set. */
#pragma once

#include "skerry/base/bytes.h"
#include "skerry/containers/btree.h"
#include "skerry/containers/choice.h"
#include "skerry/types/value.h"

extern const struct value_class zset_class;

/* The most that the packed form may hold. */
struct zset_limits {
    size_t max_entries;
    size_t max_member_bytes;
};

struct zset_entry {
    struct bytes member;
    double score;
};

/* `count` members in a row, from rank `first` up. */
struct zset_span {
    size_t first;
    size_t count;
};

enum zset_direction { ZSET_ASCENDING, ZSET_DESCENDING };

size_t zset_count(const struct zset *zset);

void zset_free(struct zset *zset);

/* ---- Single members ---- */

/* The outcome of a lookup, kept so that what follows need not repeat it. */
struct zset_slot {
    struct bytes member;
    bool exists;
    double score; /* 0 if the member does not exist */

    /* The set's own. */
    size_t offset, rank;
    uint64_t hash;
    struct btree_item *item;
};

/* Fills in `slot`, and returns whether the member exists. */
bool zset_find(const struct zset *zset, struct bytes member, struct zset_slot *slot);

/* The slot's member must exist. */
size_t zset_rank(const struct zset *zset, const struct zset_slot *slot);

/* Gives the slot's member a score, adding it if it does not exist. As in Redis, the packed form
 * keeps -0 as 0. */
void zset_put(struct zset *zset, const struct zset_slot *slot, double score,
              struct zset_limits limits);

/* A lookup and a put. Returns true if the member is new. */
bool zset_add(struct zset *zset, struct zset_entry entry, struct zset_limits limits);

/* Returns false if the member does not exist. */
bool zset_remove(struct zset *zset, struct bytes member);

/* `rank` must be below the set's count. */
struct zset_entry zset_at(const struct zset *zset, size_t rank);

/* ---- Forms ---- */

/* Changes to the large form at once if `count` members would outgrow the packed one. */
void zset_expect(struct zset *zset, size_t count, struct zset_limits limits);

/* Goes back to the packed form if the set is within its limits. */
void zset_compact(struct zset *zset, struct zset_limits limits);

/* ---- Ranges. A span must lie within the set. ---- */

/* How many members have a lower score, or also an equal one. */
size_t zset_count_below_score(const struct zset *zset, double score, bool or_equal);

/* The same by member, for a set whose scores are all equal. In any other it is some number up to
 * the set's count. */
size_t zset_count_below_member(const struct zset *zset, struct bytes member, bool or_equal);

void zset_remove_span(struct zset *zset, struct zset_span span);

/* ---- Walks ---- */

enum { ZSET_ITERATOR_OFFSETS = 128 };

/* All fields are the set's own. */
struct zset_iterator {
    struct zset zset;
    struct zset_span rest;
    enum zset_direction direction;
    struct btree_cursor cursor;

    /* The packed form reads only forwards, so a descending walk notes where entries start. */
    size_t offset;
    size_t offset_count;
    uint32_t offsets[ZSET_ITERATOR_OFFSETS];
};

/* Starts a walk over all members in ascending order. */
void zset_iterate(const struct zset *zset, struct zset_iterator *iterator);

/* A descending walk starts with the span's last member. */
void zset_iterate_span(const struct zset *zset, struct zset_span span,
                       enum zset_direction direction, struct zset_iterator *iterator);

/* Returns false after the last entry. */
bool zset_next(struct zset_iterator *iterator, struct zset_entry *entry);

typedef void zset_visitor(void *context, struct zset_entry entry);

/* Visits about `wanted` members from `cursor` on, and returns the next cursor; 0 starts and ends a
 * scan. A member that stays for a whole scan is visited at least once. */
uint64_t zset_scan(const struct zset *zset, uint64_t cursor, size_t wanted, zset_visitor *visit,
                   void *context);

/* Like a visitor, but returns false to end the choice early. */
typedef bool zset_taker(void *context, struct zset_entry entry);

void zset_choose(const struct zset *zset, struct choice choice, zset_taker *take, void *context);
