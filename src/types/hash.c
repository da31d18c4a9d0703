/* A deadline takes six bytes, and only where there is one. In the timed form it is an element that
 * is otherwise empty. In the table form it comes before the address that the table knows:
 *
 *     without:               | length | name | length | value |
 *     with:       | deadline | length | name | length | value |
 *                            ^ item
 *
 * Allocations are aligned to 8 bytes, so an item's address tells which it is. */
#include "skerry/types/hash.h"

#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

enum hash_form { HASH_PACKED, HASH_TIMED, HASH_TABLE };

enum { DEADLINE_BYTES = 6, ALLOCATION_ALIGNMENT = 8, TIMED_STRIDE = 3, SWEEP_SLICE_ITEMS = 1024 };

static enum hash_form form_of(const struct hash *hash)
{
    return (enum hash_form)form_kind(hash->form);
}

static void *body_of(const struct hash *hash)
{
    return form_body(hash->form);
}

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a deadline is cut to its first bytes");

static struct bytes encode_deadline(const int64_t *deadline_ms)
{
    if (*deadline_ms == NO_DEADLINE)
        return BYTES("");
    INVARIANT(*deadline_ms >= 0 && *deadline_ms <= HASH_DEADLINE_MAX_MS);
    return (struct bytes){(const char *)deadline_ms, DEADLINE_BYTES};
}

static int64_t decode_deadline(struct bytes encoded)
{
    if (encoded.size == 0)
        return NO_DEADLINE;
    int64_t deadline_ms = 0;
    memcpy(&deadline_ms, encoded.data, DEADLINE_BYTES);
    return deadline_ms;
}

/* ---- The table form ---- */

static size_t item_prefix_size(const void *item)
{
    return (uintptr_t)item % ALLOCATION_ALIGNMENT;
}

static struct hash_field item_field(const void *item)
{
    struct bytes name = packed_decode(item);
    struct bytes deadline = {(const char *)item - item_prefix_size(item), item_prefix_size(item)};
    return (struct hash_field){name, packed_decode(name.data + name.size),
                               decode_deadline(deadline)};
}

static size_t item_size(const struct hash_field *field)
{
    return encode_deadline(&field->deadline_ms).size +
           packed_encoded_size((struct bytes[]){field->name, field->value}, 2);
}

static void *item_block(void *item)
{
    return (char *)item - item_prefix_size(item);
}

static size_t size_of_item(const void *item)
{
    struct hash_field field = item_field(item);
    return item_size(&field);
}

static void free_item(void *context, void *item)
{
    (void)context;
    memory_free(item_block(item), size_of_item(item));
}

static void remove_item(struct table *table, uint64_t name_hash, void *item)
{
    table_remove(table, name_hash, item);
    free_item(NULL, item);
}

static void write_item(struct table *table, const struct hash_spot *spot,
                       const struct hash_field *field)
{
    size_t old_size = spot->is_found ? item_size(&spot->field) : 0;
    unsigned char *block =
        memory_resize(spot->is_found ? item_block(spot->item) : NULL, old_size, item_size(field));
    struct bytes deadline = encode_deadline(&field->deadline_ms);
    memcpy(block, deadline.data, deadline.size);
    unsigned char *item = block + deadline.size;
    packed_encode(packed_encode(item, field->name), field->value);

    if (!spot->is_found)
        table_insert(table, spot->name_hash, item);
    else if (item != spot->item)
        table_replace(table, spot->name_hash, spot->item, item);
    if (field->deadline_ms < spot->field.deadline_ms)
        table_note_due(table, spot->name_hash, item, field->deadline_ms);
}

static struct form copy_to_table(const struct hash *hash)
{
    struct table *table = memory_alloc(sizeof *table);
    table_init(table, packed_decode);
    struct hash_iterator iterator = {.hash = hash};
    for (struct hash_field field; hash_next(&iterator, &field);) {
        struct hash_spot spot = {.field.deadline_ms = NO_DEADLINE,
                                 .name_hash = keyhash(field.name)};
        write_item(table, &spot, &field);
    }
    return form_make(HASH_TABLE, table);
}

/* ---- The compact forms ---- */

static size_t stride_of(const struct hash *hash)
{
    return form_of(hash) == HASH_TIMED ? TIMED_STRIDE : 2;
}

