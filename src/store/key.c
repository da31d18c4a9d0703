#include "skerry/store/key.h"

#include "entry_internal.h"
#include "skerry/base/number.h"

/* Redis calls a string up to this size "embstr". */
enum { EMBEDDED_STRING_MAX = 44 };

/* ---- Entries ---- */

static bool fits_inline(struct bytes name, size_t string_size)
{
    return string_size <= ENTRY_INLINE_MAX && name.size <= UINT16_MAX;
}

static char *inline_string(struct entry *entry)
{
    return (char *)&entry->words[entry->has_deadline] + entry->inline_key_size;
}

static void store_deadline(struct entry *entry, int64_t deadline_ms)
{
    if (entry->has_deadline)
        entry->words[!entry->is_inline].form.word = (uintptr_t)deadline_ms;
}

/* `header` gives the layout. The caller fills in the value. */
static struct entry *entry_create(struct entry header, struct bytes name, int64_t deadline_ms)
{
    header.has_deadline = deadline_ms != NO_DEADLINE;
    size_t word_count = (size_t)!header.is_inline + header.has_deadline;
    size_t string_size = header.is_inline ? header.inline_string_size : 0;
    struct entry *entry =
        memory_alloc(sizeof *entry + word_count * sizeof(union value) + name.size + string_size);
    *entry = header;
    store_deadline(entry, deadline_ms);
    memcpy(&entry->words[word_count], name.data, name.size);
    return entry;
}

/* `start` fills the front of the string. */
static struct entry *inline_entry(struct bytes name, struct bytes start, size_t size,
                                  int64_t deadline_ms)
{
    struct entry header = {.type = TYPE_STRING, .is_inline = true};
    header.inline_key_size = (uint16_t)name.size;
    header.inline_string_size = (uint16_t)size;
    struct entry *entry = entry_create(header, name, deadline_ms);
    memcpy(inline_string(entry), start.data, MIN(start.size, size));
    return entry;
}

static struct entry *value_entry(struct bytes name, enum value_type type, union value value,
                                 int64_t deadline_ms)
{
    INVARIANT(name.size <= UINT32_MAX);
    struct entry header = {.type = type & 7, .key_size = (uint32_t)name.size};
    struct entry *entry = entry_create(header, name, deadline_ms);
    entry->words[0] = value;
    return entry;
}

static struct entry *string_entry(struct bytes name, struct bytes string, int64_t deadline_ms)
{
    if (fits_inline(name, string.size))
        return inline_entry(name, string, string.size, deadline_ms);
    return value_entry(name, TYPE_STRING, (union value){.string = blob_lasting_copy_of(string)},
                       deadline_ms);
}

/* An entry with another name or deadline. It shares a value that is not inline with `source`. */
static struct entry *entry_like(const struct entry *source, struct bytes name, int64_t deadline_ms)
{
    struct entry *entry = source->is_inline
                              ? string_entry(name, entry_string(source), deadline_ms)
                              : value_entry(name, source->type, source->words[0], deadline_ms);
    entry->is_edited = source->is_edited;
    return entry;
}

/* ---- The database's table and counts ---- */

static void note_deadline(struct key *key, int64_t deadline_ms)
{
    struct shard *shard = key->database->shard;
    table_note_due(&key->database->keys, key->hash, key->entry, due_after(deadline_ms));
    shard->expiry_due_ms = MIN(shard->expiry_due_ms, due_after(deadline_ms));
}

void key_note_field_deadlines(struct key *key)
{
    struct entry *entry = key->entry;
    int64_t deadline_ms = value_classes[entry->type]->next_deadline_ms(key_value(key));
    key->database->keys_with_field_deadlines -= entry->has_field_deadlines;
    entry->has_field_deadlines = deadline_ms != NO_DEADLINE;
    key->database->keys_with_field_deadlines += entry->has_field_deadlines;
    deadline_ms = MIN(deadline_ms, entry_deadline_ms(entry));
    if (deadline_ms != NO_DEADLINE)
        note_deadline(key, deadline_ms);
}

static void count_out(struct database *database, const struct entry *entry)
{
    database->departures++;
    database->keys_with_field_deadlines -= entry->has_field_deadlines;
    if (entry->has_deadline) {
        database->keys_with_deadline--;
        database->deadline_sum_ms -= entry_deadline_ms(entry);
    }
}

/* Makes `entry` the key's, and returns the entry that it had, if any, for the caller to free. */
static struct entry *install(struct key *key, struct entry *entry)
{
    struct database *database = key->database;
    struct entry *old = key->entry;
    key->entry = entry;
    entry->snapshot_mark = old ? old->snapshot_mark : database->shard->walk.mark;
    if (old) {
        entry->usage = old->usage;
        count_out(database, old);
        table_replace(&database->keys, key->hash, old, entry);
    } else {
        key->is_new = true;
        if (UNLIKELY(database->keys.count == 0))
            database_note_use(database);
        table_insert(&database->keys, key->hash, entry);
    }
    if (entry->has_deadline) {
        database->keys_with_deadline++;
        database->deadline_sum_ms += entry_deadline_ms(entry);
        note_deadline(key, entry_deadline_ms(entry));
    }
    return old;
}

