#include "layout.h"

// clang-format off
static const struct layout layouts[] = {
    [RDB_STRING]                = {TYPE_STRING, "s"},

    [RDB_LIST]                  = {TYPE_LIST, "(s)", ELEMENTS_PLAIN},
    [RDB_LIST_ZIPLIST]          = {TYPE_LIST, "s", ELEMENTS_ZIPLIST},
    [RDB_LIST_NODES_1]          = {TYPE_LIST, "(s)", ELEMENTS_ZIPLIST},
    [RDB_LIST_NODES_2]          = {TYPE_LIST, "(ls)", ELEMENTS_LISTPACK},

    [RDB_SET]                   = {TYPE_SET, "(s)", ELEMENTS_PLAIN},
    [RDB_SET_INTSET]            = {TYPE_SET, "s", ELEMENTS_INTSET},
    [RDB_SET_LISTPACK]          = {TYPE_SET, "s", ELEMENTS_LISTPACK},

    [RDB_ZSET_1]                = {TYPE_ZSET, "(st)", ELEMENTS_PLAIN},
    [RDB_ZSET_2]                = {TYPE_ZSET, "(s8)", ELEMENTS_PLAIN},
    [RDB_ZSET_ZIPLIST]          = {TYPE_ZSET, "s", ELEMENTS_ZIPLIST},
    [RDB_ZSET_LISTPACK]         = {TYPE_ZSET, "s", ELEMENTS_LISTPACK},

    [RDB_HASH]                  = {TYPE_HASH, "(ss)", ELEMENTS_PLAIN},
    [RDB_HASH_ZIPMAP]           = {TYPE_HASH, "s", ELEMENTS_ZIPMAP},
    [RDB_HASH_ZIPLIST]          = {TYPE_HASH, "s", ELEMENTS_ZIPLIST},
    [RDB_HASH_LISTPACK]         = {TYPE_HASH, "s", ELEMENTS_LISTPACK},
    [RDB_TIMED_HASH_1]          = {TYPE_HASH, "(lss)", ELEMENTS_PLAIN, DEADLINES_BEFORE},
    [RDB_TIMED_HASH_2]          = {TYPE_HASH, "8(lss)", ELEMENTS_PLAIN, DEADLINES_RELATIVE, true},
    [RDB_TIMED_HASH_LISTPACK_1] = {TYPE_HASH, "s", ELEMENTS_LISTPACK, DEADLINES_AFTER},
    [RDB_TIMED_HASH_LISTPACK_2] = {TYPE_HASH, "8s", ELEMENTS_LISTPACK, DEADLINES_AFTER, true},

    /*                              nodes  counters   groups  pending  consumers */
    [RDB_STREAM_1] = {TYPE_STREAM, "(ss)" "lll"      "(sll"  "(888l)" "(s8(88)))"},
    [RDB_STREAM_2] = {TYPE_STREAM, "(ss)" "llllllll" "(slll" "(888l)" "(s8(88)))"},
    [RDB_STREAM_3] = {TYPE_STREAM, "(ss)" "llllllll" "(slll" "(888l)" "(s88(88)))"},
};
// clang-format on

const struct layout *layout_find(unsigned type_byte, bool is_valkey)
{
    static const struct layout valkey_hash = {TYPE_HASH, "(ss8)", ELEMENTS_PLAIN, DEADLINES_VALKEY};
    if (is_valkey && type_byte >= RDB_TYPE_FORK)
        return type_byte == RDB_VALKEY_TIMED_HASH ? &valkey_hash : NULL;
    return type_byte < COUNT_OF(layouts) && layouts[type_byte].shape ? &layouts[type_byte] : NULL;
}

enum { MODULE_NAME_LETTERS = 9 };

/* A module type's ID is its name, in six bits a letter, and then ten bits of version. */
static const char *module_name(uint64_t id, char name[MODULE_NAME_LETTERS + 1])
{
    static const char letters[] =
        "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    for (int i = 0; i < MODULE_NAME_LETTERS; i++, id <<= 6)
        name[i] = letters[id >> 58];
    name[MODULE_NAME_LETTERS] = '\0';
    return name;
}

bool layout_refuse(unsigned first_byte, struct cursor *rest, bool has_name, uint64_t offset,
                   struct rdb_error *error)
{
    bool is_module_value = first_byte == RDB_MODULE_1 || first_byte == RDB_MODULE_2;
    if (is_module_value || first_byte == RDB_MODULE_AUXILIARY) {
        if (is_module_value && has_name)
            cursor_skip_string(rest);
        uint64_t id = cursor_length(rest);
        if (rest->problem)
            return false;
        error_set(error, offset, "data of the module type '%s', and modules are not supported",
                  module_name(id, (char[MODULE_NAME_LETTERS + 1]){0}));
    } else if (first_byte == RDB_DRAFT_FUNCTION) {
        error_set(error, offset, "a function in the format of Redis 7.0's release candidates");
    } else {
        error_set(error, offset, "unknown type %u", first_byte);
    }
    error->is_unsupported = true;
    return true;
}