/* Returns the field at `*offset` and steps past it. */
static ALWAYS_INLINE struct hash_field compact_next(const struct hash *hash, size_t *offset)
{
    const struct packed *packed = body_of(hash);
    struct hash_field field;
    field.name = packed_next(packed, offset);
    field.value = packed_next(packed, offset);
    field.deadline_ms =
        form_of(hash) == HASH_TIMED ? decode_deadline(packed_next(packed, offset)) : NO_DEADLINE;
    return field;
}

static void splice(struct hash *hash, size_t offset, size_t removed_fields,
                   const struct bytes *elements, size_t element_count)
{
    hash->form = form_make(form_of(hash),
                           packed_splice(body_of(hash), offset, removed_fields * stride_of(hash),
                                         elements, element_count));
}

/* Before the first field that is not earlier; without a deadline, after every field. */
static size_t offset_for_deadline(const struct hash *hash, int64_t deadline_ms)
{
    size_t end = packed_size(body_of(hash));
    if (deadline_ms == NO_DEADLINE)
        return end;
    size_t offset = 0;
    for (size_t next = 0; offset < end && compact_next(hash, &next).deadline_ms < deadline_ms;)
        offset = next;
    return offset;
}

/* Returns false, having changed nothing, if this form cannot hold the field. */
static bool write_compact(struct hash *hash, const struct hash_spot *spot,
                          const struct hash_field *field, const struct hash_limits *limits)
{
    struct bytes elements[] = {field->name, field->value, encode_deadline(&field->deadline_ms)};
    size_t stride = stride_of(hash);
    if ((field->deadline_ms != NO_DEADLINE && form_of(hash) != HASH_TIMED) ||
        MAX(field->name.size, field->value.size) > limits->packed_text_bytes ||
        (!spot->is_found && hash_count(hash) >= limits->packed_count) ||
        !packed_has_room(body_of(hash), elements, stride))
        return false;

    if (spot->is_found && spot->field.deadline_ms == field->deadline_ms) {
        splice(hash, spot->offset, 1, elements, stride);
        return true;
    }
    if (spot->is_found)
        splice(hash, spot->offset, 1, NULL, 0);
    splice(hash, offset_for_deadline(hash, field->deadline_ms), 0, elements, stride);
    return true;
}

/* Gives the table form instead if the timed one has no room. */
static struct form copy_to_timed(const struct hash *hash)
{
    struct packed *packed = NULL;
    struct hash_iterator iterator = {.hash = hash};
    for (struct hash_field field; hash_next(&iterator, &field);) {
        struct bytes elements[] = {field.name, field.value, encode_deadline(&field.deadline_ms)};
        if (!packed_has_room(packed, elements, TIMED_STRIDE)) {
            packed_free(packed);
            return copy_to_table(hash);
        }
        packed = packed_splice(packed, packed_size(packed), 0, elements, TIMED_STRIDE);
    }
    return form_make(HASH_TIMED, packed);
}

/* ---- Fields ---- */

size_t hash_count(const struct hash *hash)
{
    if (form_of(hash) == HASH_PACKED)
        return packed_count(body_of(hash)) / 2;
    if (form_of(hash) == HASH_TIMED)
        return packed_count(body_of(hash)) / TIMED_STRIDE;
    const struct table *table = body_of(hash);
    return table->count;
}

bool hash_find(const struct hash *hash, struct bytes name, struct hash_spot *spot)
{
    *spot = (struct hash_spot){.field = {name, BYTES(""), NO_DEADLINE}};
    if (form_of(hash) == HASH_TABLE) {
        spot->name_hash = keyhash(name);
        spot->item = table_find_with(body_of(hash), spot->name_hash, name, packed_decode);
        if (!spot->item)
            return false;
        spot->field = item_field(spot->item);
    } else {
        if (!packed_find(body_of(hash), name, stride_of(hash), &spot->offset))
            return false;
        spot->field = compact_next(hash, &(size_t){spot->offset});
    }
    /* The caller's copy of the name stays put while the field is rewritten. */
    spot->field.name = name;
    spot->is_found = true;
    return true;
}

