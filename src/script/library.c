#include <ctype.h>

#include "header.h"
#include "internal.h"

enum { LOAD_TIMEOUT_US = 500 * 1000 };

#define BAD_NAME                                                                         \
    "Library names can only contain letters, numbers, or underscores(_) and must be at " \
    "least one character long"

static struct bytes library_key(const void *item)
{
    const struct library *library = item;
    return blob_bytes(library->name);
}

static struct bytes function_key(const void *item)
{
    const struct function *function = item;
    return blob_bytes(function->folded_name);
}

static void *find(const struct table *table, struct bytes key)
{
    return table_find(table, keyhash(key), key);
}

static bool is_valid_name(struct bytes name)
{
    for (size_t i = 0; i < name.size; i++)
        if (!isalnum((unsigned char)name.data[i]) && name.data[i] != '_')
            return false;
    return name.size > 0;
}

/* The result lasts until the scratch buffer's next use. */
static struct bytes fold(struct scripts *scripts, struct bytes name)
{
    struct buffer *folded = &scripts->scratch;
    folded->size = 0;
    buffer_append(folded, name);
    for (size_t i = 0; i < folded->size; i++)
        folded->data[i] = ascii_lower(folded->data[i]);
    return buffer_bytes(folded);
}

/* ---- redis.register_function ---- */

/* Where its arguments are put on the stack. */
enum { NAME = 1, CALLBACK, DESCRIPTION, NAMED_ARGUMENTS };

static unsigned read_flags(lua_State *lua)
{
    if (!lua_istable(lua, -1))
        api_raise(lua, "ERR flags argument to redis.register_function must be a table "
                       "representing function flags");
    unsigned flags = 0;
    for (int i = 1; lua_rawgeti(lua, -1, i), !lua_isnil(lua, -1); i++) {
        unsigned flag = script_flag_of(bytes_at(lua, -1));
        if (!flag)
            api_raise(lua, "ERR unknown flag given");
        flags |= flag;
        lua_pop(lua, 1);
    }
    lua_pop(lua, 2);
    return flags;
}

static void take_argument(lua_State *lua, int slot, bool is_valid, const char *error)
{
    if (!is_valid)
        api_raise(lua, error);
    lua_replace(lua, slot);
}

/* Returns the flags. */
static unsigned read_named_arguments(lua_State *lua)
{
    if (!lua_istable(lua, 1))
        api_raise(lua, "ERR calling redis.register_function with a single argument is only "
                       "applicable to Lua table (representing named arguments).");
    while (lua_gettop(lua) < NAMED_ARGUMENTS) {
        lua_pushnil(lua);
        lua_insert(lua, 1);
    }

    unsigned flags = 0;
    for (lua_pushnil(lua); lua_next(lua, NAMED_ARGUMENTS);) {
        struct bytes key = lua_type(lua, -2) == LUA_TSTRING ? bytes_at(lua, -2) : BYTES("");
        if (bytes_is(key, "function_name"))
            take_argument(
                lua, NAME, lua_isstring(lua, -1),
                "ERR function_name argument given to redis.register_function must be a string");
        else if (bytes_is(key, "callback"))
            take_argument(
                lua, CALLBACK, lua_isfunction(lua, -1),
                "ERR callback argument given to redis.register_function must be a function");
        else if (bytes_is(key, "description"))
            take_argument(
                lua, DESCRIPTION, lua_isstring(lua, -1),
                "ERR description argument given to redis.register_function must be a string");
        else if (bytes_is(key, "flags"))
            flags = read_flags(lua);
        else
            api_raise(lua, "ERR unknown argument given to redis.register_function");
    }
    if (lua_isnil(lua, NAME))
        api_raise(lua, "ERR redis.register_function must get a function name argument");
    if (lua_isnil(lua, CALLBACK))
        api_raise(lua, "ERR redis.register_function must get a callback argument");
    return flags;
}

static unsigned read_arguments(lua_State *lua)
{
    if (lua_gettop(lua) == 1)
        return read_named_arguments(lua);
    if (lua_gettop(lua) != 2)
        api_raise(lua, "ERR wrong number of arguments to redis.register_function");
    if (!lua_isstring(lua, NAME))
        api_raise(lua, "ERR first argument to redis.register_function must be a string");
    if (!lua_isfunction(lua, CALLBACK))
        api_raise(lua, "ERR second argument to redis.register_function must be a function");
    lua_pushnil(lua);
    return 0;
}

