/* What a script can see. Only the names listed here are copied from Lua's own libraries.
 *
 * LuaJIT has no read-only tables, so scripts get *views*: empty tables whose metatable reads from
 * the real one and refuses writes. The functions that bypass metatables are replaced by ones that
 * know about views, and nothing leads from a view to the table behind it. */

#include <lualib.h>
#include <stdio.h>

#include "internal.h"
#include "skerry/base/random.h"

/* In the registry. */
#define GLOBALS "sandbox globals"
#define LOADING_GLOBALS "sandbox globals for loading"
#define SHOWN_METATABLE "sandbox metatable"

/* ---- Views ---- */

static int refuse_write(lua_State *lua)
{
    return luaL_error(lua, "Attempt to modify a readonly table");
}

static int refuse_missing(lua_State *lua)
{
    return luaL_error(lua, "Script attempted to access nonexistent global variable '%s'",
                      lua_isstring(lua, 2) ? lua_tostring(lua, 2) : luaL_typename(lua, 2));
}

/* Makes it an error to read a missing field of the table on top. */
static void make_strict(lua_State *lua)
{
    lua_createtable(lua, 0, 1);
    lua_pushcfunction(lua, refuse_missing);
    lua_setfield(lua, -2, "__index");
    lua_setmetatable(lua, -2);
}

/* Pops a table, and makes the empty one below it a view of that. */
static void make_view(lua_State *lua)
{
    lua_createtable(lua, 0, 3);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, "__index");
    lua_pushcfunction(lua, refuse_write);
    lua_setfield(lua, -2, "__newindex");
    lua_getfield(lua, LUA_REGISTRYINDEX, SHOWN_METATABLE);
    lua_setfield(lua, -2, "__metatable");
    lua_setmetatable(lua, -2);
}

static void seal(lua_State *lua)
{
    lua_newtable(lua);
    lua_insert(lua, -2);
    make_view(lua);
}

/* Whether the first argument, which must be a table, is a view. */
static bool is_view(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TTABLE);
    if (LIKELY(!luaL_getmetafield(lua, 1, "__newindex")))
        return false;
    bool refuses = lua_tocfunction(lua, -1) == refuse_write;
    lua_pop(lua, 1);
    return refuses;
}

static void check_writable(lua_State *lua)
{
    if (is_view(lua))
        api_raise(lua, "ERR Attempt to modify a readonly table");
}

/* ---- Functions that know about views ---- */

static int base_rawget(lua_State *lua)
{
    luaL_checkany(lua, 2);
    lua_settop(lua, 2);
    if (is_view(lua)) {
        luaL_getmetafield(lua, 1, "__index");
        lua_replace(lua, 1);
    }
    lua_rawget(lua, 1);
    return 1;
}

static int base_rawset(lua_State *lua)
{
    check_writable(lua);
    luaL_checkany(lua, 3);
    lua_settop(lua, 3);
    lua_rawset(lua, 1);
    return 1;
}

static int base_setmetatable(lua_State *lua)
{
    check_writable(lua);
    luaL_argcheck(lua, lua_type(lua, 2) == LUA_TNIL || lua_istable(lua, 2), 2,
                  "nil or table expected");
    if (luaL_getmetafield(lua, 1, "__metatable"))
        return luaL_error(lua, "cannot change a protected metatable");
    lua_settop(lua, 2);
    lua_setmetatable(lua, 1);
    return 1;
}

/* A view is walked through a copy. The upvalue is `next`. */
static int base_pairs(lua_State *lua)
{
    bool copies = is_view(lua);
    lua_settop(lua, 1);
    if (copies) {
        luaL_getmetafield(lua, 1, "__index");
        lua_newtable(lua);
        lua_replace(lua, 1);
        for (lua_pushnil(lua); lua_next(lua, 2);) {
            lua_pushvalue(lua, -2);
            lua_insert(lua, -2);
            lua_rawset(lua, 1);
        }
    }
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1);
    lua_pushnil(lua);
    return 3;
}