void hash_write(struct hash *hash, const struct hash_spot *spot, struct bytes value,
                int64_t deadline_ms, const struct hash_limits *limits)
{
    struct hash_field field = {spot->field.name, value, deadline_ms};
    struct hash_spot moved;
    while (form_of(hash) != HASH_TABLE) {
        if (write_compact(hash, spot, &field, limits))
            return;
        struct packed *outgrown = body_of(hash);
        bool needs_deadlines = form_of(hash) == HASH_PACKED && deadline_ms != NO_DEADLINE;
        hash->form = needs_deadlines ? copy_to_timed(hash) : copy_to_table(hash);
        packed_free(outgrown);
        hash_find(hash, field.name, &moved);
        spot = &moved;
    }
    write_item(body_of(hash), spot, &field);
}

bool hash_set(struct hash *hash, const struct hash_field *field, const struct hash_limits *limits)
{
    struct hash_spot spot;
    hash_find(hash, field->name, &spot);
    hash_write(hash, &spot, field->value, field->deadline_ms, limits);
    return !spot.is_found;
}

void hash_set_deadline(struct hash *hash, const struct hash_spot *spot, int64_t deadline_ms,
                       const struct hash_limits *limits)
{
    if (deadline_ms == spot->field.deadline_ms)
        return;
    if (form_of(hash) == HASH_TABLE && item_prefix_size(spot->item) && deadline_ms != NO_DEADLINE) {
        memcpy(item_block(spot->item), encode_deadline(&deadline_ms).data, DEADLINE_BYTES);
        if (deadline_ms < spot->field.deadline_ms)
            table_note_due(body_of(hash), spot->name_hash, spot->item, deadline_ms);
        return;
    }
    /* The field moves, so its value must wait somewhere else. */
    struct buffer value = {0};
    buffer_append(&value, spot->field.value);
    hash_write(hash, spot, buffer_bytes(&value), deadline_ms, limits);
    buffer_free(&value);
}

void hash_erase(struct hash *hash, const struct hash_spot *spot)
{
    if (form_of(hash) == HASH_TABLE)
        remove_item(body_of(hash), spot->name_hash, spot->item);
    else
        splice(hash, spot->offset, 1, NULL, 0);
}

/* ---- Walks ---- */

bool hash_next(struct hash_iterator *iterator, struct hash_field *field)
{
    const struct hash *hash = iterator->hash;
    if (form_of(hash) == HASH_TABLE) {
        const void *item = table_next(body_of(hash), &iterator->in_table);
        if (item)
            *field = item_field(item);
        return item != NULL;
    }
    if (iterator->offset == packed_size(body_of(hash)))
        return false;
    *field = compact_next(hash, &iterator->offset);
    return true;
}

struct scanning {
    hash_visitor *visit;
    void *context;
};

static void visit_item(void *context, void *item)
{
    const struct scanning *scanning = context;
    struct hash_field field = item_field(item);
    scanning->visit(scanning->context, &field);
}

uint32_t hash_scan(const struct hash *hash, uint32_t cursor, size_t wanted, hash_visitor *visit,
                   void *context)
{
    if (form_of(hash) == HASH_TABLE)
        return table_scan(body_of(hash), cursor, wanted, visit_item,
                          &(struct scanning){visit, context});
    struct hash_iterator iterator = {.hash = hash};
    for (struct hash_field field; hash_next(&iterator, &field);)
        visit(context, &field);
    return 0;
}

struct choosing {
    const struct hash *hash;
    hash_taker *take;
    void *context;
};

static bool take_field(void *context, uintptr_t chosen)
{
    const struct choosing *choosing = context;
    struct hash_field field = form_of(choosing->hash) == HASH_TABLE
                                  ? item_field((const void *)chosen)
                                  : compact_next(choosing->hash, &chosen);
    return choosing->take(choosing->context, &field);
}

void hash_choose(const struct hash *hash, struct choice choice, hash_taker *take, void *context)
{
    struct choosing choosing = {hash, take, context};
    if (form_of(hash) == HASH_TABLE)
        choice_of_table(body_of(hash), choice, take_field, &choosing);
    else
        choice_of_packed(body_of(hash), stride_of(hash), choice, take_field, &choosing);
}

/* ---- Expiry ---- */

_Static_assert(NO_DEADLINE == TABLE_NEVER, "deadlines serve as the table's due times");