int library_register_function(lua_State *lua)
{
    struct scripts *scripts = scripts_of(lua);
    struct library *library = scripts->loading;
    if (!library)
        return api_raise(lua,
                         "ERR redis.register_function can only be called on FUNCTION LOAD command");
    unsigned flags = read_arguments(lua);
    struct bytes name = bytes_at(lua, NAME), description = bytes_at(lua, DESCRIPTION);
    if (!is_valid_name(name))
        return api_raise(lua, "ERR " BAD_NAME);
    struct bytes folded_name = fold(scripts, name);
    if (find(&library->functions, folded_name))
        return api_raise(lua, "ERR Function already exists in the library");
    library->bytes += sizeof(struct function) + 2 * name.size + description.size;
    interpreter_check_size(lua, library->bytes);
    lua_pushvalue(lua, CALLBACK);
    int reference = luaL_ref(lua, LUA_REGISTRYINDEX);

    struct function *function = memory_alloc(sizeof *function);
    *function = (struct function){
        .library = library,
        .name = blob_copy_of(name),
        .folded_name = blob_copy_of(folded_name),
        .description = lua_isnil(lua, DESCRIPTION) ? NULL : blob_copy_of(description),
        .flags = flags | SCRIPT_HAS_FLAGS,
        .reference = reference,
    };
    table_insert(&library->functions, keyhash(folded_name), function);
    chain_append(&library->registered, &function->link);
    return 0;
}

/* ---- One library ---- */

static void free_function(void *context, void *item)
{
    struct function *function = item;
    luaL_unref(context, LUA_REGISTRYINDEX, function->reference);
    blob_release(function->name);
    blob_release(function->folded_name);
    blob_release(function->description);
    memory_free(function, sizeof *function);
}

static void free_library(struct scripts *scripts, struct library *library)
{
    table_clear(&library->functions, free_function, scripts->lua);
    blob_release(library->name);
    blob_release(library->source);
    memory_free(library, sizeof *library);
}

static bool register_functions(struct scripts *scripts, struct library *library, struct bytes code,
                               struct buffer *error)
{
    lua_State *lua = scripts->lua;
    if (!interpreter_compile(scripts, code, "@user_function"))
        return FAILURE(error, "Error compiling function: %s", lua_tostring(lua, -1));
    scripts->loading = library;
    sandbox_set_loading(lua, true);
    int status = interpreter_call(scripts, 0, 0, 0);
    sandbox_set_loading(lua, false);
    scripts->loading = NULL;
    if (status == 0)
        return library->functions.count > 0 || FAILURE(error, "No functions registered");
    buffer_printf(error, "Error registering functions: ");
    api_describe_error(lua, error);
    return false;
}

static struct library *build_library(struct scripts *scripts, struct bytes source,
                                     struct buffer *error)
{
    struct buffer name = {0};
    struct bytes code;
    struct library *library = NULL;
    if (header_parse_library(source, &name, &code, error) &&
        (is_valid_name(buffer_bytes(&name)) || FAILURE(error, BAD_NAME))) {
        library = memory_alloc(sizeof *library);
        *library = (struct library){blob_copy_of(buffer_bytes(&name)), blob_copy_of(source),
                                    .bytes = sizeof *library + name.size + source.size};
        table_init(&library->functions, function_key);
        if (!register_functions(scripts, library, code, error)) {
            free_library(scripts, library);
            library = NULL;
        }
        interpreter_tidy(scripts);
    }
    buffer_free(&name);
    return library;
}

/* ---- Catalogs ---- */

void catalog_init(struct catalog *catalog)
{
    *catalog = (struct catalog){0};
    table_init(&catalog->libraries, library_key);
    table_init(&catalog->functions, function_key);
}

static void enter(struct catalog *catalog, struct library *library)
{
    chain_append(&catalog->loaded, &library->link);
    table_insert(&catalog->libraries, keyhash(library_key(library)), library);
    CHAIN_FOR_EACH (link, &library->registered) {
        struct function *function = CONTAINER_OF(link, struct function, link);
        pthread_mutex_lock(&catalog->functions_lock);
        table_insert(&catalog->functions, keyhash(function_key(function)), function);
        pthread_mutex_unlock(&catalog->functions_lock);
    }
    catalog->bytes += library->bytes;
}

static void withdraw(struct catalog *catalog, struct library *library)
{
    chain_remove(&catalog->loaded, &library->link);
    table_remove(&catalog->libraries, keyhash(library_key(library)), library);
    CHAIN_FOR_EACH (link, &library->registered) {
        struct function *function = CONTAINER_OF(link, struct function, link);
        pthread_mutex_lock(&catalog->functions_lock);
        table_remove(&catalog->functions, keyhash(function_key(function)), function);
        pthread_mutex_unlock(&catalog->functions_lock);
    }
    catalog->bytes -= library->bytes;
}

static void publish_counts(struct catalog *catalog)
{
    catalog->library_count = catalog->libraries.count;
    catalog->function_count = catalog->functions.count;
}

static void discard(struct scripts *scripts, struct catalog *catalog, struct library *library)
{
    withdraw(catalog, library);
    free_library(scripts, library);
}

void catalog_clear(struct scripts *scripts, struct catalog *catalog)
{
    CHAIN_FOR_EACH (link, &catalog->loaded)
        discard(scripts, catalog, CONTAINER_OF(link, struct library, link));
    publish_counts(catalog);
}

