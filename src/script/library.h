/* Function libraries. New ones are built in a catalog of their own, which is merged into the
 * server's only when nothing can fail any more. Functions that return false append to `error`. */
#pragma once

#include <lua.h>
#include <pthread.h>

#include "skerry/base/blob.h"
#include "skerry/base/chain.h"
#include "skerry/base/vector.h"
#include "skerry/containers/table.h"
#include "skerry/engine/snapshot.h"

struct scripts;

struct function {
    struct library *library;
    struct blob *name;
    struct blob *folded_name; /* in lower case */
    struct blob *description; /* or NULL */
    unsigned flags;
    int reference;
    struct link link;
};

struct library {
    struct blob *name, *source;
    struct table functions;  /* by folded name */
    struct chain registered; /* the same, in order */
    size_t bytes;            /* outside Lua's heap */
    struct link link;
};

struct catalog {
    pthread_mutex_t
        functions_lock;  /* lets a planner read `functions`; changing it takes this too */
    struct chain loaded; /* libraries, in order */
    struct table libraries, functions;
    size_t bytes;
    /* FUNCTION STATS reads these without the shards. They order nothing. */
    _Atomic size_t library_count, function_count;
};

void catalog_init(struct catalog *catalog);
void catalog_clear(struct scripts *scripts, struct catalog *catalog);

/* Runs a library's code, and adds it to a catalog that is being built. `call` asks for it. */
bool catalog_load(struct scripts *scripts, struct catalog *staged, const struct call *call,
                  struct bytes source, struct buffer *error);

/* What becomes of the server's libraries. */
enum merge_policy {
    MERGE_APPEND,  /* they stay, and a name that is taken is an error */
    MERGE_ADD_ONE, /* the same, in FUNCTION LOAD's words */
    MERGE_REPLACE, /* those with a staged one's name go */
    MERGE_FLUSH,   /* all go */
};

/* Moves all of the staged libraries into the server's catalog, or none. */
bool catalog_merge(struct scripts *scripts, struct catalog *staged, enum merge_policy policy,
                   struct buffer *error);

/* Returns false if there is no such library. */
bool libraries_delete(struct scripts *scripts, struct bytes name);

/* In any letter case. NULL if there is none. */
const struct function *libraries_find_function(struct scripts *scripts, struct bytes name);

/* For any thread: whether there is such a function, and it declares no-writes. */
bool libraries_only_reads(struct scripts *scripts, struct bytes name);

/* The two halves of struct library_store. */
void libraries_save(struct library_store *store, struct buffer *out, struct rdb_style style);
bool libraries_replace(struct library_store *store, struct call *call, struct blob *const *sources,
                       size_t count, bool keeps_others, struct buffer *error);

/* redis.register_function. */
int library_register_function(lua_State *lua);
