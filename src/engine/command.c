#include "skerry/engine/command.h"

#include <ctype.h>

#include "skerry/base/buffer.h"
#include "skerry/base/number.h"

enum { INDEX_BITS = 11, INDEX_SIZE = 1 << INDEX_BITS };

struct new_name {
    struct buffer name; /* lower case */
    struct command_entry *entry;
};

struct command_table {
    VECTOR(struct new_name) new_names;
    VECTOR(struct command_entry *) entries;
    unsigned last_number;
    /* Open addressing. `folded` settles most names without a look at the entry. */
    struct {
        uint64_t folded;
        const struct command_entry *entry;
    } index[INDEX_SIZE];
};

/* A name's first seven bytes in lower case, below its size: all of a short name. */
static ALWAYS_INLINE uint64_t fold(struct bytes name)
{
    /* Two or three loads that may overlap take the place of a loop. */
    const unsigned char *text = (const unsigned char *)name.data;
    size_t size = MIN(name.size, 7);
    uint64_t word = 0;
    if (size >= 4) {
        uint32_t first, last;
        memcpy(&first, text, sizeof first);
        memcpy(&last, text + size - 4, sizeof last);
        word = first | (uint64_t)last << 8 * (size - 4);
    } else if (size > 0) {
        word = text[0] | (uint64_t)text[size / 2] << 8 * (size / 2) |
               (uint64_t)text[size - 1] << 8 * (size - 1);
    }

    /* Adding to each byte's low seven bits carries into its top bit from 'A' on, and past 'Z'. */
    const uint64_t each = 0x0101010101010101, low_bits = word & 0x7f * each;
    uint64_t capitals =
        (low_bits + (0x80 - 'A') * each) & ~(low_bits + (0x7f - 'Z') * each) & ~word;
    return word | (capitals & 0x80 * each) >> 2 | (uint64_t)MIN(name.size, UINT8_MAX) << 56;
}

static size_t home_of(uint64_t folded)
{
    return folded * 0x9e3779b97f4a7c15 >> (64 - INDEX_BITS);
}

const struct command_entry *command_table_find(const struct command_table *table, struct bytes name)
{
    uint64_t folded = fold(name);
    for (size_t i = home_of(folded); table->index[i].entry; i = (i + 1) % INDEX_SIZE)
        if (table->index[i].folded == folded &&
            (name.size <= 7 || bytes_is(name, table->index[i].entry->row.name)))
            return table->index[i].entry;
    return NULL;
}

const struct command_entry *command_table_find_renamed(const struct command_table *table,
                                                       struct bytes name)
{
    for (size_t i = 0; i < table->new_names.count; i++)
        if (name.size > 0 && bytes_is(name, table->new_names.items[i].name.data))
            return table->new_names.items[i].entry;
    const struct command_entry *entry = command_table_find(table, name);
    return entry && !entry->is_renamed ? entry : NULL;
}

bool command_table_rename(struct command_table *table, struct bytes name, struct bytes new_name)
{
    struct command_entry *entry = (struct command_entry *)command_table_find_renamed(table, name);
    if (!entry || command_table_find_renamed(table, new_name))
        return false;
    for (size_t i = 0; i < table->new_names.count; i++)
        if (table->new_names.items[i].entry == entry)
            table->new_names.items[i].name.data[0] = '\0';

    struct new_name added = {.entry = entry};
    for (size_t i = 0; i < new_name.size; i++)
        buffer_append_byte(&added.name, ascii_lower(new_name.data[i]));
    buffer_text(&added.name);
    *VECTOR_PUSH(&table->new_names) = added;
    entry->is_renamed = true;
    for (size_t i = 0; i < entry->child_count; i++)
        entry->children[i].is_renamed = true;
    return true;
}

const struct command_entry *command_find_child(const struct command_entry *parent,
                                               struct bytes name)
{
    for (size_t i = 0; i < parent->child_count; i++)
        if (bytes_is(name, parent->children[i].row.name))
            return &parent->children[i];
    return NULL;
}

const struct command_entry *command_table_find_full(const struct command_table *table,
                                                    struct bytes name)
{
    const char *bar = memchr(name.data, '|', name.size);
    if (!bar)
        return command_table_find(table, name);
    size_t size = (size_t)(bar - name.data);
    const struct command_entry *parent = command_table_find(table, (struct bytes){name.data, size});
    return parent ? command_find_child(parent, (struct bytes){bar + 1, name.size - size - 1})
                  : NULL;
}

/* The full name and the capitals share one block. */
static size_t names_size(const struct command_entry *entry)
{
    return entry->name.size + 1 + strlen(entry->row.name) + 1;
}

static void name_entry(struct command_entry *entry)
{
    const struct command_entry *parent = entry->parent;
    size_t own_size = strlen(entry->row.name);
    size_t prefix_size = parent ? parent->name.size + 1 : 0;
    entry->name.size = prefix_size + own_size;

    char *text = memory_alloc(names_size(entry));
    char *capitals = text + entry->name.size + 1;
    if (parent) {
        memcpy(text, parent->name.data, parent->name.size);
        text[parent->name.size] = '|';
    }
    for (size_t i = 0; i <= own_size; i++) {
        text[prefix_size + i] = entry->row.name[i];
        capitals[i] = (char)toupper((unsigned char)entry->row.name[i]);
    }
    entry->name.data = text;
    entry->capitals = capitals;
}

