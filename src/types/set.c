#include "skerry/types/set.h"

#include "skerry/base/memory.h"
#include "skerry/containers/integers.h"

enum set_form { SET_INTEGERS, SET_PACKED, SET_TABLE };

static enum set_form form_of(const struct set *set)
{
    return (enum set_form)form_kind(set->form);
}

static void *body_of(const struct set *set)
{
    return form_body(set->form);
}

/* ---- The table form ---- */

static void insert_item(struct table *table, uint64_t hash, struct bytes member)
{
    unsigned char *item = memory_alloc(packed_encoded_size(&member, 1));
    packed_encode(item, member);
    table_insert(table, hash, item);
}

static size_t size_of_item(const void *item)
{
    struct bytes member = packed_decode(item);
    return packed_encoded_size(&member, 1);
}

static void free_item(void *context, void *item)
{
    (void)context;
    memory_free(item, size_of_item(item));
}

static void *find_item(const struct table *table, uint64_t hash, struct bytes member)
{
    return table_find_with(table, hash, member, packed_decode);
}

/* ---- Changing form ---- */

static struct form copy_to_table(const struct set *set)
{
    struct table *table = memory_alloc(sizeof *table);
    table_init(table, packed_decode);
    struct set_iterator iterator = {.set = set};
    for (struct bytes member; set_next(&iterator, &member);)
        insert_item(table, keyhash(member), member);
    return form_make(SET_TABLE, table);
}

static void replace_form(struct set *set, struct form form)
{
    value_free(TYPE_SET, &(union value){.set = *set});
    set->form = form;
}

static bool append_if_it_fits(struct packed **packed, struct bytes member,
                              const struct set_limits *limits)
{
    if (packed_count(*packed) >= limits->packed_count ||
        member.size > limits->packed_member_bytes || !packed_has_room(*packed, &member, 1))
        return false;
    *packed = packed_splice(*packed, packed_size(*packed), 0, &member, 1);
    return true;
}

/* Moves the integers to a form that takes any text. */
static void leave_integers(struct set *set, const struct set_limits *limits)
{
    struct packed *packed = NULL;
    bool fits = set_count(set) < limits->packed_count;
    struct set_iterator iterator = {.set = set};
    for (struct bytes member; fits && set_next(&iterator, &member);)
        fits = append_if_it_fits(&packed, member, limits);
    if (!fits)
        packed_free(packed);
    replace_form(set, fits ? form_make(SET_PACKED, packed) : copy_to_table(set));
}

void set_expect(struct set *set, size_t count, struct bytes first, const struct set_limits *limits)
{
    if (form_of(set) == SET_TABLE)
        return;
    int64_t integer;
    if (form_of(set) == SET_INTEGERS && !body_of(set) &&
        (count > limits->integer_count || !number_parse_integer(first, &integer)))
        set->form = form_make(SET_PACKED, NULL);
    if (count > (form_of(set) == SET_INTEGERS ? limits->integer_count : limits->packed_count))
        replace_form(set, copy_to_table(set));
}

/* ---- Members ---- */

size_t set_count(const struct set *set)
{
    if (form_of(set) == SET_INTEGERS)
        return integers_count(body_of(set));
    if (form_of(set) == SET_PACKED)
        return packed_count(body_of(set));
    const struct table *table = body_of(set);
    return table->count;
}

/* For the compact forms. */
static bool find_position(const struct set *set, struct bytes member, size_t *position)
{
    if (form_of(set) == SET_PACKED)
        return packed_find(body_of(set), member, 1, position);
    int64_t integer;
    return number_parse_integer(member, &integer) && integers_find(body_of(set), integer, position);
}

bool set_contains(const struct set *set, struct bytes member)
{
    if (form_of(set) == SET_TABLE)
        return find_item(body_of(set), keyhash(member), member) != NULL;
    size_t position;
    return find_position(set, member, &position);
}

static bool add_to_table(struct table *table, struct bytes member)
{
    uint64_t hash = keyhash(member);
    if (find_item(table, hash, member))
        return false;
    insert_item(table, hash, member);
    return true;
}

static bool add_to_packed(struct set *set, struct bytes member, const struct set_limits *limits)
{
    if (set_contains(set, member))
        return false;
    struct packed *packed = body_of(set);
    if (append_if_it_fits(&packed, member, limits)) {
        set->form = form_make(SET_PACKED, packed);
        return true;
    }
    replace_form(set, copy_to_table(set));
    return add_to_table(body_of(set), member);
}

static bool add_to_integers(struct set *set, int64_t integer, const struct set_limits *limits)
{
    size_t position;
    if (integers_find(body_of(set), integer, &position))
        return false;
    if (set_count(set) < MIN(limits->integer_count, (size_t)INTEGERS_MAX_COUNT)) {
        set->form = form_make(SET_INTEGERS, integers_insert(body_of(set), position, integer));
        return true;
    }
    replace_form(set, copy_to_table(set));
    return add_to_table(body_of(set), INTEGER_BYTES(integer));
}

bool set_add(struct set *set, struct bytes member, const struct set_limits *limits)
{
    if (form_of(set) == SET_INTEGERS) {
        int64_t integer;
        if (number_parse_integer(member, &integer))
            return add_to_integers(set, integer, limits);
        leave_integers(set, limits);
    }
    if (form_of(set) == SET_PACKED)
        return add_to_packed(set, member, limits);
    return add_to_table(body_of(set), member);
}

/* A `handle` names a member as choice.h does: by its position, offset or item. */

static struct bytes member_at(const struct set *set, uintptr_t handle, char text[INTEGER_TEXT_MAX])
{
    if (form_of(set) == SET_INTEGERS)
        return number_format_integer(text, integers_at(body_of(set), handle));
    if (form_of(set) == SET_PACKED)
        return packed_next(body_of(set), &handle);
    return packed_decode((const void *)handle);
}

