/* Lua calls the watchdog every few instructions. A script goes through three paces:
 *
 *     quick    nobody else knows of it
 *     slow     after a millisecond: new commands wait unplanned, where they can still be refused
 *     busy     after busy-reply-threshold: they are refused, and the script can be killed
 */

#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/engine/gates.h"

enum {
    INSTRUCTIONS_PER_LOOK = 1000,
    SLOW_US = 1000,
    TURN_INTERVAL_US = 250,
    /* LuaJIT does not limit recursion through C, as by string.gsub. Between two looks that can add
     * about 3 MB to this, and a worker has 8. */
    C_STACK_BYTES = 1024 * 1024,
};

static const char *const busy_errors[] = {
    [SCRIPT_EVAL] = "BUSY Redis is busy running a script. You can only call SCRIPT KILL or "
                    "SHUTDOWN NOSAVE.",
    [SCRIPT_FUNCTION] = "BUSY Redis is busy running a script. You can only call FUNCTION KILL or "
                        "SHUTDOWN NOSAVE.",
};

static const char killed_error[] = "ERR Script killed by user with SCRIPT KILL...";

static void look(lua_State *lua, lua_Debug *event);

static void look_every(lua_State *lua, int instructions)
{
    lua_sethook(lua, look, LUA_MASKCOUNT, instructions);
}

/* ---- On the script's thread ---- */

static void become_busy(struct scripts *scripts)
{
    struct watchdog *watchdog = &scripts->watchdog;
    const struct invocation *invocation = scripts->execution->invocation;
    struct engine *engine = scripts->execution->call->engine;
    log_line(LOG_WARNING, "The script %.*s has passed busy-reply-threshold and is still running",
             BYTES_PRINTF(invocation->name, QUOTED_MAX));
    pthread_mutex_lock(&watchdog->lock);
    watchdog->busy = scripts->execution;
    pthread_mutex_unlock(&watchdog->lock);
    watchdog->pace = PACE_BUSY;
    gate_close(engine, GATE_BUSY, busy_errors[invocation->kind]);
    gate_open(engine, GATE_SLOW_SCRIPT);
}

static void serve_others(struct scripts *scripts)
{
    struct watchdog *watchdog = &scripts->watchdog;
    if (!script_serve_others(scripts->execution->call))
        scripts->abandon(scripts->abandon_context);
    pthread_mutex_lock(&watchdog->lock);
    if (watchdog->is_killed)
        watchdog->fatal_error = killed_error;
    pthread_mutex_unlock(&watchdog->lock);
}

static void keep_time(struct scripts *scripts)
{
    struct watchdog *watchdog = &scripts->watchdog;
    int64_t now_us = clock_steady_us(), threshold_ms = scripts->settings->busy_threshold_ms;
    if (watchdog->began_us == 0)
        watchdog->began_us = now_us;
    int64_t elapsed_us = now_us - watchdog->began_us;

    if (!scripts->execution) {
        if (watchdog->timeout_us > 0 && elapsed_us > watchdog->timeout_us)
            watchdog->fatal_error = "ERR FUNCTION LOAD timeout";
    } else if (watchdog->pace == PACE_BUSY) {
        if (now_us >= watchdog->next_turn_us) {
            serve_others(scripts);
            watchdog->next_turn_us = clock_steady_us() + TURN_INTERVAL_US;
        }
    } else if (threshold_ms > 0 && elapsed_us / 1000 >= threshold_ms) {
        become_busy(scripts);
    } else if (watchdog->pace == PACE_QUICK && elapsed_us >= SLOW_US) {
        watchdog->pace = PACE_SLOW;
        gate_close(scripts->execution->call->engine, GATE_SLOW_SCRIPT, NULL);
    }
}

static void look(lua_State *lua, lua_Debug *event)
{
    (void)event;
    struct scripts *scripts = scripts_of(lua);
    if (!scripts->watchdog.fatal_error)
        keep_time(scripts);
    watchdog_check(lua);
}

void watchdog_check(lua_State *lua)
{
    struct watchdog *watchdog = &scripts_of(lua)->watchdog;
    if (UNLIKELY((uintptr_t)__builtin_frame_address(0) + C_STACK_BYTES < watchdog->stack_base))
        watchdog->fatal_error = "ERR C stack overflow";
    if (UNLIKELY(watchdog->fatal_error)) {
        look_every(lua, 1);
        api_raise(lua, watchdog->fatal_error);
    }
}

