#include <luajit.h>

#include "internal.h"

enum {
    /* A script that leaves the heap this much above twice its settled size is collected after. */
    SLACK_BYTES = 4 * 1024 * 1024,
    KEPT_BUFFER_BYTES = 256 * 1024,
    COLLECTOR_PAUSE_PERCENT = 200,
    COLLECTOR_STEP_PERCENT = 200,
};

static void *allocate(void *context, void *block, size_t old_size, size_t new_size)
{
    struct scripts *scripts = context;
    size_t used_bytes = scripts->used_bytes - old_size + new_size;
    if (UNLIKELY(used_bytes > scripts->limit_bytes) && new_size > old_size)
        return NULL;
    scripts->used_bytes = used_bytes;
    if (new_size > 0)
        return memory_resize(block, old_size, new_size);
    memory_free(block, old_size);
    return NULL;
}

static size_t memory_limit(const struct scripts *scripts)
{
    return (size_t)atomic_load_explicit(&scripts->settings->script_memory_bytes,
                                        memory_order_relaxed);
}

int interpreter_call(struct scripts *scripts, int arg_count, int result_count, int handler)
{
    watchdog_begin(scripts);
    scripts->limit_bytes = memory_limit(scripts);
    int status = lua_pcall(scripts->lua, arg_count, result_count, handler);
    scripts->limit_bytes = SIZE_MAX;
    watchdog_end(scripts);
    return status;
}

static bool compile(struct scripts *scripts, struct bytes source, const char *chunk_name)
{
    scripts->limit_bytes = memory_limit(scripts);
    int status = luaL_loadbufferx(scripts->lua, source.data, source.size, chunk_name, "t");
    scripts->limit_bytes = SIZE_MAX;
    return status == 0;
}

bool interpreter_compile(struct scripts *scripts, struct bytes source, const char *chunk_name)
{
    if (compile(scripts, source, chunk_name))
        return true;
    if (!strstr(lua_tostring(scripts->lua, -1), "invalid escape sequence"))
        return false;
    lua_pop(scripts->lua, 1);
    struct buffer mended = {0};
    escapes_drop_unknown(source, &mended);
    bool is_compiled = compile(scripts, buffer_bytes(&mended), chunk_name);
    buffer_free(&mended);
    return is_compiled;
}

void interpreter_check_size(lua_State *lua, size_t bytes)
{
    if (UNLIKELY(bytes > scripts_of(lua)->limit_bytes))
        api_raise(lua, "ERR not enough memory");
}

char *interpreter_extend_scratch(lua_State *lua, size_t bytes)
{
    struct buffer *scratch = &scripts_of(lua)->scratch;
    interpreter_check_size(lua, scratch->size + bytes);
    char *room = buffer_reserve(scratch, MAX(bytes, 1));
    scratch->size += bytes;
    return room;
}

void interpreter_collect(struct scripts *scripts)
{
    execution_drop_arguments(scripts);
    /* Each pass only halves the interpreter's own buffers and its table of strings. */
    do {
        scripts->settled_bytes = scripts->used_bytes;
        lua_gc(scripts->lua, LUA_GCCOLLECT, 0);
    } while (scripts->used_bytes < scripts->settled_bytes - scripts->settled_bytes / 8);
    scripts->settled_bytes = scripts->used_bytes;
}

static void reset_collector(struct scripts *scripts)
{
    lua_gc(scripts->lua, LUA_GCSETPAUSE, COLLECTOR_PAUSE_PERCENT);
    lua_gc(scripts->lua, LUA_GCSETSTEPMUL, COLLECTOR_STEP_PERCENT);
    lua_gc(scripts->lua, LUA_GCRESTART, 0);
    scripts->is_collector_tuned = false;
}

static void free_buffers(struct scripts *scripts)
{
    reply_free(&scripts->reply);
    VECTOR_FREE(&scripts->args);
    buffer_free(&scripts->scratch);
}

void interpreter_tidy(struct scripts *scripts)
{
    lua_settop(scripts->lua, SLOT_COUNT);
    if (UNLIKELY(scripts->is_collector_tuned))
        reset_collector(scripts);
    /* Near the limit, one script's garbage must not fail the next. */
    size_t settled = scripts->settled_bytes;
    if (UNLIKELY(scripts->used_bytes >
                 MIN(2 * settled + SLACK_BYTES, (settled + memory_limit(scripts)) / 2)))
        interpreter_collect(scripts);
    if (UNLIKELY(scripts->reply.text.capacity + scripts->scratch.capacity > KEPT_BUFFER_BYTES ||
                 scripts->reply.attached_bytes > 0))
        free_buffers(scripts);
}

struct scripts *scripts_create(const struct settings *settings, void (*abandon)(void *context),
                               void *context)
{
    struct scripts *scripts = memory_alloc(sizeof *scripts);
    *scripts = (struct scripts){settings, abandon, context, .limit_bytes = SIZE_MAX};
    scripts->lua = lua_newstate(allocate, scripts);
    INVARIANT(scripts->lua);
    luaJIT_setmode(scripts->lua, 0, LUAJIT_MODE_ENGINE | LUAJIT_MODE_OFF);
    sandbox_open(scripts->lua);
    execution_open(scripts->lua);
    watchdog_open(scripts);
    reset_collector(scripts);
    interpreter_collect(scripts);

    cache_init(&scripts->cache);
    catalog_init(&scripts->catalog);
    scripts->store = (struct library_store){libraries_save, libraries_replace};
    return scripts;
}

void scripts_destroy(struct scripts *scripts)
{
    cache_clear(scripts);
    catalog_clear(scripts, &scripts->catalog);
    lua_close(scripts->lua);
    free_buffers(scripts);
    pthread_mutex_destroy(&scripts->watchdog.lock);
    memory_free(scripts, sizeof *scripts);
}

void scripts_register(struct command_table *table, struct scripts *scripts)
{
    command_table_add(table, &eval_family, scripts);
    command_table_add(table, &function_family, scripts);
}

struct library_store *scripts_library_store(struct scripts *scripts)
{
    return &scripts->store;
}

struct script_statistics scripts_read_statistics(const struct scripts *scripts)
{
    return (struct script_statistics){
        .interpreter_bytes = scripts->used_bytes,
        .cached_scripts = scripts->cache.by_digest.count,
        .cached_script_bytes = scripts->cache.bytes,
        .evicted_scripts = scripts->cache.evicted_count,
        .libraries = scripts->catalog.library_count,
        .functions = scripts->catalog.function_count,
        .library_bytes = scripts->catalog.bytes,
    };
}

void scripts_reset_statistics(struct scripts *scripts)
{
    scripts->cache.evicted_count = 0;
}
