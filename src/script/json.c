/* cjson, from the lua-cjson library. Its buffers are outside Lua's heap and have 32-bit sizes, so
 * each value is measured before it is encoded. */
#include "internal.h"

int luaopen_cjson(lua_State *lua);

enum {
    /* Escapes can make the text six times as long, and that must stay below 1 GB. */
    MAX_ENCODED_BYTES = 160 * 1024 * 1024,
    MAX_DEPTH = 1000,
    SCALAR_BYTES = 4,
    HOLE_BYTES = sizeof "null",
};

/* The upvalues of `encode`: the library's own functions. */
enum { OWN_ENCODE = 1, OWN_SPARSE_SETTINGS };

struct measurement {
    lua_State *lua;
    double bytes; /* about as many as the text will have, before escapes */
    unsigned depth;
};

/* Whether it would write an array with these holes out in full. */
static bool fills_holes(lua_State *lua, double last_index, double count)
{
    lua_pushvalue(lua, lua_upvalueindex(OWN_SPARSE_SETTINGS));
    lua_call(lua, 0, 3);
    double ratio = lua_tonumber(lua, -2), safe = lua_tonumber(lua, -1);
    lua_pop(lua, 3);
    return ratio == 0 || last_index <= safe || last_index <= ratio * count;
}

static void measure(struct measurement *measurement, int index);

static void measure_table(struct measurement *measurement, int table)
{
    lua_State *lua = measurement->lua;
    if (++measurement->depth > MAX_DEPTH)
        luaL_error(lua, "Cannot serialise, excessive nesting (%d)", MAX_DEPTH + 1);
    luaL_checkstack(lua, 5, NULL);
    double count = 0, last_index = 0;
    for (lua_pushnil(lua); lua_next(lua, table); lua_pop(lua, 1)) {
        count++;
        if (lua_type(lua, -2) == LUA_TNUMBER && lua_tonumber(lua, -2) > last_index)
            last_index = lua_tonumber(lua, -2);
        else if (lua_type(lua, -2) == LUA_TSTRING)
            measurement->bytes += (double)lua_objlen(lua, -2);
        measure(measurement, lua_gettop(lua));
    }
    /* It counts indexes in an int. */
    last_index = MIN(last_index, INT32_MAX);
    if (last_index > count && fills_holes(lua, last_index, count))
        measurement->bytes += (last_index - count) * HOLE_BYTES;
    measurement->depth--;
}

static void measure(struct measurement *measurement, int index)
{
    lua_State *lua = measurement->lua;
    int type = lua_type(lua, index);
    measurement->bytes += SCALAR_BYTES;
    if (type == LUA_TSTRING)
        measurement->bytes += (double)lua_objlen(lua, index);
    else if (type == LUA_TTABLE)
        measure_table(measurement, index);
    if (measurement->bytes > MAX_ENCODED_BYTES)
        luaL_error(lua, "Cannot serialise, the JSON would be too large");
    interpreter_check_size(lua, (size_t)measurement->bytes);
}

static int encode(lua_State *lua)
{
    luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
    measure(&(struct measurement){lua}, 1);
    lua_pushvalue(lua, lua_upvalueindex(OWN_ENCODE));
    lua_insert(lua, 1);
    lua_call(lua, 1, 1);
    return 1;
}

int json_open(lua_State *lua)
{
    lua_pushcfunction(lua, luaopen_cjson);
    lua_call(lua, 0, 1);
    lua_getfield(lua, -1, "encode_keep_buffer");
    lua_pushboolean(lua, false);
    lua_call(lua, 1, 0);

    lua_getfield(lua, -1, "encode");
    lua_getfield(lua, -2, "encode_sparse_array");
    lua_pushcclosure(lua, encode, OWN_SPARSE_SETTINGS);
    lua_setfield(lua, -2, "encode");
    lua_pushcfunction(lua, json_open);
    lua_setfield(lua, -2, "new");
    return 1;
}