static int table_insert_value(lua_State *lua)
{
    check_writable(lua);
    int count = lua_gettop(lua);
    if (count != 2 && count != 3)
        return luaL_error(lua, "wrong number of arguments to 'insert'");
    size_t length = lua_objlen(lua, 1);
    luaL_argcheck(lua, length < INT32_MAX, 1, "too long");
    int end = (int)length + 1, position = count == 3 ? luaL_checkint(lua, 2) : end;
    luaL_argcheck(lua, position >= 0, 2, "position out of bounds");
    for (; end > position; end--) {
        lua_rawgeti(lua, 1, end - 1);
        lua_rawseti(lua, 1, end);
    }
    lua_rawseti(lua, 1, position);
    return 0;
}

/* ---- Functions that keep a script within its limits ---- */

/* Calls the function at `first` with the values above it, and returns as pcall does. */
static int call_protected(lua_State *lua, int first, int handler)
{
    watchdog_check(lua);
    int status = lua_pcall(lua, lua_gettop(lua) - first, LUA_MULTRET, handler);
    watchdog_check(lua);
    luaL_checkstack(lua, 2, NULL);
    lua_pushboolean(lua, status == 0);
    lua_insert(lua, first);
    return lua_gettop(lua) - first + 1;
}

/* As in Redis, it gives the text of a command's error in place of the table. */
static int base_pcall(lua_State *lua)
{
    luaL_checkany(lua, 1);
    int count = call_protected(lua, 1, 0);
    if (!lua_toboolean(lua, 1) && lua_istable(lua, 2)) {
        if (push_raw_field(lua, 2, BYTES("err")) == LUA_TSTRING)
            lua_replace(lua, 2);
        lua_settop(lua, 2);
    }
    return count;
}

/* The watchdog cannot see into a handler for its own error, so that one is not handed over. */
static int handle_unless_fatal(lua_State *lua)
{
    if (!scripts_of(lua)->watchdog.fatal_error) {
        lua_pushvalue(lua, lua_upvalueindex(1));
        lua_insert(lua, 1);
        lua_call(lua, 1, 1);
    }
    return 1;
}

static int base_xpcall(lua_State *lua)
{
    luaL_checktype(lua, 2, LUA_TFUNCTION);
    lua_settop(lua, 2);
    lua_pushcclosure(lua, handle_unless_fatal, 1);
    lua_insert(lua, 1);
    return call_protected(lua, 2, 1);
}

static int load_text(lua_State *lua, struct bytes source, const char *chunk_name)
{
    if (luaL_loadbufferx(lua, source.data, source.size, chunk_name, "t") == 0)
        return 1;
    lua_pushnil(lua);
    lua_insert(lua, -2);
    return 2;
}

static int base_loadstring(lua_State *lua)
{
    struct bytes source = require_bytes(lua, 1);
    return load_text(lua, source, luaL_optstring(lua, 2, source.data));
}

static int base_load(lua_State *lua)
{
    luaL_checktype(lua, 1, LUA_TFUNCTION);
    const char *chunk_name = luaL_optstring(lua, 2, "=(load)");
    luaL_Buffer source;
    luaL_buffinit(lua, &source);
    for (;; luaL_addvalue(&source)) {
        lua_pushvalue(lua, 1);
        lua_call(lua, 0, 1);
        if (bytes_at(lua, -1).size == 0)
            break;
    }
    lua_pop(lua, 1);
    luaL_pushresult(&source);
    return load_text(lua, bytes_at(lua, -1), chunk_name);
}

/* The collector gets its usual settings back after the script. The upvalue is Lua's own. */
static int base_collectgarbage(lua_State *lua)
{
    scripts_of(lua)->is_collector_tuned = true;
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_insert(lua, 1);
    lua_call(lua, lua_gettop(lua) - 1, 1);
    return 1;
}

/* A chain of coroutines with no Lua code in it could outgrow the C stack unwatched. The upvalue is
 * Lua's own `create` or `wrap`. */
static int coroutine_make(lua_State *lua)
{
    luaL_argcheck(lua, lua_isfunction(lua, 1) && !lua_iscfunction(lua, 1), 1,
                  "Lua function expected");
    lua_pushvalue(lua, lua_upvalueindex(1));
    lua_pushvalue(lua, 1);
    lua_call(lua, 1, 1);
    return 1;
}

