/* cmsgpack: Lua values to MessagePack and back. */
#include <math.h>

#include "internal.h"

enum {
    MAX_PACKED_DEPTH = 16, /* a deeper table is packed as nil */
    MAX_UNPACKED_DEPTH = 1000,
};

/* Each type's first byte. Those of a family follow each other, as their sizes double. */
enum {
    FIXED_MAP = 0x80,
    FIXED_ARRAY = 0x90,
    FIXED_STRING = 0xa0,
    NIL = 0xc0,
    FALSE = 0xc2,
    TRUE = 0xc3,
    FLOAT = 0xca,
    DOUBLE = 0xcb,
    UNSIGNED_8 = 0xcc,
    SIGNED_8 = 0xd0,
    SIGNED_64 = 0xd3,
    STRING_8 = 0xd9,
    ARRAY_16 = 0xdc,
    MAP_16 = 0xde,
    FIXED_NEGATIVE = 0xe0,
};

/* ---- Packing, into the scratch buffer ---- */

static void put(lua_State *lua, unsigned type, uint64_t payload, size_t payload_size)
{
    char *at = interpreter_extend_scratch(lua, 1 + payload_size);
    at[0] = (char)type;
    for (size_t i = payload_size; i > 0; i--, payload >>= 8)
        at[i] = (char)payload;
}

/* In the first member of a family that has room for `magnitude`. */
static void put_shortest(lua_State *lua, unsigned type, size_t size, uint64_t payload,
                         uint64_t magnitude)
{
    for (; size < sizeof magnitude && magnitude >> 8 * size; size *= 2)
        type++;
    put(lua, type, payload, size);
}

static void pack_integer(lua_State *lua, int64_t integer)
{
    uint64_t bits = (uint64_t)integer;
    if (integer >= (int8_t)FIXED_NEGATIVE && integer < FIXED_MAP)
        put(lua, (uint8_t)bits, 0, 0);
    else if (integer > 0)
        put_shortest(lua, UNSIGNED_8, 1, bits, bits);
    else
        put_shortest(lua, SIGNED_8, 1, bits, ~bits << 1);
}

static void pack_number(lua_State *lua, double number)
{
    union real value = {.narrow = (float)number};
    if ((double)truncate_number(number) == number) {
        pack_integer(lua, truncate_number(number));
    } else if ((double)value.narrow == number) {
        put(lua, FLOAT, value.narrow_bits, sizeof(float));
    } else {
        value.wide = number;
        put(lua, DOUBLE, value.wide_bits, sizeof(double));
    }
}

static void pack_string(lua_State *lua, struct bytes text)
{
    if (text.size < NIL - FIXED_STRING)
        put(lua, FIXED_STRING + (unsigned)text.size, 0, 0);
    else
        put_shortest(lua, STRING_8, 1, text.size, text.size);
    memcpy(interpreter_extend_scratch(lua, text.size), text.data, text.size);
}

/* Counts the table on top, and returns whether its keys are 1 to that count. */
static bool count_array(lua_State *lua, size_t *count)
{
    double last_index = 0;
    *count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1), ++*count) {
        double index = lua_type(lua, -2) == LUA_TNUMBER ? lua_tonumber(lua, -2) : 0;
        last_index = index >= 1 && floor(index) == index ? MAX(last_index, index) : INFINITY;
    }
    return last_index == (double)*count;
}

static void pack_value(lua_State *lua, unsigned depth);

static void pack_table(lua_State *lua, unsigned depth)
{
    luaL_checkstack(lua, 3, NULL);
    size_t count;
    bool is_array = count_array(lua, &count);
    if (count < FIXED_ARRAY - FIXED_MAP)
        put(lua, (is_array ? FIXED_ARRAY : FIXED_MAP) + (unsigned)count, 0, 0);
    else
        put_shortest(lua, is_array ? ARRAY_16 : MAP_16, 2, count, count);

    if (is_array) {
        for (int i = 1; i <= (int)count; i++) {
            lua_rawgeti(lua, -1, i);
            pack_value(lua, depth + 1);
        }
        return;
    }
    for (lua_pushnil(lua); lua_next(lua, -2);) {
        lua_pushvalue(lua, -2);
        pack_value(lua, depth + 1);
        pack_value(lua, depth + 1);
    }
}

/* Pops it. */
static void pack_value(lua_State *lua, unsigned depth)
{
    int type = lua_type(lua, -1);
    if (type == LUA_TSTRING)
        pack_string(lua, bytes_at(lua, -1));
    else if (type == LUA_TNUMBER)
        pack_number(lua, lua_tonumber(lua, -1));
    else if (type == LUA_TBOOLEAN)
        put(lua, lua_toboolean(lua, -1) ? TRUE : FALSE, 0, 0);
    else if (type == LUA_TTABLE && depth < MAX_PACKED_DEPTH)
        pack_table(lua, depth);
    else
        put(lua, NIL, 0, 0);
    lua_pop(lua, 1);
}

static int pack(lua_State *lua)
{
    int count = lua_gettop(lua);
    luaL_argcheck(lua, count > 0, 0, "MessagePack pack needs input.");
    struct buffer *packed = &scripts_of(lua)->scratch;
    packed->size = 0;
    for (int i = 1; i <= count; i++) {
        lua_pushvalue(lua, i);
        pack_value(lua, 0);
    }
    push_bytes(lua, buffer_bytes(packed));
    return 1;
}

/* ---- Unpacking ---- */

