/* The large form keeps each member once, in an item that both of its indexes point at:
 *
 *     table: by member --->  | score | member |  <--- tree: by score, member and rank
 *
 * The packed form is in zset_packed.h. */
#include "skerry/types/zset.h"

#include <math.h>

#include "skerry/base/memory.h"
#include "skerry/containers/table.h"
#include "zset_packed.h"

enum { FORM_PACKED, FORM_LARGE };

struct large {
    struct table table;
    struct btree tree;
};

/* ---- Forms ---- */

/* NULL if the set is packed. */
static struct large *large_of(const struct zset *zset)
{
    return form_kind(zset->form) == FORM_LARGE ? form_body(zset->form) : NULL;
}

static struct packed *packed_of(const struct zset *zset)
{
    return form_body(zset->form);
}

static void use_packed(struct zset *zset, struct packed *packed)
{
    zset->form = form_make(FORM_PACKED, packed);
}

static struct bytes member_of(const void *item)
{
    return btree_member(item);
}

static struct zset_entry entry_of(const struct btree_item *item)
{
    return (struct zset_entry){btree_member(item), item->score};
}

static void large_insert(struct large *large, uint64_t hash, struct zset_entry entry)
{
    table_insert(&large->table, hash, btree_insert(&large->tree, entry.score, entry.member));
}

static struct zset copy_as_large(const struct zset *zset)
{
    struct large *large = memory_alloc_zeroed(sizeof *large);
    table_init(&large->table, member_of);
    struct zset_iterator iterator;
    zset_iterate(zset, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);)
        large_insert(large, keyhash(entry.member), entry);
    return (struct zset){form_make(FORM_LARGE, large)};
}

static void unpack(struct zset *zset)
{
    struct packed *packed = packed_of(zset);
    *zset = copy_as_large(zset);
    packed_free(packed);
}

static bool can_pack_another(const struct packed *packed, struct bytes member,
                             struct zset_limits limits)
{
    return zset_packed_count(packed) < limits.max_entries &&
           member.size <= limits.max_member_bytes && zset_packed_has_room(packed, member);
}

void zset_expect(struct zset *zset, size_t count, struct zset_limits limits)
{
    if (count > limits.max_entries && !large_of(zset))
        unpack(zset);
}

void zset_compact(struct zset *zset, struct zset_limits limits)
{
    if (!large_of(zset) || zset_count(zset) > limits.max_entries)
        return;
    /* In descending order each entry goes in front, which takes no search. */
    struct packed *packed = NULL;
    struct zset_iterator iterator;
    zset_iterate_span(zset, (struct zset_span){0, zset_count(zset)}, ZSET_DESCENDING, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);) {
        if (!can_pack_another(packed, entry.member, limits)) {
            packed_free(packed);
            return;
        }
        packed = zset_packed_insert(packed, entry);
    }
    zset_free(zset);
    use_packed(zset, packed);
}

/* ---- The whole set ---- */

size_t zset_count(const struct zset *zset)
{
    const struct large *large = large_of(zset);
    return large ? large->tree.count : zset_packed_count(packed_of(zset));
}

static bool zset_free_some(struct zset *zset, size_t *budget)
{
    struct large *large = large_of(zset);
    if (large) {
        if (!table_clear_some(&large->table, budget, NULL, NULL) ||
            !btree_clear_some(&large->tree, budget))
            return false;
        memory_free(large, sizeof *large);
    } else {
        packed_free(packed_of(zset));
    }
    *budget -= *budget > 0;
    *zset = (struct zset){0};
    return true;
}

void zset_free(struct zset *zset)
{
    size_t budget = SIZE_MAX;
    zset_free_some(zset, &budget);
}

/* ---- Single members ---- */

bool zset_find(const struct zset *zset, struct bytes member, struct zset_slot *slot)
{
    *slot = (struct zset_slot){.member = member};
    const struct large *large = large_of(zset);
    if (large) {
        slot->hash = keyhash(member);
        slot->item = table_find_with(&large->table, slot->hash, member, member_of);
        slot->exists = slot->item != NULL;
        slot->score = slot->item ? slot->item->score : 0;
    } else {
        slot->exists = zset_packed_find(packed_of(zset), slot);
    }
    return slot->exists;
}

size_t zset_rank(const struct zset *zset, const struct zset_slot *slot)
{
    const struct large *large = large_of(zset);
    return large ? btree_rank(&large->tree, slot->item) : slot->rank;
}

