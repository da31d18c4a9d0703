/* Strings as arrays of bits. */
#include "bitmap.h"

#include "family.h"
#include "skerry/base/number.h"
#include "skerry/types/bitmap.h"
#include "string_range.h"

bool bitmap_parse_offset(struct call *call, struct bytes text, unsigned field_width,
                         uint64_t *offset)
{
    bool counts_fields = field_width > 0 && text.size > 0 && text.data[0] == '#';
    struct bytes digits = {text.data + counts_fields, text.size - counts_fields};
    int64_t number;
    if (!number_parse_integer(digits, &number) || number < 0 ||
        (counts_fields && __builtin_mul_overflow(number, field_width, &number)) ||
        number / 8 >= call_max_string_bytes(call)) {
        reply_error(call->reply, "ERR bit offset is not an integer or out of range");
        return false;
    }
    *offset = (uint64_t)number;
    return true;
}

static void getbit(struct call *call)
{
    uint64_t offset;
    struct key key;
    if (bitmap_parse_offset(call, call->args[2], 0, &offset) &&
        call_open_for_read(call, call->args[1], TYPE_STRING, &key))
        reply_integer(call->reply, bitmap_get(key_string(&key), offset));
}

static void setbit(struct call *call)
{
    uint64_t offset;
    int64_t bit;
    struct key key;
    if (!bitmap_parse_offset(call, call->args[2], 0, &offset) ||
        !call_parse_bounded(call, call->args[3], 0, 1, "ERR bit is not an integer or out of range",
                            &bit) ||
        !call_open_for_write(call, call->args[1], TYPE_STRING, &key))
        return;
    struct bytes string = key_string(&key);
    bool old_bit = bitmap_get(string, offset);
    size_t size = MAX(string.size, bitmap_size_for(offset + 1));
    if (bit != old_bit || size > string.size) {
        char *data = key_edit_string(&key, size);
        if (bit != old_bit)
            bitmap_flip(data, offset);
        call_changed(call, &key, EVENT_STRING, "setbit");
    }
    reply_integer(call->reply, old_bit);
}

/* The `start end [BYTE | BIT]` of BITCOUNT and BITPOS. */
struct selection {
    int64_t start, end;
    unsigned unit_bits;
};

static const struct selection whole_string = {0, -1, 8};

static bool parse_unit(struct call *call, struct bytes text, struct selection *selection)
{
    if (!bytes_is(text, "bit") && !bytes_is(text, "byte")) {
        call_syntax_error(call);
        return false;
    }
    selection->unit_bits = bytes_is(text, "bit") ? 1 : 8;
    return true;
}

static struct bit_range selected_bits(struct selection selection, struct bytes string)
{
    struct index_range units =
        string_range_clamp(selection.start, selection.end, string.size * 8 / selection.unit_bits);
    return (struct bit_range){units.first * selection.unit_bits,
                              (units.first + units.count) * selection.unit_bits};
}

static void bitcount(struct call *call)
{
    if (call->arg_count == 3 || call->arg_count > 5) {
        call_syntax_error(call);
        return;
    }
    struct selection selection = whole_string;
    struct key key;
    if ((call->arg_count > 2 && (!call_parse_integer(call, call->args[2], &selection.start) ||
                                 !call_parse_integer(call, call->args[3], &selection.end))) ||
        (call->arg_count > 4 && !parse_unit(call, call->args[4], &selection)) ||
        !call_open_for_read(call, call->args[1], TYPE_STRING, &key))
        return;
    struct bytes string = key_string(&key);
    uint64_t count = 0;
    if (!string_range_is_reversed(selection.start, selection.end))
        count = bitmap_count(string, selected_bits(selection, string));
    reply_integer(call->reply, (int64_t)count);
}

static bool parse_search(struct call *call, bool *wanted, struct selection *selection)
{
    int64_t bit;
    if (!call_parse_integer(call, call->args[2], &bit))
        return false;
    if (bit != 0 && bit != 1) {
        reply_error(call->reply, "ERR The bit argument must be 1 or 0.");
        return false;
    }
    if (call->arg_count > 6) {
        call_syntax_error(call);
        return false;
    }
    *wanted = bit;
    /* Redis checks the unit before the end. */
    return (call->arg_count <= 3 || call_parse_integer(call, call->args[3], &selection->start)) &&
           (call->arg_count <= 5 || parse_unit(call, call->args[5], selection)) &&
           (call->arg_count <= 4 || call_parse_integer(call, call->args[4], &selection->end));
}

