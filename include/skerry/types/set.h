/* A set of byte strings. It takes the first of three forms that its members fit, and never goes
 * back to an earlier one:
 *
 *     integers ("intset")     canonical 64-bit integers only, in ascending order
 *     packed ("listpack")     a few short members, oldest first
 *     table ("hashtable")     one allocation for each member: | length | bytes |
 *
 * A zeroed set is empty. Free one with value_free. */
#pragma once

#include "skerry/base/number.h"
#include "skerry/containers/choice.h"
#include "skerry/types/value.h"

extern const struct value_class set_class;

/* The most that the compact forms may hold. */
struct set_limits {
    size_t integer_count;
    size_t packed_count;
    size_t packed_member_bytes;
};

size_t set_count(const struct set *set);
bool set_contains(const struct set *set, struct bytes member);

/* Returns whether the member is new. It must not be a view of this set. */
bool set_add(struct set *set, struct bytes member, const struct set_limits *limits);

/* Returns whether the member was there. */
bool set_remove(struct set *set, struct bytes member);

/* Before adding `count` members, `first` among them: skips a compact form that they would outgrow.
 */
void set_expect(struct set *set, size_t count, struct bytes first, const struct set_limits *limits);

/* Walks a set that does not change meanwhile:
 *
 *     struct set_iterator iterator = {.set = set};
 *     for (struct bytes member; set_next(&iterator, &member);)
 *
 * A member may be text inside the iterator, so it lasts only until the next step. */
struct set_iterator {
    const struct set *set;
    size_t position;
    struct table_iterator in_table;
    char text[INTEGER_TEXT_MAX];
};

bool set_next(struct set_iterator *iterator, struct bytes *member);

/* The member lasts until the visitor returns. A visitor must not change the set. */
typedef void set_visitor(void *context, struct bytes member);

/* As table_scan. A compact form is visited whole, whatever the cursor. */
uint32_t set_scan(const struct set *set, uint32_t cursor, size_t wanted, set_visitor *visit,
                  void *context);

/* Like a visitor, but returns false to end the choice early. */
typedef bool set_taker(void *context, struct bytes member);

void set_choose(const struct set *set, struct choice choice, set_taker *take, void *context);

/* Removes a random member from a set that has one, showing it to `visit` first. */
void set_pop(struct set *set, set_visitor *visit, void *context);
