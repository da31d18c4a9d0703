/* Lua scripts and function libraries. One interpreter serves every client: its commands hold all
 * shards, and that guards it. docs/scripting.md has what a script can do. */
#pragma once

#include "skerry/engine/call.h"
#include "skerry/engine/snapshot.h"

struct scripts;

/* `abandon` is called for a busy script that keeps a stopping server waiting. It never returns. */
struct scripts *scripts_create(const struct settings *settings, void (*abandon)(void *context),
                               void *context);
void scripts_destroy(struct scripts *scripts);

/* `scripts` may be NULL for a table that will only be read. */
void scripts_register(struct command_table *table, struct scripts *scripts);

/* The libraries, for snapshots and their loaders. It lasts as long as `scripts`. */
struct library_store *scripts_library_store(struct scripts *scripts);

struct script_statistics {
    uint64_t interpreter_bytes;
    uint64_t cached_scripts, cached_script_bytes, evicted_scripts;
    uint64_t libraries, functions, library_bytes;
};

/* Both need every shard. */
struct script_statistics scripts_read_statistics(const struct scripts *scripts);
void scripts_reset_statistics(struct scripts *scripts);