static void replace(struct key *key, struct entry *entry)
{
    struct entry *old = install(key, entry);
    if (old)
        entry_discard(key->database->shard, old);
}

/* Returns the key's entry for the caller to free. */
static struct entry *uninstall(struct key *key)
{
    struct entry *old = key->entry;
    count_out(key->database, old);
    table_remove(&key->database->keys, key->hash, old);
    key->entry = NULL;
    return old;
}

/* ---- Readers ---- */

const char *key_encoding(const struct key *key)
{
    if (!key->entry->is_inline)
        return value_classes[key_type(key)]->encoding(key_value(key));
    struct bytes string = key_string(key);
    int64_t number;
    if (key->entry->is_edited || string.size > EMBEDDED_STRING_MAX)
        return "raw";
    return number_parse_integer(string, &number) ? "int" : "embstr";
}

size_t key_allocated_bytes(const struct key *key, size_t samples)
{
    size_t bytes = memory_size_class(entry_size(key->entry)) + sizeof(struct bucket) / BUCKET_SLOTS;
    if (!key->entry->is_inline)
        bytes += value_classes[key_type(key)]->allocated_bytes(key_value(key), samples);
    return bytes;
}

/* ---- Writers ---- */

/* For an entry that has a deadline, or no room for one. */
static void move_deadline(struct key *key, int64_t deadline_ms)
{
    if (!key->entry->has_deadline)
        return;
    int64_t old_deadline_ms = entry_deadline_ms(key->entry);
    store_deadline(key->entry, deadline_ms);
    key->database->deadline_sum_ms += (__int128)deadline_ms - old_deadline_ms;
    if (deadline_ms < old_deadline_ms)
        note_deadline(key, deadline_ms);
}

void key_set_deadline(struct key *key, int64_t deadline_ms)
{
    if (key->entry->has_deadline == (deadline_ms != NO_DEADLINE)) {
        move_deadline(key, deadline_ms);
        return;
    }
    struct entry *old = install(key, entry_like(key->entry, key->name, deadline_ms));
    memory_free(old, entry_size(old));
}

/* Changes an inline string's size without moving it, if its allocation has the room. */
static bool resize_in_place(struct entry *entry, size_t size)
{
    if (size == entry->inline_string_size)
        return true;
    size_t old_total = entry_size(entry);
    size_t new_total = old_total - entry->inline_string_size + size;
    if (size > ENTRY_INLINE_MAX || memory_size_class(old_total) != memory_size_class(new_total))
        return false;
    entry->inline_string_size = (uint16_t)size;
    return true;
}

/* Returns where a string of this size can be written over the entry's own, or NULL. */
static char *reuse_string(struct entry *entry, size_t size)
{
    if (entry->is_inline)
        return resize_in_place(entry, size) ? inline_string(entry) : NULL;
    if (entry->type != TYPE_STRING)
        return NULL;
    struct blob *blob = entry->words[0].string;
    return blob->size == size && !blob_is_shared(blob) ? blob->data : NULL;
}

void key_set_string(struct key *key, struct bytes string, int64_t deadline_ms)
{
    struct entry *entry = key->entry;
    char *room = entry && entry->has_deadline == (deadline_ms != NO_DEADLINE)
                     ? reuse_string(entry, string.size)
                     : NULL;
    if (!room) {
        replace(key, string_entry(key->name, string, deadline_ms));
        return;
    }
    memcpy(room, string.data, string.size);
    entry->is_edited = false;
    move_deadline(key, deadline_ms);
}

/* Leaves the bytes past the old size unset. */
static char *resize_string(struct key *key, size_t size)
{
    if (!key->entry || (key->entry->is_inline && !resize_in_place(key->entry, size))) {
        struct bytes old = key_string(key);
        int64_t deadline_ms = key_deadline_ms(key);
        replace(key, fits_inline(key->name, size)
                         ? inline_entry(key->name, old, size, deadline_ms)
                         : value_entry(key->name, TYPE_STRING,
                                       (union value){.string = blob_copy_of(old)}, deadline_ms));
    }
    if (key->entry->is_inline)
        return inline_string(key->entry);
    struct blob **blob = &key_value(key)->string;
    *blob = blob_make_writable(*blob, size);
    (*blob)->size = size;
    return (*blob)->data;
}

char *key_edit_string(struct key *key, size_t size)
{
    size_t old_size = key_string(key).size;
    char *string = resize_string(key, size);
    if (size > old_size)
        memset(string + old_size, 0, size - old_size);
    key->entry->is_edited = true;
    return string;
}

void key_set_value(struct key *key, enum value_type type, union value value)
{
    replace(key, value_entry(key->name, type, value, NO_DEADLINE));
}

void key_remove(struct key *key)
{
    entry_discard(key->database->shard, uninstall(key));
}

void key_move(struct key *target, struct key *source)
{
    struct entry *old = uninstall(source);
    replace(target, entry_like(old, target->name, entry_deadline_ms(old)));
    target->entry->usage = old->usage;
    memory_free(old, entry_size(old));
}

void key_copy(struct key *target, const struct key *source)
{
    struct entry *copy = entry_like(source->entry, target->name, key_deadline_ms(source));
    if (!source->entry->is_inline)
        copy->words[0] = value_classes[copy->type]->copy(key_value(source));
    replace(target, copy);
}
