/* The parts of the interpreter:
 *
 *     eval.c, function.c      the commands, over cache.c and library.c
 *     execution.c             one run of a script, watched by watchdog.c
 *     api.c, convert.c        what it reaches through `redis`, and values both ways
 *     sandbox.c               its globals, with json.c, msgpack.c and struct.c
 *     interpreter.c           the Lua state and its memory
 *
 * A Lua error unwinds the C stack, so code that Lua calls owns no memory: it uses the buffers here.
 */
#pragma once

#include <lauxlib.h>
#include <lua.h>
#include <pthread.h>

#include "cache.h"
#include "library.h"
#include "skerry/engine/scripting.h"
#include "skerry/engine/session.h"
#include "skerry/script/scripts.h"

enum script_kind { SCRIPT_EVAL, SCRIPT_FUNCTION };

/* What is to run. */
struct invocation {
    enum script_kind kind;
    struct bytes name; /* the digest, or the function's */
    int reference;     /* to the Lua function, in the registry */
    unsigned flags;    /* enum script_flag */
    bool is_one_line;
    size_t key_count;
};

struct execution {
    struct call *call;
    const struct invocation *invocation;
    struct script_terms terms;
    bool is_unjournaled;
    int error_line; /* 0 if it is not known */
    int64_t time_us;
};

enum pace { PACE_QUICK, PACE_SLOW, PACE_BUSY };

struct watchdog {
    /* The running thread's. */
    enum pace pace;
    int64_t began_us; /* 0 until the first look at the clock */
    int64_t next_turn_us;
    int64_t timeout_us; /* for a library that is loading; 0 if there is none */
    uintptr_t stack_base;
    const char *fatal_error; /* raised again and again, so that no pcall outlasts it */

    /* Other workers look at a busy script. The lock guards these, and from then on also the
     * execution's `has_written`. */
    pthread_mutex_t lock;
    const struct execution *busy;
    bool is_killed;
};

struct scripts {
    const struct settings *settings;
    void (*abandon)(void *context);
    void *abandon_context;

    lua_State *lua;
    size_t used_bytes;
    size_t limit_bytes;   /* SIZE_MAX while an error could not be caught */
    size_t settled_bytes; /* in use after the last full collection */
    bool is_collector_tuned;
    bool has_argument_globals; /* KEYS and ARGV stay set from one EVAL to the next */

    struct execution *execution; /* NULL between scripts */
    struct library *loading;     /* NULL unless its code is running */
    struct watchdog watchdog;

    /* What a script's commands have in place of a connection. */
    struct session session;
    struct reply reply;
    argument_list args;
    struct buffer scratch;

    struct script_cache cache;
    struct catalog catalog;
    struct library_store store;
};

static inline struct scripts *scripts_of(lua_State *lua)
{
    void *scripts;
    lua_getallocf(lua, &scripts);
    return scripts;
}

static inline void push_bytes(lua_State *lua, struct bytes bytes)
{
    lua_pushlstring(lua, bytes.size > 0 ? bytes.data : "", bytes.size);
}

/* A string, or a number that becomes one. Anything else gives no bytes. */
static inline struct bytes bytes_at(lua_State *lua, int index)
{
    size_t size;
    const char *data = lua_tolstring(lua, index, &size);
    return data ? (struct bytes){data, size} : BYTES("");
}

static inline struct bytes require_bytes(lua_State *lua, int index)
{
    struct bytes bytes;
    bytes.data = luaL_checklstring(lua, index, &bytes.size);
    return bytes;
}

/* Pushes a table's own field, whatever its metatable says, and returns its type. */
static inline int push_raw_field(lua_State *lua, int index, struct bytes name)
{
    push_bytes(lua, name);
    lua_rawget(lua, index < 0 ? index - 1 : index);
    return lua_type(lua, -1);
}

/* A float or a double, and its bits. */
union real {
    float narrow;
    uint32_t narrow_bits;
    double wide;
    uint64_t wide_bits;
};

/* As x86 converts, on every CPU: what does not fit becomes INT64_MIN. */
static inline int64_t truncate_number(double number)
{
    return number >= -0x1p63 && number < 0x1p63 ? (int64_t)number : INT64_MIN;
}

/* ---- interpreter.c ---- */

