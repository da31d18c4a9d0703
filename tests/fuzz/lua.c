/* cmsgpack and struct, in the scripts' own sandbox. checks.lua says what must hold. */
#include "harness.h"
#include "script/internal.h"
#include "skerry/base/text_file.h"
#include "support/scratch.h"

enum { MSGPACK, STRUCT };

static struct scripts *scripts;
static int checks; /* the Lua function, in the registry */

/* For struct, the input is a format, a NUL and data. */
static void run(unsigned mode, struct bytes input)
{
    lua_State *lua = scripts->lua;
    lua_rawgeti(lua, LUA_REGISTRYINDEX, checks);
    if (mode & STRUCT)
        push_bytes(lua, text_take_until(&input, '\0'));
    else
        lua_pushnil(lua);
    push_bytes(lua, input);
    lua_pushinteger(lua, mode >> 1);
    REQUIRE(interpreter_call(scripts, 3, 0, 0) == 0, "%s", lua_tostring(lua, -1));
    interpreter_tidy(scripts);
}

static void add_seeds(void)
{
    seed_add(MSGPACK,
             BYTES("\x93\x01\xa1x\x82\xa1k\xc3\x02\xc0\xcb\x3f\xb9\x99\x99\x99\x99\x99\x9a"));
    seed_add(MSGPACK, BYTES("\xdc\0\2\xcd\1\0\xd1\x80\0\xde\0\1\xd9\1k\xca\x3f\xc0\0\0\xff"));
    seed_add(MSGPACK, BYTES("\xd1\xff\x7f\xd2\xff\xff\x7f\xff\xd3\xff\xff\xff\xff\x7f\0\0\0"));
    seed_add(STRUCT, BYTES(">bHi3<l x s c2\0\1\2\3\4\5\6"
                           "12345678 text\0ab"));
    seed_add(STRUCT, BYTES("!4Bc0 fd I16\0\2ab 1234 12345678 0123456789abcdef"));
    seed_add(STRUCT, BYTES("hdc3s\0\x01\xca\x3f\xc0\0\0\xa3xyz\xa0"));
}

static void prepare(void)
{
    static struct settings settings = {.script_memory_bytes = 64 << 20};
    scripts = scripts_create(&settings, NULL, NULL);
    struct buffer source = {0};
    file_read(SKERRY_SOURCE_ROOT "/tests/fuzz/checks.lua", &source);
    REQUIRE(interpreter_compile(scripts, buffer_bytes(&source), "@checks.lua") &&
                interpreter_call(scripts, 0, 1, 0) == 0,
            "%s", lua_tostring(scripts->lua, -1));
    checks = luaL_ref(scripts->lua, LUA_REGISTRYINDEX);
    buffer_free(&source);
}

const struct target lua_target = {"lua", run, add_seeds, prepare, .keeps_memory = true};