static void put_in_packed(struct zset *zset, const struct zset_slot *slot, struct zset_entry entry,
                          struct zset_limits limits)
{
    if (slot->exists)
        use_packed(zset, zset_packed_remove(packed_of(zset), slot->offset, 1));
    struct packed *packed = packed_of(zset);
    if (slot->exists ? zset_packed_has_room(packed, entry.member)
                     : can_pack_another(packed, entry.member, limits)) {
        use_packed(zset, zset_packed_insert(packed, entry));
        return;
    }
    unpack(zset);
    large_insert(form_body(zset->form), keyhash(entry.member), entry);
}

void zset_put(struct zset *zset, const struct zset_slot *slot, double score,
              struct zset_limits limits)
{
    if (slot->exists && slot->score == score && !signbit(slot->score) == !signbit(score))
        return;
    struct large *large = large_of(zset);
    struct zset_entry entry = {slot->member, score};
    if (!large)
        put_in_packed(zset, slot, entry, limits);
    else if (slot->item)
        btree_rescore(&large->tree, slot->item, score);
    else
        large_insert(large, slot->hash, entry);
}

bool zset_add(struct zset *zset, struct zset_entry entry, struct zset_limits limits)
{
    struct zset_slot slot;
    zset_find(zset, entry.member, &slot);
    zset_put(zset, &slot, entry.score, limits);
    return !slot.exists;
}

bool zset_remove(struct zset *zset, struct bytes member)
{
    struct zset_slot slot;
    if (!zset_find(zset, member, &slot))
        return false;
    struct large *large = large_of(zset);
    if (large) {
        table_remove(&large->table, slot.hash, slot.item);
        btree_remove(&large->tree, slot.item);
    } else {
        use_packed(zset, zset_packed_remove(packed_of(zset), slot.offset, 1));
    }
    return true;
}

struct zset_entry zset_at(const struct zset *zset, size_t rank)
{
    const struct large *large = large_of(zset);
    if (large) {
        struct btree_cursor cursor = btree_seek(&large->tree, rank);
        return entry_of(btree_item_at(&cursor));
    }
    size_t offset = zset_packed_skip(packed_of(zset), 0, rank);
    return zset_packed_next(packed_of(zset), &offset);
}

/* ---- Ranges ---- */

size_t zset_count_below_score(const struct zset *zset, double score, bool or_equal)
{
    const struct large *large = large_of(zset);
    return large ? btree_count_below_score(&large->tree, score, or_equal)
                 : zset_packed_count_below_score(packed_of(zset), score, or_equal);
}

size_t zset_count_below_member(const struct zset *zset, struct bytes member, bool or_equal)
{
    const struct large *large = large_of(zset);
    return large ? btree_count_below_member(&large->tree, member, or_equal)
                 : zset_packed_count_below_member(packed_of(zset), member, or_equal);
}

void zset_remove_span(struct zset *zset, struct zset_span span)
{
    if (span.count == 0)
        return;
    struct large *large = large_of(zset);
    if (!large) {
        size_t offset = zset_packed_skip(packed_of(zset), 0, span.first);
        use_packed(zset, zset_packed_remove(packed_of(zset), offset, span.count));
        return;
    }
    struct btree_cursor cursor = btree_seek(&large->tree, span.first);
    for (size_t i = 0; i < span.count; i++, btree_step_forward(&cursor)) {
        const struct btree_item *item = btree_item_at(&cursor);
        table_remove(&large->table, keyhash(btree_member(item)), item);
    }
    btree_remove_ranks(&large->tree, span.first, span.count);
}

/* ---- Walks ---- */

void zset_iterate(const struct zset *zset, struct zset_iterator *iterator)
{
    zset_iterate_span(zset, (struct zset_span){0, zset_count(zset)}, ZSET_ASCENDING, iterator);
}

void zset_iterate_span(const struct zset *zset, struct zset_span span,
                       enum zset_direction direction, struct zset_iterator *iterator)
{
    iterator->zset = *zset;
    iterator->rest = span;
    iterator->direction = direction;
    iterator->cursor = (struct btree_cursor){0};
    iterator->offset = iterator->offset_count = 0;
    if (span.count == 0)
        return;

