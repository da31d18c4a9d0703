/* The `redis` table. */
#include <stdlib.h>

#include "internal.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/base/version.h"

enum { REPL_NONE = 0, REPL_AOF = 1, REPL_REPLICA = 2, REPL_ALL = REPL_AOF | REPL_REPLICA };

/* ---- Errors ---- */

static int push_error(lua_State *lua, const char *message)
{
    convert_push_wrapped(lua, BYTES("err"), bytes_of(message));
    return 1;
}

int api_raise(lua_State *lua, const char *message)
{
    push_error(lua, message);
    return lua_error(lua);
}

void api_describe_error(lua_State *lua, struct buffer *out)
{
    if (lua_istable(lua, -1)) {
        bool has_text = push_raw_field(lua, -1, BYTES("err")) == LUA_TSTRING;
        buffer_printf(out, "%s", has_text ? lua_tostring(lua, -1) : "ERR unknown error");
        lua_pop(lua, 1);
    } else if (lua_isstring(lua, -1)) {
        buffer_printf(out, "ERR %s", lua_tostring(lua, -1));
    } else if (lua_isboolean(lua, -1)) {
        buffer_printf(out, "ERR %s", lua_toboolean(lua, -1) ? "true" : "false");
    } else {
        buffer_printf(out, "ERR %s", luaL_typename(lua, -1));
    }
}

/* ---- Commands ---- */

static struct bytes format_number(char *text, double number)
{
    if (number >= -0x1p62 && number <= 0x1p62 && (double)(int64_t)number == number)
        return number_format_integer(text, (int64_t)number);
    return number_format_double(text, number);
}

/* Points `args` at the Lua arguments. Returns NULL, or what is wrong with them. */
static const char *take_arguments(lua_State *lua, struct scripts *scripts)
{
    size_t count = (size_t)lua_gettop(lua);
    if (count == 0)
        return "ERR Please specify at least one argument for this redis lib call";
    scripts->args.count = scripts->scratch.size = 0;
    VECTOR_RESERVE(&scripts->args, count);
    char *numbers = buffer_reserve(&scripts->scratch, count * DOUBLE_TEXT_MAX);
    for (size_t i = 0; i < count; i++) {
        int index = (int)i + 1, type = lua_type(lua, index);
        if (LIKELY(type == LUA_TSTRING))
            scripts->args.items[i] = bytes_at(lua, index);
        else if (type == LUA_TNUMBER)
            scripts->args.items[i] =
                format_number(numbers + i * DOUBLE_TEXT_MAX, lua_tonumber(lua, index));
        else
            return "ERR Lua redis lib command arguments must be strings or integers";
    }
    scripts->args.count = count;
    return NULL;
}

/* Leaves the answer in `scripts->reply`. */
static void run_command(lua_State *lua, struct scripts *scripts)
{
    struct execution *execution = scripts->execution;
    const struct bytes *args = scripts->args.items;
    const struct command_entry *command = script_admit_command(
        execution->call, &execution->terms, args, scripts->args.count, &scripts->reply);
    if (UNLIKELY(!command))
        return;
    if ((command->row.flags & WRITES) && !execution->terms.has_written)
        watchdog_note_write(lua);

    struct call nested = *execution->call;
    nested.args = args;
    nested.arg_count = scripts->args.count;
    nested.reply = &scripts->reply;
    nested.command = command;
    nested.session = &scripts->session;
    nested.database = atomic_load_explicit(&scripts->session.database, memory_order_relaxed);
    nested.is_unjournaled = execution->is_unjournaled;
    call_run_nested(&nested);
}

/* Pushes the reply, and returns false if it is an error. */
static bool push_result(lua_State *lua)
{
    struct scripts *scripts = scripts_of(lua);
    if (UNLIKELY(scripts->watchdog.fatal_error))
        watchdog_check(lua);
    reply_clear(&scripts->reply);
    const char *problem = take_arguments(lua, scripts);
    if (UNLIKELY(problem))
        reply_error(&scripts->reply, problem);
    else
        run_command(lua, scripts);
    lua_settop(lua, 0);
    convert_to_lua(lua, &scripts->reply);
    return scripts->reply.text.data[0] != '-';
}

static int api_call(lua_State *lua)
{
    return push_result(lua) ? 1 : lua_error(lua);
}

static int api_pcall(lua_State *lua)
{
    push_result(lua);
    return 1;
}

static int api_acl_check_cmd(lua_State *lua)
{
    struct scripts *scripts = scripts_of(lua);
    const char *problem = take_arguments(lua, scripts);
    if (problem)
        return api_raise(lua, problem);
    enum permission permission =
        script_check_permission(scripts->execution->call, scripts->args.items, scripts->args.count);
    if (permission == PERMISSION_NO_SUCH_COMMAND)
        return api_raise(lua, "ERR Invalid command passed to redis.acl_check_cmd()");
    lua_pushboolean(lua, permission == PERMISSION_GRANTED);
    return 1;
}

/* ---- A script's own settings ---- */

static int api_setresp(lua_State *lua)
{
    if (lua_gettop(lua) != 1)
        return api_raise(lua, "ERR redis.setresp() requires one argument.");
    int64_t version = truncate_number(lua_tonumber(lua, 1));
    if (version != RESP2 && version != RESP3)
        return api_raise(lua, "ERR RESP version must be 2 or 3.");
    scripts_of(lua)->reply.resp3 = version == RESP3;
    return 0;
}

