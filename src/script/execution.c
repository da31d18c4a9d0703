#include <limits.h>

#include "header.h"
#include "internal.h"
#include "skerry/base/number.h"

enum { FIRST_KEY = 3, SEARCHED_FRAMES = 16 };

/* The executor's upvalues. */
enum { UPVALUE_GLOBALS = 1, UPVALUE_KEYS, UPVALUE_ARGV };

/* ---- Inside Lua ---- */

/* Finds where an error came from while its stack still stands. */
static int note_error_line(lua_State *lua)
{
    lua_Debug frame;
    for (int level = 1; level <= SEARCHED_FRAMES && lua_getstack(lua, level, &frame); level++) {
        if (lua_getinfo(lua, "Sl", &frame) && strncmp(frame.source, "@user_", 6) == 0) {
            scripts_of(lua)->execution->error_line = frame.currentline;
            break;
        }
    }
    return 1;
}

static void push_list(lua_State *lua, const struct bytes *items, size_t count)
{
    lua_createtable(lua, (int)count, 0);
    for (size_t i = 0; i < count; i++) {
        push_bytes(lua, items[i]);
        lua_rawseti(lua, -2, (int)i + 1);
    }
}

static void set_global_list(lua_State *lua, int name, const struct bytes *items, size_t count)
{
    lua_pushvalue(lua, lua_upvalueindex(name));
    push_list(lua, items, count);
    lua_rawset(lua, lua_upvalueindex(UPVALUE_GLOBALS));
}

static int execute(lua_State *lua)
{
    struct scripts *scripts = scripts_of(lua);
    const struct call *call = scripts->execution->call;
    const struct invocation *invocation = scripts->execution->invocation;
    const struct bytes *keys = call->args + FIRST_KEY, *rest = keys + invocation->key_count;
    size_t rest_count = call->arg_count - FIRST_KEY - invocation->key_count;

    lua_rawgeti(lua, LUA_REGISTRYINDEX, invocation->reference);
    if (invocation->kind == SCRIPT_EVAL) {
        scripts->has_argument_globals = true;
        set_global_list(lua, UPVALUE_KEYS, keys, invocation->key_count);
        set_global_list(lua, UPVALUE_ARGV, rest, rest_count);
        lua_call(lua, 0, 1);
    } else {
        push_list(lua, keys, invocation->key_count);
        push_list(lua, rest, rest_count);
        lua_call(lua, 2, 1);
    }
    convert_to_reply(lua, call->reply, scripts->reply.resp3);
    return 0;
}

void execution_open(lua_State *lua)
{
    lua_pushcfunction(lua, note_error_line);
    sandbox_push_globals(lua);
    lua_pushliteral(lua, "KEYS");
    lua_pushliteral(lua, "ARGV");
    lua_pushcclosure(lua, execute, UPVALUE_ARGV);
    INVARIANT(lua_gettop(lua) == SLOT_COUNT);
}

/* ---- Outside ---- */

void execution_drop_arguments(struct scripts *scripts)
{
    lua_State *lua = scripts->lua;
    sandbox_push_globals(lua);
    lua_pushnil(lua);
    lua_setfield(lua, -2, "KEYS");
    lua_pushnil(lua);
    lua_setfield(lua, -2, "ARGV");
    lua_pop(lua, 1);
    scripts->has_argument_globals = false;
}

bool execution_parse_key_count(struct call *call, const char *error, size_t *count)
{
    int64_t number;
    if (!number_parse_integer(call->args[2], &number)) {
        reply_error(call->reply, error);
    } else if (number > (int64_t)(call->arg_count - FIRST_KEY)) {
        reply_error(call->reply, "ERR Number of keys can't be greater than number of args");
    } else if (number < 0) {
        reply_error(call->reply, "ERR Number of keys can't be negative");
    } else {
        *count = (size_t)number;
        return true;
    }
    return false;
}

static bool admit(struct call *call, unsigned flags, struct script_terms *terms)
{
    bool must_only_read = call->command->row.flags & READS;
    *terms = (struct script_terms){
        .has_flags = flags & SCRIPT_HAS_FLAGS,
        .is_read_only = must_only_read || (flags & SCRIPT_NO_WRITES),
        .allows_oom = flags & SCRIPT_ALLOW_OOM,
        .allows_stale = flags & SCRIPT_ALLOW_STALE,
    };
    if (must_only_read && terms->has_flags && !(flags & SCRIPT_NO_WRITES)) {
        reply_error(call->reply,
                    "ERR Can not execute a script with write flag using *_ro command.");
        return false;
    }
    return script_admit(call, terms);
}

static NO_INLINE void reply_failure(lua_State *lua, const struct execution *execution)
{
    const struct invocation *invocation = execution->invocation;
    struct buffer text = {0};
    api_describe_error(lua, &text);
    buffer_printf(&text, " script: %.*s", BYTES_PRINTF(invocation->name, INT_MAX));
    /* A tail call, as in `return redis.call(...)`, leaves no frame to tell the line. */
    int line = invocation->is_one_line ? 1 : execution->error_line;
    if (line > 0)
        buffer_printf(&text, ", on @user_%s:%d.",
                      invocation->kind == SCRIPT_EVAL ? "script" : "function", line);
    reply_error(execution->call->reply, buffer_text(&text));
    buffer_free(&text);
}

void execution_run(struct scripts *scripts, struct call *call, const struct invocation *invocation)
{
    struct execution execution = {call, invocation};
    if (!admit(call, invocation->flags, &execution.terms))
        return;
    if (invocation->kind == SCRIPT_FUNCTION && scripts->has_argument_globals)
        execution_drop_arguments(scripts);

    struct session *session = &scripts->session;
    atomic_store_explicit(&session->database, call->database, memory_order_relaxed);
    session->worker = call->session->worker;
    session->script_time_us = &execution.time_us;
    scripts->reply.resp3 = false;
    scripts->execution = &execution;

    size_t mark = reply_mark(call->reply);
    lua_pushvalue(scripts->lua, SLOT_EXECUTOR);
    if (UNLIKELY(interpreter_call(scripts, 0, 0, SLOT_ERROR_HANDLER) != 0)) {
        reply_rewind(call->reply, mark);
        reply_failure(scripts->lua, &execution);
    }
    scripts->execution = NULL;
    session->script_time_us = NULL;
    interpreter_tidy(scripts);
}