/* The bottom of the stack, between scripts. */
enum { SLOT_ERROR_HANDLER = 1, SLOT_EXECUTOR, SLOT_COUNT = SLOT_EXECUTOR };

/* lua_pcall within the limits of memory and stack. Call interpreter_tidy once its results are used.
 */
int interpreter_call(struct scripts *scripts, int arg_count, int result_count, int handler);

/* Pushes the function, or the message and returns false. It refuses bytecode. */
bool interpreter_compile(struct scripts *scripts, struct bytes source, const char *chunk_name);

/* Empties the stack, and gives back what a large script took. */
void interpreter_tidy(struct scripts *scripts);
void interpreter_collect(struct scripts *scripts);

/* Raises an error if something that a script builds outside Lua's heap would be too large. */
void interpreter_check_size(lua_State *lua, size_t bytes);

/* Room at the end of the scratch buffer, which grows by that much. */
char *interpreter_extend_scratch(lua_State *lua, size_t bytes);

/* ---- escapes.c ---- */

/* Appends the source with its quoted strings as Lua 5.1 reads them. */
void escapes_drop_unknown(struct bytes source, struct buffer *out);

/* ---- sandbox.c ---- */

/* Makes the globals, and pushes nothing. */
void sandbox_open(lua_State *lua);

/* Swaps the globals for the few that a loading library has, or back. */
void sandbox_set_loading(lua_State *lua, bool is_loading);

/* Pushes the table behind the globals. */
void sandbox_push_globals(lua_State *lua);

/* Each pushes a new table of functions. */
int json_open(lua_State *lua);
int msgpack_open(lua_State *lua);
int struct_open(lua_State *lua);
int api_open(lua_State *lua);
int api_open_for_loading(lua_State *lua);

/* ---- api.c ---- */

/* Raises {err = message}. The message starts with its code. */
int api_raise(lua_State *lua, const char *message);

/* Appends the text of the error on top, starting with a code. It calls no Lua. */
void api_describe_error(lua_State *lua, struct buffer *out);

/* ---- convert.c ---- */

void convert_to_lua(lua_State *lua, const struct reply *reply);

/* Pops the value. Booleans are RESP3's only for a script that chose that protocol. */
void convert_to_reply(lua_State *lua, struct reply *reply, bool has_booleans);

/* Pushes {name = text}. */
void convert_push_wrapped(lua_State *lua, struct bytes name, struct bytes text);

/* ---- execution.c ---- */

/* Pushes the functions for SLOT_ERROR_HANDLER and SLOT_EXECUTOR. */
void execution_open(lua_State *lua);

void execution_drop_arguments(struct scripts *scripts);

/* Reads the count of keys in the call's third argument. `error` answers text that is no number. */
bool execution_parse_key_count(struct call *call, const char *error, size_t *count);

/* Admits and runs the script with the call's keys and arguments, and replies. */
void execution_run(struct scripts *scripts, struct call *call, const struct invocation *invocation);

/* ---- watchdog.c ---- */

void watchdog_open(struct scripts *scripts);
void watchdog_begin(struct scripts *scripts);
void watchdog_end(struct scripts *scripts);

/* Raises an error if the script must end, or has used too much of the C stack. */
void watchdog_check(lua_State *lua);

/* Call it before a script's first write. It raises an error if the script has been killed. */
void watchdog_note_write(lua_State *lua);

/* SCRIPT KILL and FUNCTION KILL, on any worker. */
void watchdog_kill(struct scripts *scripts, struct call *call, enum script_kind kind);

/* For any worker. Writes the start of FUNCTION STATS, or an error and returns false. */
bool watchdog_describe_function(struct scripts *scripts, struct call *call);

/* ---- eval.c and function.c ---- */

extern const struct command_family eval_family, function_family;

enum {
    RUNS_SCRIPT = NO_SCRIPT | WHILE_STALE | SKIP_MONITOR | ALL_SHARDS,
    /* These are local, because they must work while a script holds the shards. */
    WATCHES_SCRIPT = NO_SCRIPT | WHILE_BUSY | AFTER_EARLIER,
};

/* Whether a FLUSH has no option, or one that says how to free. */
static inline bool has_flush_options(const struct call *call)
{
    return call->arg_count == 2 || (call->arg_count == 3 && (bytes_is(call->args[2], "sync") ||
                                                             bytes_is(call->args[2], "async")));
}