/* Whether `library` can join `catalog`, once the libraries named in `leaving` have left it. */
static bool fits(const struct catalog *catalog, const struct library *library,
                 const struct catalog *leaving, struct buffer *error)
{
    CHAIN_FOR_EACH (link, &library->registered) {
        const struct function *function = CONTAINER_OF(link, struct function, link);
        const struct function *rival = find(&catalog->functions, function_key(function));
        if (rival && !(leaving && find(&leaving->libraries, library_key(rival->library))))
            return FAILURE(error, "Function %.*s already exists",
                           BYTES_PRINTF(blob_bytes(function->name), QUOTED_MAX));
    }
    return true;
}

static bool is_new(const struct catalog *catalog, const struct library *library, bool quotes,
                   struct buffer *error)
{
    const char *quote = quotes ? "'" : "";
    return !find(&catalog->libraries, library_key(library)) ||
           FAILURE(error, "Library %s%.*s%s already exists", quote,
                   BYTES_PRINTF(library_key(library), QUOTED_MAX), quote);
}

bool catalog_load(struct scripts *scripts, struct catalog *staged, const struct call *call,
                  struct bytes source, struct buffer *error)
{
    /* What loaded once must load again, however slow the machine is now. */
    bool is_recovered = !call->session || call->session->is_replaying;
    scripts->watchdog.timeout_us = is_recovered ? 0 : LOAD_TIMEOUT_US;
    struct library *library = build_library(scripts, source, error);
    if (!library)
        return false;
    if (!is_new(staged, library, true, error) || !fits(staged, library, NULL, error)) {
        free_library(scripts, library);
        return false;
    }
    enter(staged, library);
    return true;
}

bool catalog_merge(struct scripts *scripts, struct catalog *staged, enum merge_policy policy,
                   struct buffer *error)
{
    struct catalog *catalog = &scripts->catalog;
    if (policy == MERGE_FLUSH)
        catalog_clear(scripts, catalog);
    CHAIN_FOR_EACH (link, &staged->loaded) {
        const struct library *library = CONTAINER_OF(link, struct library, link);
        if ((policy != MERGE_REPLACE &&
             !is_new(catalog, library, policy == MERGE_ADD_ONE, error)) ||
            !fits(catalog, library, staged, error))
            return false;
    }
    CHAIN_FOR_EACH (link, &staged->loaded) {
        struct library *old =
            find(&catalog->libraries, library_key(CONTAINER_OF(link, struct library, link)));
        if (old)
            discard(scripts, catalog, old);
    }
    CHAIN_FOR_EACH (link, &staged->loaded) {
        struct library *library = CONTAINER_OF(link, struct library, link);
        withdraw(staged, library);
        enter(catalog, library);
    }
    publish_counts(catalog);
    return true;
}

/* ---- The server's catalog ---- */

bool libraries_delete(struct scripts *scripts, struct bytes name)
{
    struct library *library = find(&scripts->catalog.libraries, name);
    if (!library)
        return false;
    discard(scripts, &scripts->catalog, library);
    publish_counts(&scripts->catalog);
    return true;
}

bool libraries_only_reads(struct scripts *scripts, struct bytes name)
{
    struct buffer folded = {0};
    for (size_t i = 0; i < name.size; i++)
        buffer_append_byte(&folded, ascii_lower(name.data[i]));
    pthread_mutex_lock(&scripts->catalog.functions_lock);
    const struct function *function = find(&scripts->catalog.functions, buffer_bytes(&folded));
    bool only_reads = function && (function->flags & SCRIPT_NO_WRITES);
    pthread_mutex_unlock(&scripts->catalog.functions_lock);
    buffer_free(&folded);
    return only_reads;
}

const struct function *libraries_find_function(struct scripts *scripts, struct bytes name)
{
    return find(&scripts->catalog.functions, fold(scripts, name));
}

void libraries_save(struct library_store *store, struct buffer *out, struct rdb_style style)
{
    const struct scripts *scripts = CONTAINER_OF(store, struct scripts, store);
    CHAIN_FOR_EACH (link, &scripts->catalog.loaded)
        rdb_write_function(out, blob_bytes(CONTAINER_OF(link, struct library, link)->source),
                           style);
}

bool libraries_replace(struct library_store *store, struct call *call, struct blob *const *sources,
                       size_t count, bool keeps_others, struct buffer *error)
{
    struct scripts *scripts = CONTAINER_OF(store, struct scripts, store);
    struct catalog staged;
    catalog_init(&staged);
    bool is_sound = true;
    for (size_t i = 0; is_sound && i < count; i++)
        is_sound = catalog_load(scripts, &staged, call, blob_bytes(sources[i]), error);
    is_sound = is_sound &&
               catalog_merge(scripts, &staged, keeps_others ? MERGE_REPLACE : MERGE_FLUSH, error);
    catalog_clear(scripts, &staged);
    return is_sound;
}