/* ---- Where LuaJIT differs from Redis's Lua ---- */

static int bit_tohex(lua_State *lua)
{
    enum { MAX_DIGITS = 8 };
    uint32_t bits = (uint32_t)truncate_number(luaL_checknumber(lua, 1));
    int64_t wanted = (int32_t)truncate_number(luaL_optnumber(lua, 2, MAX_DIGITS));
    size_t count = (size_t)MIN(wanted < 0 ? -wanted : wanted, MAX_DIGITS);
    char digits[MAX_DIGITS + 1];
    snprintf(digits, sizeof digits, wanted < 0 ? "%08X" : "%08x", bits);
    lua_pushlstring(lua, digits + MAX_DIGITS - count, count);
    return 1;
}

/* ---- Building it. Lua's own globals are at OWN, and the sandbox's at SHOWN. ---- */

enum { OWN = 1, SHOWN };

/* Copies the fields that `names` lists, with spaces between, to the table on top. */
static void copy_fields(lua_State *lua, int from, const char *names)
{
    while (*names) {
        size_t size = strcspn(names, " ");
        lua_pushlstring(lua, names, size);
        INVARIANT(push_raw_field(lua, from, (struct bytes){names, size}) != LUA_TNIL);
        lua_rawset(lua, -3);
        names += size + (names[size] == ' ');
    }
}

static void begin_library(lua_State *lua, const char *name, const char *names)
{
    lua_getfield(lua, OWN, name);
    lua_newtable(lua);
    copy_fields(lua, lua_gettop(lua) - 1, names);
    lua_remove(lua, -2);
}

static void end_library(lua_State *lua, const char *name)
{
    seal(lua);
    lua_setfield(lua, SHOWN, name);
}

/* Sets a function whose upvalue is the table's field `kept`, or nothing if that is NULL. */
static void set_function(lua_State *lua, const char *name, lua_CFunction function, const char *kept)
{
    if (kept)
        lua_getfield(lua, -1, kept);
    lua_pushcclosure(lua, function, kept ? 1 : 0);
    lua_setfield(lua, -2, name);
}

static void set_alias(lua_State *lua, const char *alias, const char *name)
{
    lua_getfield(lua, -1, name);
    lua_setfield(lua, -2, alias);
}

static void add_base(lua_State *lua)
{
    static const luaL_Reg replaced[] = {
        {"rawget", base_rawget},
        {"rawset", base_rawset},
        {"setmetatable", base_setmetatable},
        {"pcall", base_pcall},
        {"xpcall", base_xpcall},
        {"loadstring", base_loadstring},
        {"load", base_load},
        {0},
    };
    copy_fields(lua, OWN,
                "_VERSION assert collectgarbage error gcinfo getmetatable ipairs next rawequal "
                "select tonumber tostring type unpack");
    luaL_register(lua, NULL, replaced);
    set_function(lua, "pairs", base_pairs, "next");
    set_function(lua, "collectgarbage", base_collectgarbage, "collectgarbage");
}

/* Strings keep their own metatable, which leads to the real library. Scripts are shown another. */
static void add_string(lua_State *lua)
{
    begin_library(lua, "string",
                  "byte char dump find format gmatch gsub len lower match rep reverse sub upper");
    set_alias(lua, "gfind", "gmatch");
    lua_pushliteral(lua, "");
    lua_getmetatable(lua, -1);
    lua_pushvalue(lua, -3);
    lua_setfield(lua, -2, "__index");
    lua_createtable(lua, 0, 1);
    lua_pushvalue(lua, -4);
    seal(lua);
    lua_setfield(lua, -2, "__index");
    seal(lua);
    lua_setfield(lua, -2, "__metatable");
    lua_pop(lua, 2);
    end_library(lua, "string");
}