struct unpacker {
    lua_State *lua;
    struct bytes rest;
    unsigned depth;
};

static void require(struct unpacker *unpacker, uint64_t size)
{
    if (size > unpacker->rest.size)
        luaL_error(unpacker->lua, "Missing bytes in input.");
}

static struct bytes take(struct unpacker *unpacker, size_t size)
{
    require(unpacker, size);
    struct bytes taken = {unpacker->rest.data, size};
    unpacker->rest = (struct bytes){taken.data + size, unpacker->rest.size - size};
    return taken;
}

/* Big-endian, of 2 to the `order` bytes. */
static uint64_t take_unsigned(struct unpacker *unpacker, unsigned order)
{
    struct bytes digits = take(unpacker, (size_t)1 << order);
    uint64_t number = 0;
    for (size_t i = 0; i < digits.size; i++)
        number = number << 8 | (unsigned char)digits.data[i];
    return number;
}

static double take_number(struct unpacker *unpacker, unsigned type)
{
    union real value;
    if (type == FLOAT) {
        value.narrow_bits = (uint32_t)take_unsigned(unpacker, 2);
        return value.narrow;
    }
    if (type == DOUBLE) {
        value.wide_bits = take_unsigned(unpacker, 3);
        return value.wide;
    }
    if (type < SIGNED_8)
        return (double)take_unsigned(unpacker, type - UNSIGNED_8);
    unsigned order = type - SIGNED_8, spare_bits = 64 - (8U << order);
    return (double)((int64_t)(take_unsigned(unpacker, order) << spare_bits) >> spare_bits);
}

static void unpack_value(struct unpacker *unpacker);

static void unpack_table(struct unpacker *unpacker, uint64_t count, bool is_array)
{
    lua_State *lua = unpacker->lua;
    if (++unpacker->depth > MAX_UNPACKED_DEPTH)
        luaL_error(lua, "Too deeply nested input.");
    require(unpacker, count);
    lua_createtable(lua, is_array ? (int)count : 0, is_array ? 0 : (int)count);
    for (int i = 1; i <= (int)count; i++) {
        unpack_value(unpacker);
        if (is_array) {
            lua_rawseti(lua, -2, i);
        } else {
            unpack_value(unpacker);
            lua_rawset(lua, -3);
        }
    }
    unpacker->depth--;
}

static void unpack_value(struct unpacker *unpacker)
{
    lua_State *lua = unpacker->lua;
    luaL_checkstack(lua, 2, "too many return values at once; use unpack_one or unpack_limit");
    unsigned type = (unsigned)take_unsigned(unpacker, 0);
    if (type < FIXED_MAP || type >= FIXED_NEGATIVE)
        lua_pushnumber(lua, (int8_t)type);
    else if (type < FIXED_ARRAY)
        unpack_table(unpacker, type - FIXED_MAP, false);
    else if (type < FIXED_STRING)
        unpack_table(unpacker, type - FIXED_ARRAY, true);
    else if (type < NIL)
        push_bytes(lua, take(unpacker, type - FIXED_STRING));
    else if (type == NIL)
        lua_pushnil(lua);
    else if (type == FALSE || type == TRUE)
        lua_pushboolean(lua, type == TRUE);
    else if (type >= FLOAT && type <= SIGNED_64)
        lua_pushnumber(lua, take_number(unpacker, type));
    else if (type >= MAP_16)
        unpack_table(unpacker, take_unsigned(unpacker, 1 + type - MAP_16), false);
    else if (type >= ARRAY_16)
        unpack_table(unpacker, take_unsigned(unpacker, 1 + type - ARRAY_16), true);
    else if (type >= STRING_8)
        push_bytes(lua, take(unpacker, take_unsigned(unpacker, type - STRING_8)));
    else
        luaL_error(lua, "Bad data format in input.");
}

/* Returns the values after the offset of the rest, or -1 if there is none. With no limit and no
 * offset it returns all values, and only them. */
static int unpack_some(lua_State *lua, int limit, int offset)
{
    struct bytes input = require_bytes(lua, 1);
    if (offset < 0 || limit < 0)
        return luaL_error(lua, "Invalid request to unpack with offset of %d and limit of %d.",
                          offset, limit);
    if ((size_t)offset > input.size)
        return luaL_error(lua, "Start offset %d greater than input length %d.", offset,
                          (int)input.size);
    bool takes_all = limit == 0 && offset == 0;
    struct unpacker unpacker = {lua, {input.data + offset, input.size - (size_t)offset}};
    lua_settop(lua, 1);
    int count = 0;
    for (; unpacker.rest.size > 0 && (takes_all || count < limit); count++)
        unpack_value(&unpacker);
    if (takes_all)
        return count;
    lua_pushinteger(lua, unpacker.rest.size > 0 ? unpacker.rest.data - input.data : -1);
    lua_insert(lua, 2);
    return count + 1;
}

static int unpack(lua_State *lua)
{
    return unpack_some(lua, 0, 0);
}

static int unpack_one(lua_State *lua)
{
    return unpack_some(lua, 1, luaL_optint(lua, 2, 0));
}

static int unpack_limit(lua_State *lua)
{
    return unpack_some(lua, luaL_checkint(lua, 2), luaL_optint(lua, 3, 0));
}

int msgpack_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"pack", pack},
        {"unpack", unpack},
        {"unpack_one", unpack_one},
        {"unpack_limit", unpack_limit},
        {0},
    };
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    return 1;
}