static int api_set_repl(lua_State *lua)
{
    if (lua_gettop(lua) != 1)
        return api_raise(lua, "ERR redis.set_repl() requires one argument.");
    int64_t targets = truncate_number(lua_tonumber(lua, 1));
    if (targets < REPL_NONE || targets > REPL_ALL)
        return api_raise(lua, "ERR Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL "
                              "or REPL_NONE.");
    if (targets != REPL_NONE && targets != REPL_ALL)
        return api_raise(lua, "ERR The AOF and replicas get the same changes. Use REPL_ALL or "
                              "REPL_NONE.");
    scripts_of(lua)->execution->is_unjournaled = targets == REPL_NONE;
    return 0;
}

/* Older scripts ask for what is now the only way. */
static int api_replicate_commands(lua_State *lua)
{
    lua_pushboolean(lua, true);
    return 1;
}

/* Both act only under a debugger. */
static int api_breakpoint(lua_State *lua)
{
    lua_pushboolean(lua, false);
    return 1;
}

static int api_debug(lua_State *lua)
{
    (void)lua;
    return 0;
}

/* ---- Helpers for scripts ---- */

static bool has_one_string(lua_State *lua)
{
    return lua_gettop(lua) == 1 && lua_type(lua, 1) == LUA_TSTRING;
}

static int api_status_reply(lua_State *lua)
{
    if (!has_one_string(lua))
        return push_error(lua, "ERR wrong number or type of arguments");
    convert_push_wrapped(lua, BYTES("ok"), bytes_at(lua, 1));
    return 1;
}

/* A message of one word has no code yet. */
static int api_error_reply(lua_State *lua)
{
    if (!has_one_string(lua))
        return push_error(lua, "ERR wrong number or type of arguments");
    const char *message = lua_tostring(lua, 1);
    message += *message == '-';
    if (!strchr(message, ' '))
        message = lua_pushfstring(lua, "ERR %s", message);
    struct bytes text = bytes_of(message);
    while (text.data[text.size - 1] == '\r' || text.data[text.size - 1] == '\n')
        text.size--;
    convert_push_wrapped(lua, BYTES("err"), text);
    return 1;
}

static int api_sha1hex(lua_State *lua)
{
    if (lua_gettop(lua) != 1)
        return api_raise(lua, "ERR wrong number of arguments");
    char digest[DIGEST_DIGITS];
    cache_digest(bytes_at(lua, 1), digest);
    lua_pushlstring(lua, digest, sizeof digest);
    return 1;
}

static int api_log(lua_State *lua)
{
    enum { LINE_MAX_BYTES = 1024 };
    if (lua_gettop(lua) < 2)
        return api_raise(lua, "ERR redis.log() requires two arguments or more.");
    if (!lua_isnumber(lua, 1))
        return api_raise(lua, "ERR First argument must be a number (log level).");
    int64_t level = truncate_number(lua_tonumber(lua, 1));
    if (level < LOG_DEBUG || level > LOG_WARNING)
        return api_raise(lua, "ERR Invalid log level.");

    struct buffer *line = &scripts_of(lua)->scratch;
    line->size = 0;
    for (int i = 2; i <= lua_gettop(lua) && line->size < LINE_MAX_BYTES; i++) {
        struct bytes part = bytes_at(lua, i);
        if (lua_isstring(lua, i))
            buffer_printf(line, "%s%.*s", i > 2 ? " " : "", BYTES_PRINTF(part, LINE_MAX_BYTES));
    }
    log_line((enum log_level)level, "%s", buffer_text(line));
    return 0;
}

/* ---- The tables ---- */

static void set_number(lua_State *lua, const char *name, long number)
{
    lua_pushinteger(lua, number);
    lua_setfield(lua, -2, name);
}

/* One byte for each part. */
static long version_number(void)
{
    long number = 0;
    char *end;
    for (const char *part = COMPATIBLE_REDIS_VERSION;; part = end + 1) {
        number = number << 8 | strtol(part, &end, 10);
        if (*end != '.')
            return number;
    }
}

static void push_common(lua_State *lua, const luaL_Reg *functions)
{
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    lua_pushcfunction(lua, api_log);
    lua_setfield(lua, -2, "log");
    set_number(lua, "LOG_DEBUG", LOG_DEBUG);
    set_number(lua, "LOG_VERBOSE", LOG_VERBOSE);
    set_number(lua, "LOG_NOTICE", LOG_NOTICE);
    set_number(lua, "LOG_WARNING", LOG_WARNING);
    set_number(lua, "REDIS_VERSION_NUM", version_number());
    lua_pushliteral(lua, COMPATIBLE_REDIS_VERSION);
    lua_setfield(lua, -2, "REDIS_VERSION");
}

/* A loading library cannot reach these, so they may count on an execution. */
int api_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"call", api_call},
        {"pcall", api_pcall},
        {"acl_check_cmd", api_acl_check_cmd},
        {"setresp", api_setresp},
        {"set_repl", api_set_repl},
        {"replicate_commands", api_replicate_commands},
        {"breakpoint", api_breakpoint},
        {"debug", api_debug},
        {"status_reply", api_status_reply},
        {"error_reply", api_error_reply},
        {"sha1hex", api_sha1hex},
        {0},
    };
    push_common(lua, functions);
    set_number(lua, "REPL_NONE", REPL_NONE);
    set_number(lua, "REPL_AOF", REPL_AOF);
    set_number(lua, "REPL_REPLICA", REPL_REPLICA);
    set_number(lua, "REPL_SLAVE", REPL_REPLICA);
    set_number(lua, "REPL_ALL", REPL_ALL);
    return 1;
}

int api_open_for_loading(lua_State *lua)
{
    static const luaL_Reg functions[] = {{"register_function", library_register_function}, {0}};
    push_common(lua, functions);
    return 1;
}