static void add_math(lua_State *lua)
{
    begin_library(lua, "math",
                  "abs acos asin atan atan2 ceil cos cosh deg exp floor fmod frexp huge ldexp log "
                  "log10 max min modf pi pow rad random randomseed sin sinh sqrt tan tanh");
    set_alias(lua, "mod", "fmod");
    lua_getfield(lua, -1, "randomseed");
    lua_pushnumber(lua, (double)(random_next() >> 11));
    lua_call(lua, 1, 0);
    end_library(lua, "math");
}

static void add_standard_libraries(lua_State *lua)
{
    add_string(lua);
    add_math(lua);

    begin_library(lua, "table", "concat foreach foreachi getn maxn remove sort");
    set_function(lua, "insert", table_insert_value, NULL);
    end_library(lua, "table");

    begin_library(lua, "coroutine", "create resume running status wrap yield");
    set_function(lua, "create", coroutine_make, "create");
    set_function(lua, "wrap", coroutine_make, "wrap");
    end_library(lua, "coroutine");

    begin_library(lua, "bit", "arshift band bnot bor bswap bxor lshift rol ror rshift tobit");
    set_function(lua, "tohex", bit_tohex, NULL);
    end_library(lua, "bit");

    begin_library(lua, "os", "clock");
    end_library(lua, "os");
}

static void call_opener(lua_State *lua, lua_CFunction open, int result_count)
{
    lua_pushcfunction(lua, open);
    lua_call(lua, 0, result_count);
}

static void add_server_libraries(lua_State *lua)
{
    static const luaL_Reg libraries[] = {
        {"redis", api_open},
        {"cjson", json_open},
        {"cmsgpack", msgpack_open},
        {"struct", struct_open},
    };
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        call_opener(lua, libraries[i].func, 1);
        end_library(lua, libraries[i].name);
    }
}

static void make_loading_globals(lua_State *lua)
{
    lua_newtable(lua);
    call_opener(lua, api_open_for_loading, 1);
    make_strict(lua);
    seal(lua);
    lua_setfield(lua, -2, "redis");
    make_strict(lua);
    lua_setfield(lua, LUA_REGISTRYINDEX, LOADING_GLOBALS);
}

void sandbox_open(lua_State *lua)
{
    static const lua_CFunction openers[] = {luaopen_base,  luaopen_string, luaopen_math,
                                            luaopen_table, luaopen_bit,    luaopen_os};
    for (size_t i = 0; i < COUNT_OF(openers); i++)
        call_opener(lua, openers[i], 0);

    /* What getmetatable gives for a view is a view of nothing. */
    lua_newtable(lua);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, LUA_REGISTRYINDEX, SHOWN_METATABLE);
    lua_newtable(lua);
    make_view(lua);
    lua_pop(lua, 1);

    lua_pushvalue(lua, LUA_GLOBALSINDEX);
    lua_newtable(lua);
    add_base(lua);
    add_standard_libraries(lua);
    add_server_libraries(lua);
    make_loading_globals(lua);
    make_strict(lua);

    lua_pushvalue(lua, SHOWN);
    seal(lua);
    lua_pushvalue(lua, -1);
    lua_setfield(lua, SHOWN, "_G");
    lua_replace(lua, LUA_GLOBALSINDEX);
    lua_setfield(lua, LUA_REGISTRYINDEX, GLOBALS);

    /* What was not copied becomes garbage. */
    for (lua_pushnil(lua); lua_next(lua, OWN); lua_rawset(lua, OWN)) {
        lua_pop(lua, 1);
        lua_pushvalue(lua, -1);
        lua_pushnil(lua);
    }
    lua_newtable(lua);
    lua_setfield(lua, LUA_REGISTRYINDEX, "_LOADED");
    lua_settop(lua, 0);
}

void sandbox_set_loading(lua_State *lua, bool is_loading)
{
    lua_getmetatable(lua, LUA_GLOBALSINDEX);
    lua_getfield(lua, LUA_REGISTRYINDEX, is_loading ? LOADING_GLOBALS : GLOBALS);
    lua_setfield(lua, -2, "__index");
    lua_pop(lua, 1);
}

void sandbox_push_globals(lua_State *lua)
{
    lua_getfield(lua, LUA_REGISTRYINDEX, GLOBALS);
}