static void bitpos(struct call *call)
{
    bool wanted;
    struct selection selection = whole_string;
    struct key key;
    if (!parse_search(call, &wanted, &selection) ||
        !call_open_for_read(call, call->args[1], TYPE_STRING, &key))
        return;
    if (!key_exists(&key)) {
        reply_integer(call->reply, wanted ? -1 : 0);
        return;
    }
    struct bytes string = key_string(&key);
    struct bit_range range = selected_bits(selection, string);
    uint64_t position = bitmap_find(string, range, wanted);

    /* Without an end, the search goes on into the zeros that follow the string. */
    bool has_end = call->arg_count > 4;
    bool is_found = position < range.end || (!wanted && !has_end && range.first < range.end);
    reply_integer(call->reply, is_found ? (int64_t)position : -1);
}

static bool parse_logic(struct call *call, enum bitmap_logic *logic)
{
    static const char *const names[] = {
        [BITMAP_AND] = "and", [BITMAP_OR] = "or", [BITMAP_XOR] = "xor", [BITMAP_NOT] = "not"};
    for (*logic = 0; *logic < COUNT_OF(names); ++*logic) {
        if (!bytes_is(call->args[1], names[*logic]))
            continue;
        if (*logic != BITMAP_NOT || call->arg_count == 4)
            return true;
        reply_error(call->reply, "ERR BITOP NOT must be called with a single source key.");
        return false;
    }
    call_syntax_error(call);
    return false;
}

/* An empty result removes the target. Returns the result's size. */
static size_t store_combination(struct call *call, enum bitmap_logic logic,
                                const struct bytes *sources, size_t source_count)
{
    size_t size = 0;
    for (size_t i = 0; i < source_count; i++)
        size = MAX(size, sources[i].size);

    struct key target;
    call_open_for_write(call, call->args[2], TYPE_ANY, &target);
    if (size > 0) {
        struct blob *result = blob_create(size);
        result->size = size;
        bitmap_combine(logic, sources, source_count, result->data, size);
        key_set_value(&target, TYPE_STRING, (union value){.string = result});
        call_changed(call, &target, EVENT_STRING, "set");
    } else if (key_exists(&target)) {
        key_remove(&target);
        call_changed(call, &target, EVENT_GENERIC, "del");
    }
    return size;
}

static void bitop(struct call *call)
{
    enum bitmap_logic logic;
    if (!parse_logic(call, &logic))
        return;
    VECTOR(struct bytes) sources = {0};
    for (size_t i = 3; i < call->arg_count; i++) {
        struct key key;
        if (!call_open_for_read(call, call->args[i], TYPE_STRING, &key)) {
            VECTOR_FREE(&sources);
            return;
        }
        *VECTOR_PUSH(&sources) = key_string(&key);
    }
    reply_integer(call->reply,
                  (int64_t)store_combination(call, logic, sources.items, sources.count));
    VECTOR_FREE(&sources);
}

// clang-format off
static const struct command commands[] = {
    {"getbit", getbit, 3, READS | FAST, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.2.0", .syntax = "key offset", .summary = "Reads one bit of a string."},
    {"setbit", setbit, 4, WRITES | GROWS, {KEY_AT(1, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .since = "2.2.0", .syntax = "key offset value",
     .summary = "Writes one bit of a string, and gives back what it was."},
    {"bitcount", bitcount, -2, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.6.0", .syntax = "key [start end [BYTE | BIT]]",
     .summary = "Counts the ones in a string or a part of it."},
    {"bitpos", bitpos, -3, READS, {KEY_AT(1, KEY_RO | KEY_ACCESS)},
     .since = "2.8.7", .syntax = "key bit [start [end [BYTE | BIT]]]",
     .summary = "Finds the first one or zero in a string or a part of it."},
    {"bitop", bitop, -4, WRITES | GROWS,
     {KEY_AT(2, KEY_OW | KEY_UPDATE), KEYS_BETWEEN(3, -1, 1, KEY_RO | KEY_ACCESS)},
     .since = "2.6.0", .syntax = "<AND | OR | XOR | NOT> destkey key [key ...]",
     .summary = "Combines strings bit by bit into another key."},
    {0},
};
// clang-format on

const struct command_family bitmap_family = {"bitmap", ACL_BITMAP, commands};