    const struct large *large = large_of(zset);
    size_t rank = direction == ZSET_ASCENDING ? span.first : span.first + span.count - 1;
    if (large)
        iterator->cursor = btree_seek(&large->tree, rank);
    else if (direction == ZSET_ASCENDING)
        iterator->offset = zset_packed_skip(packed_of(zset), 0, rank);
}

/* The offset of the last entry that a descending walk has left. */
static size_t take_last_offset(struct zset_iterator *iterator)
{
    if (iterator->offset_count == 0) {
        const struct packed *packed = packed_of(&iterator->zset);
        size_t count = MIN(iterator->rest.count, ZSET_ITERATOR_OFFSETS);
        size_t offset =
            zset_packed_skip(packed, 0, iterator->rest.first + iterator->rest.count - count);
        for (size_t i = 0; i < count; i++, offset = zset_packed_skip(packed, offset, 1))
            iterator->offsets[i] = (uint32_t)offset;
        iterator->offset_count = count;
    }
    return iterator->offsets[--iterator->offset_count];
}

bool zset_next(struct zset_iterator *iterator, struct zset_entry *entry)
{
    if (iterator->rest.count == 0)
        return false;
    if (iterator->cursor.leaf) {
        *entry = entry_of(btree_item_at(&iterator->cursor));
        if (iterator->direction == ZSET_ASCENDING)
            btree_step_forward(&iterator->cursor);
        else
            btree_step_backward(&iterator->cursor);
    } else {
        if (iterator->direction == ZSET_DESCENDING)
            iterator->offset = take_last_offset(iterator);
        *entry = zset_packed_next(packed_of(&iterator->zset), &iterator->offset);
    }
    iterator->rest.count--;
    return true;
}

struct item_visit {
    zset_visitor *visit;
    void *context;
};

static void visit_item(void *context, void *item)
{
    const struct item_visit *visit = context;
    visit->visit(visit->context, entry_of(item));
}

uint64_t zset_scan(const struct zset *zset, uint64_t cursor, size_t wanted, zset_visitor *visit,
                   void *context)
{
    const struct large *large = large_of(zset);
    if (large)
        return table_scan(&large->table, (uint32_t)cursor, wanted, visit_item,
                          &(struct item_visit){visit, context});
    struct zset_iterator iterator;
    zset_iterate(zset, &iterator);
    for (struct zset_entry entry; zset_next(&iterator, &entry);)
        visit(context, entry);
    return 0;
}

struct choosing {
    const struct zset *zset;
    zset_taker *take;
    void *context;
};

static bool take_rank(void *context, uintptr_t rank)
{
    const struct choosing *choosing = context;
    return choosing->take(choosing->context, zset_at(choosing->zset, rank));
}

static bool take_offset(void *context, uintptr_t chosen)
{
    const struct choosing *choosing = context;
    size_t offset = chosen;
    return choosing->take(choosing->context, zset_packed_next(packed_of(choosing->zset), &offset));
}

void zset_choose(const struct zset *zset, struct choice choice, zset_taker *take, void *context)
{
    struct choosing choosing = {zset, take, context};
    if (large_of(zset))
        choice_of_positions(zset_count(zset), choice, take_rank, &choosing);
    else
        choice_of_packed(packed_of(zset), 2, choice, take_offset, &choosing);
}

/* ---- The class ---- */

static bool is_empty(const union value *value)
{
    return zset_count(&value->zset) == 0;
}

static union value copy(const union value *value)
{
    if (large_of(&value->zset))
        return (union value){.zset = copy_as_large(&value->zset)};
    return (union value){.form = form_make(FORM_PACKED, packed_copy(packed_of(&value->zset)))};
}

static bool free_some(union value *value, size_t *budget)
{
    return zset_free_some(&value->zset, budget);
}

static const char *encoding(const union value *value)
{
    return large_of(&value->zset) ? "skiplist" : "listpack";
}

static size_t allocated_bytes(const union value *value, size_t samples)
{
    (void)samples;
    const struct large *large = large_of(&value->zset);
    if (!large)
        return packed_allocated_bytes(packed_of(&value->zset));
    return memory_size_class(sizeof *large) + table_allocated_bytes(&large->table) +
           large->tree.allocated_bytes;
}

const struct value_class zset_class = {
    .name = "zset",
    .is_empty = is_empty,
    .copy = copy,
    .free_some = free_some,
    .encoding = encoding,
    .allocated_bytes = allocated_bytes,
};