static int64_t next_deadline_ms(const union value *value)
{
    const struct hash *hash = &value->hash;
    if (form_of(hash) == HASH_TABLE) {
        const struct table *table = body_of(hash);
        return table->due_ms;
    }
    if (form_of(hash) == HASH_PACKED || !body_of(hash))
        return NO_DEADLINE;
    return compact_next(hash, &(size_t){0}).deadline_ms;
}

struct sweep {
    int64_t now_ms;
    VECTOR(void *) expired_items;
};

static int64_t collect_if_expired(void *context, void *item)
{
    struct sweep *sweep = context;
    int64_t deadline_ms = item_field(item).deadline_ms;
    if (deadline_ms >= sweep->now_ms)
        return deadline_ms;
    *VECTOR_PUSH(&sweep->expired_items) = item;
    return TABLE_NEVER;
}

/* A pass that an earlier call began has judged part of the table by an earlier time, so it can take
 * a second pass to bring `due_ms` up to now. */
static void expire_in_table(struct table *table, int64_t now_ms, size_t *budget,
                            value_field_visitor *expired, void *context)
{
    struct sweep sweep = {.now_ms = now_ms};
    while (*budget > 0 && table->due_ms < now_ms) {
        size_t slice = MIN(*budget, (size_t)SWEEP_SLICE_ITEMS);
        *budget -= slice;
        table_sweep(table, now_ms - 1, &slice, collect_if_expired, &sweep);
        *budget += slice;

        for (size_t i = 0; i < sweep.expired_items.count; i++) {
            void *item = sweep.expired_items.items[i];
            expired(context, packed_decode(item));
            remove_item(table, keyhash(packed_decode(item)), item);
        }
        sweep.expired_items.count = 0;
    }
    VECTOR_FREE(&sweep.expired_items);
}

static void expire_in_timed(struct hash *hash, int64_t now_ms, size_t *budget,
                            value_field_visitor *expired, void *context)
{
    size_t count = 0;
    struct hash_iterator iterator = {.hash = hash};
    for (struct hash_field field;
         count < *budget && hash_next(&iterator, &field) && field.deadline_ms < now_ms; count++)
        expired(context, field.name);
    splice(hash, 0, count, NULL, 0);
    *budget -= count;
}

static void expire_fields(union value *value, int64_t now_ms, size_t *budget,
                          value_field_visitor *expired, void *context)
{
    struct hash *hash = &value->hash;
    if (form_of(hash) == HASH_TABLE)
        expire_in_table(body_of(hash), now_ms, budget, expired, context);
    else if (form_of(hash) == HASH_TIMED)
        expire_in_timed(hash, now_ms, budget, expired, context);
}

/* ---- For the keyspace ---- */

static bool is_empty(const union value *value)
{
    return hash_count(&value->hash) == 0;
}

static union value copy(const union value *value)
{
    const struct hash *hash = &value->hash;
    if (form_of(hash) == HASH_TABLE)
        return (union value){copy_to_table(hash)};
    return (union value){form_make(form_of(hash), packed_copy(body_of(hash)))};
}

static bool free_some(union value *value, size_t *budget)
{
    const struct hash *hash = &value->hash;
    if (form_of(hash) != HASH_TABLE)
        packed_free(body_of(hash));
    else if (table_clear_some(body_of(hash), budget, free_item, NULL))
        memory_free(body_of(hash), sizeof(struct table));
    else
        return false;
    *budget -= *budget > 0;
    return true;
}

static const char *encoding(const union value *value)
{
    static const char *const names[] = {"listpack", "listpackex", "hashtable"};
    return names[form_of(&value->hash)];
}

static size_t allocated_bytes(const union value *value, size_t samples)
{
    const struct hash *hash = &value->hash;
    if (form_of(hash) != HASH_TABLE)
        return packed_allocated_bytes(body_of(hash));
    return memory_size_class(sizeof(struct table)) + table_allocated_bytes(body_of(hash)) +
           table_item_bytes(body_of(hash), samples, size_of_item);
}

const struct value_class hash_class = {
    .name = "hash",
    .is_empty = is_empty,
    .copy = copy,
    .free_some = free_some,
    .encoding = encoding,
    .allocated_bytes = allocated_bytes,
    .next_deadline_ms = next_deadline_ms,
    .expire_fields = expire_fields,
};