static void remove_position(struct set *set, size_t position)
{
    if (form_of(set) == SET_INTEGERS)
        set->form = form_make(SET_INTEGERS, integers_remove(body_of(set), position));
    else
        set->form = form_make(SET_PACKED, packed_splice(body_of(set), position, 1, NULL, 0));
}

static void remove_item(struct table *table, uint64_t hash, void *item)
{
    table_remove(table, hash, item);
    free_item(NULL, item);
}

bool set_remove(struct set *set, struct bytes member)
{
    if (form_of(set) == SET_TABLE) {
        uint64_t hash = keyhash(member);
        void *item = find_item(body_of(set), hash, member);
        if (item)
            remove_item(body_of(set), hash, item);
        return item != NULL;
    }
    size_t position;
    if (!find_position(set, member, &position))
        return false;
    remove_position(set, position);
    return true;
}

/* ---- Walks ---- */

bool set_next(struct set_iterator *iterator, struct bytes *member)
{
    const struct set *set = iterator->set;
    if (form_of(set) == SET_INTEGERS) {
        if (iterator->position == integers_count(body_of(set)))
            return false;
        *member = member_at(set, iterator->position++, iterator->text);
    } else if (form_of(set) == SET_PACKED) {
        if (iterator->position == packed_size(body_of(set)))
            return false;
        *member = packed_next(body_of(set), &iterator->position);
    } else {
        const void *item = table_next(body_of(set), &iterator->in_table);
        if (!item)
            return false;
        *member = packed_decode(item);
    }
    return true;
}

struct scanning {
    set_visitor *visit;
    void *context;
};

static void visit_item(void *context, void *item)
{
    const struct scanning *scanning = context;
    scanning->visit(scanning->context, packed_decode(item));
}

uint32_t set_scan(const struct set *set, uint32_t cursor, size_t wanted, set_visitor *visit,
                  void *context)
{
    if (form_of(set) == SET_TABLE)
        return table_scan(body_of(set), cursor, wanted, visit_item,
                          &(struct scanning){visit, context});
    struct set_iterator iterator = {.set = set};
    for (struct bytes member; set_next(&iterator, &member);)
        visit(context, member);
    return 0;
}

/* ---- Random members ---- */

static void choose_handles(const struct set *set, struct choice choice, choice_visitor *visit,
                           void *context)
{
    if (form_of(set) == SET_INTEGERS)
        choice_of_positions(set_count(set), choice, visit, context);
    else if (form_of(set) == SET_PACKED)
        choice_of_packed(body_of(set), 1, choice, visit, context);
    else
        choice_of_table(body_of(set), choice, visit, context);
}

struct choosing {
    const struct set *set;
    set_taker *take;
    void *context;
};

static bool take_member(void *context, uintptr_t handle)
{
    const struct choosing *choosing = context;
    char text[INTEGER_TEXT_MAX];
    return choosing->take(choosing->context, member_at(choosing->set, handle, text));
}

void set_choose(const struct set *set, struct choice choice, set_taker *take, void *context)
{
    choose_handles(set, choice, take_member, &(struct choosing){set, take, context});
}

static bool keep_handle(void *context, uintptr_t handle)
{
    *(uintptr_t *)context = handle;
    return true;
}

void set_pop(struct set *set, set_visitor *visit, void *context)
{
    uintptr_t handle = 0;
    choose_handles(set, (struct choice){.count = 1}, keep_handle, &handle);
    char text[INTEGER_TEXT_MAX];
    struct bytes member = member_at(set, handle, text);
    visit(context, member);
    if (form_of(set) == SET_TABLE)
        remove_item(body_of(set), keyhash(member), (void *)handle);
    else
        remove_position(set, handle);
}

/* ---- For the keyspace ---- */

static bool is_empty(const union value *value)
{
    return set_count(&value->set) == 0;
}

static union value copy(const union value *value)
{
    const struct set *set = &value->set;
    if (form_of(set) == SET_INTEGERS)
        return (union value){form_make(SET_INTEGERS, integers_copy(body_of(set)))};
    if (form_of(set) == SET_PACKED)
        return (union value){form_make(SET_PACKED, packed_copy(body_of(set)))};
    return (union value){copy_to_table(set)};
}

static bool free_some(union value *value, size_t *budget)
{
    const struct set *set = &value->set;
    if (form_of(set) == SET_INTEGERS)
        integers_free(body_of(set));
    else if (form_of(set) == SET_PACKED)
        packed_free(body_of(set));
    else if (table_clear_some(body_of(set), budget, free_item, NULL))
        memory_free(body_of(set), sizeof(struct table));
    else
        return false;
    *budget -= *budget > 0;
    return true;
}

static const char *encoding(const union value *value)
{
    static const char *const names[] = {"intset", "listpack", "hashtable"};
    return names[form_of(&value->set)];
}

static size_t allocated_bytes(const union value *value, size_t samples)
{
    const struct set *set = &value->set;
    if (form_of(set) == SET_INTEGERS)
        return integers_allocated_bytes(body_of(set));
    if (form_of(set) == SET_PACKED)
        return packed_allocated_bytes(body_of(set));
    return memory_size_class(sizeof(struct table)) + table_allocated_bytes(body_of(set)) +
           table_item_bytes(body_of(set), samples, size_of_item);
}

const struct value_class set_class = {
    .name = "set",
    .is_empty = is_empty,
    .copy = copy,
    .free_some = free_some,
    .encoding = encoding,
    .allocated_bytes = allocated_bytes,
};