void watchdog_note_write(lua_State *lua)
{
    struct scripts *scripts = scripts_of(lua);
    struct watchdog *watchdog = &scripts->watchdog;
    if (LIKELY(watchdog->pace != PACE_BUSY)) {
        scripts->execution->terms.has_written = true;
        return;
    }
    pthread_mutex_lock(&watchdog->lock);
    if (watchdog->is_killed)
        watchdog->fatal_error = killed_error;
    else
        scripts->execution->terms.has_written = true;
    pthread_mutex_unlock(&watchdog->lock);
    watchdog_check(lua);
}

void watchdog_open(struct scripts *scripts)
{
    pthread_mutex_init(&scripts->watchdog.lock, NULL);
    look_every(scripts->lua, INSTRUCTIONS_PER_LOOK);
}

void watchdog_begin(struct scripts *scripts)
{
    scripts->watchdog.stack_base = (uintptr_t)__builtin_frame_address(0);
}

void watchdog_end(struct scripts *scripts)
{
    struct watchdog *watchdog = &scripts->watchdog;
    if (UNLIKELY(watchdog->pace != PACE_QUICK)) {
        gate_open(scripts->execution->call->engine,
                  watchdog->pace == PACE_BUSY ? GATE_BUSY : GATE_SLOW_SCRIPT);
        pthread_mutex_lock(&watchdog->lock);
        watchdog->busy = NULL;
        watchdog->is_killed = false;
        pthread_mutex_unlock(&watchdog->lock);
        watchdog->pace = PACE_QUICK;
    }
    if (UNLIKELY(watchdog->fatal_error)) {
        watchdog->fatal_error = NULL;
        look_every(scripts->lua, INSTRUCTIONS_PER_LOOK);
    }
    watchdog->began_us = 0;
}

/* ---- On any worker ---- */

void watchdog_kill(struct scripts *scripts, struct call *call, enum script_kind kind)
{
    struct watchdog *watchdog = &scripts->watchdog;
    pthread_mutex_lock(&watchdog->lock);
    const struct execution *busy = watchdog->busy;
    if (!busy) {
        reply_error(call->reply, "NOTBUSY No scripts in execution right now.");
    } else if (busy->terms.has_written) {
        reply_error(call->reply,
                    "UNKILLABLE Sorry the script already executed write commands against the "
                    "dataset. You can either wait the script termination or kill the server in a "
                    "hard way using the SHUTDOWN NOSAVE command.");
    } else if (busy->invocation->kind != kind) {
        reply_error(call->reply, busy_errors[busy->invocation->kind]);
    } else {
        watchdog->is_killed = true;
        reply_ok(call->reply);
    }
    pthread_mutex_unlock(&watchdog->lock);
}

static void describe(struct reply *reply, const struct execution *execution, int64_t began_us)
{
    reply_map(reply, 3);
    reply_bulk_text(reply, "name");
    reply_bulk(reply, execution->invocation->name);
    reply_bulk_text(reply, "command");
    reply_array(reply, execution->call->arg_count);
    for (size_t i = 0; i < execution->call->arg_count; i++)
        reply_bulk(reply, execution->call->args[i]);
    reply_integer_field(reply, "duration_ms", (clock_steady_us() - began_us) / 1000);
}

bool watchdog_describe_function(struct scripts *scripts, struct call *call)
{
    struct watchdog *watchdog = &scripts->watchdog;
    pthread_mutex_lock(&watchdog->lock);
    const struct execution *busy = watchdog->busy;
    bool is_eval = busy && busy->invocation->kind == SCRIPT_EVAL;
    if (is_eval) {
        reply_error(call->reply, busy_errors[SCRIPT_EVAL]);
    } else {
        reply_map(call->reply, 2);
        reply_bulk_text(call->reply, "running_script");
        if (busy)
            describe(call->reply, busy, watchdog->began_us);
        else
            reply_null(call->reply);
    }
    pthread_mutex_unlock(&watchdog->lock);
    return !is_eval;
}