static bool has_one_plain_key(const struct command *row)
{
    uint32_t routing =
        BLOCKS | ALL_SHARDS | USES_SESSION | USES_WATCHES | USES_SUBSCRIPTIONS | ANY_SHARD;
    return row->keys[0].first == 1 && row->keys[0].last == 1 && !row->keys[1].first &&
           !row->find_keys && !(row->flags & routing) && !command_accepts(row, 1);
}

static struct command_entry *ensure_entry(struct command_table *table, struct command_entry wanted)
{
    for (size_t i = 0; i < table->entries.count; i++) {
        struct command_entry *entry = table->entries.items[i];
        if (strcmp(entry->row.name, wanted.row.name) == 0) {
            INVARIANT(entry->row.subcommands && wanted.row.subcommands);
            return entry;
        }
    }
    INVARIANT(table->entries.count < INDEX_SIZE / 2);
    struct command_entry *entry = memory_alloc(sizeof *entry);
    *entry = wanted;
    entry->number = ++table->last_number;
    entry->has_one_plain_key = has_one_plain_key(&entry->row);
    entry->has_collection_keys =
        entry->family->categories & (ACL_SET | ACL_SORTEDSET | ACL_LIST | ACL_HASH | ACL_STREAM);
    entry->is_brief = entry->has_one_plain_key && (entry->family->categories & ACL_STRING) &&
                      (entry->row.flags & (READS | FAST)) == (READS | FAST);
    name_entry(entry);
    *VECTOR_PUSH(&table->entries) = entry;

    size_t i = home_of(fold(entry->name));
    while (table->index[i].entry)
        i = (i + 1) % INDEX_SIZE;
    table->index[i].folded = fold(entry->name);
    table->index[i].entry = entry;
    return entry;
}

static void add_child(struct command_entry *parent, struct command_entry child)
{
    INVARIANT(!command_find_child(parent, bytes_of(child.row.name)));
    child.parent = parent;
    name_entry(&child);
    size_t size = parent->child_count * sizeof child;
    parent->children = memory_resize(parent->children, size, size + sizeof child);
    parent->children[parent->child_count++] = child;
}

void command_table_add(struct command_table *table, const struct command_family *family,
                       void *context)
{
    for (const struct command *row = family->commands; row->name; row++) {
        struct command_entry made = {.row = *row, .family = family, .context = context};
        struct command_entry *entry = ensure_entry(table, made);
        for (const struct command *child = row->subcommands; child && child->name; child++) {
            made.row = *child;
            made.number = ++table->last_number;
            add_child(entry, made);
        }
    }
}

struct command_table *command_table_create(void)
{
    return memory_alloc_zeroed(sizeof(struct command_table));
}

static void free_names(const struct command_entry *entry)
{
    memory_free((char *)entry->name.data, names_size(entry));
}

void command_table_destroy(struct command_table *table)
{
    for (size_t i = 0; i < table->entries.count; i++) {
        struct command_entry *entry = table->entries.items[i];
        for (size_t child = 0; child < entry->child_count; child++)
            free_names(&entry->children[child]);
        memory_free(entry->children, entry->child_count * sizeof *entry);
        free_names(entry);
        memory_free(entry, sizeof *entry);
    }
    for (size_t i = 0; i < table->new_names.count; i++)
        buffer_free(&table->new_names.items[i].name);
    VECTOR_FREE(&table->new_names);
    VECTOR_FREE(&table->entries);
    memory_free(table, sizeof *table);
}

size_t command_table_last_number(const struct command_table *table)
{
    return table->last_number;
}

size_t command_table_count(const struct command_table *table)
{
    return table->entries.count;
}

const struct command_entry *command_table_at(const struct command_table *table, size_t index)
{
    return table->entries.items[index];
}

const struct command_entry *command_table_next(const struct command_table *table,
                                               struct command_cursor *cursor)
{
    if (cursor->index == table->entries.count)
        return NULL;
    const struct command_entry *parent = table->entries.items[cursor->index];
    if (cursor->child < parent->child_count)
        return &parent->children[cursor->child++];
    *cursor = (struct command_cursor){cursor->index + 1};
    return parent;
}

static void find_spec_keys(const struct key_spec *spec, const struct bytes *args, size_t arg_count,
                           key_position_list *found)
{
    int64_t first = (int64_t)spec->first, step = (int64_t)spec->step, end = (int64_t)arg_count;
    int64_t last = spec->last < 0 ? end + spec->last : spec->last;
    if (step == 0) {
        int64_t count;
        if (first >= end || !number_parse_integer(args[first], &count) || count < 1 ||
            count >= end - first)
            return;
        last = first++ + count;
        step = 1;
    }
    for (int64_t index = first; index <= last && index < end; index += step)
        *VECTOR_PUSH(found) = (struct key_position){(uint32_t)index, spec->use};
}

void command_find_keys(const struct command *row, const struct bytes *args, size_t arg_count,
                       key_position_list *found)
{
    size_t first = found->count;
    for (size_t i = 0; i < COUNT_OF(row->keys) && row->keys[i].first; i++)
        find_spec_keys(&row->keys[i], args, arg_count, found);
    if (row->find_key_use)
        found->items[first].use = row->find_key_use(args, arg_count);
    if (row->find_keys)
        row->find_keys(args, arg_count, found);
}

bool command_all_secret(const struct bytes *args, size_t index)
{
    (void)args, (void)index;
    return true;
}

struct bytes command_shown_argument(const struct command_entry *command, const struct bytes *args,
                                    size_t index)
{
    bool is_name = index < (command->parent ? 2U : 1U);
    if (!is_name && command->row.is_secret && command->row.is_secret(args, index))
        return BYTES("(redacted)");
    return args[index];
}
