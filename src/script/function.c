/* FCALL and FUNCTION. */
#include <limits.h>

#include "header.h"
#include "internal.h"
#include "skerry/base/glob.h"
#include "skerry/rdb/payload.h"

static bool function_only_reads(void *scripts, const struct bytes *args)
{
    return libraries_only_reads(scripts, args[1]);
}

static void fcall(struct call *call)
{
    struct scripts *scripts = call->command->context;
    const struct function *function = libraries_find_function(scripts, call->args[1]);
    if (!function) {
        reply_error(call->reply, "ERR Function not found");
        return;
    }
    struct invocation invocation = {SCRIPT_FUNCTION, blob_bytes(function->name),
                                    function->reference, function->flags};
    if (execution_parse_key_count(call, "ERR Bad number of keys provided", &invocation.key_count))
        execution_run(scripts, call, &invocation);
}

/* ---- Changes ---- */

/* Libraries on their way into the server's catalog. It has failed once there is an error. */
struct staging {
    struct call *call;
    struct catalog catalog;
    struct buffer error;
};

static void begin_staging(struct staging *staging, struct call *call)
{
    *staging = (struct staging){call};
    catalog_init(&staging->catalog);
}

static void stage(void *context, struct bytes source)
{
    struct staging *staging = context;
    if (staging->error.size == 0)
        catalog_load(staging->call->command->context, &staging->catalog, staging->call, source,
                     &staging->error);
}

/* Replies only if it fails. */
static bool finish_staging(struct staging *staging, enum merge_policy policy)
{
    struct call *call = staging->call;
    struct scripts *scripts = call->command->context;
    bool is_merged = staging->error.size == 0 &&
                     catalog_merge(scripts, &staging->catalog, policy, &staging->error);
    if (is_merged)
        call_changed_other(call);
    else
        reply_errorf(call->reply, "ERR %s", buffer_text(&staging->error));
    catalog_clear(scripts, &staging->catalog);
    buffer_free(&staging->error);
    return is_merged;
}

static void function_load(struct call *call)
{
    size_t last = call->arg_count - 1;
    for (size_t i = 2; i < last; i++) {
        if (!bytes_is(call->args[i], "replace")) {
            reply_errorf(call->reply, "ERR Unknown option given: %.*s",
                         BYTES_PRINTF(call->args[i], INT_MAX));
            return;
        }
    }
    struct staging staging;
    begin_staging(&staging, call);
    stage(&staging, call->args[last]);
    if (finish_staging(&staging, last > 2 ? MERGE_REPLACE : MERGE_ADD_ONE)) {
        const struct scripts *scripts = call->command->context;
        struct link *newest = scripts->catalog.loaded.last;
        reply_bulk(call->reply, blob_bytes(CONTAINER_OF(newest, struct library, link)->name));
    }
}

static bool parse_policy(struct call *call, enum merge_policy *policy)
{
    if (call->arg_count > 4) {
        call_subcommand_error(call);
        return false;
    }
    if (call->arg_count == 3 || bytes_is(call->args[3], "append")) {
        *policy = MERGE_APPEND;
    } else if (bytes_is(call->args[3], "replace")) {
        *policy = MERGE_REPLACE;
    } else if (bytes_is(call->args[3], "flush")) {
        *policy = MERGE_FLUSH;
    } else {
        reply_error(call->reply, "ERR Wrong restore policy given, value should be either FLUSH, "
                                 "APPEND or REPLACE.");
        return false;
    }
    return true;
}

static void function_restore(struct call *call)
{
    enum merge_policy policy;
    struct rdb_record record;
    if (!parse_policy(call, &policy))
        return;
    if (!rdb_payload_open(call->args[2], &record)) {
        reply_error(call->reply, "ERR DUMP payload version or checksum are wrong");
        return;
    }
    struct staging staging;
    struct rdb_error error;
    begin_staging(&staging, call);
    if (!rdb_payload_functions(&record, stage, &staging, &error) && staging.error.size == 0)
        buffer_printf(&staging.error, "%s", error.reason);
    if (finish_staging(&staging, policy))
        reply_ok(call->reply);
}

static void function_delete(struct call *call)
{
    if (!libraries_delete(call->command->context, call->args[2])) {
        reply_error(call->reply, "ERR Library not found");
        return;
    }
    call_changed_other(call);
    reply_ok(call->reply);
}

static void function_flush(struct call *call)
{
    struct scripts *scripts = call->command->context;
    if (call->arg_count > 3) {
        call_subcommand_error(call);
    } else if (!has_flush_options(call)) {
        reply_error(call->reply, "ERR FUNCTION FLUSH only supports SYNC|ASYNC option");
    } else {
        catalog_clear(scripts, &scripts->catalog);
        interpreter_collect(scripts);
        call_changed_other(call);
        reply_ok(call->reply);
    }
}

/* ---- Reports ---- */

static void function_dump(struct call *call)
{
    struct scripts *scripts = call->command->context;
    struct rdb_style style = {.compresses = call->settings->rdb_compression};
    struct buffer payload = {0};
    libraries_save(&scripts->store, &payload, style);
    rdb_payload_seal(&payload, 0, style);
    reply_bulk(call->reply, buffer_bytes(&payload));
    buffer_free(&payload);
}

static void reply_blob_field(struct reply *reply, const char *name, struct blob *value)
{
    reply_bulk_text(reply, name);
    if (value)
        reply_blob(reply, value);
    else
        reply_null(reply);
}

static void reply_function(struct reply *reply, const struct function *function)
{
    reply_map(reply, 3);
    reply_blob_field(reply, "name", function->name);
    reply_blob_field(reply, "description", function->description);
    reply_bulk_text(reply, "flags");
    reply_set(reply, (size_t)__builtin_popcount(function->flags & (SCRIPT_HAS_FLAGS - 1)));
    for (unsigned bit = 0; bit < SCRIPT_FLAG_COUNT; bit++)
        if (function->flags & 1U << bit)
            reply_status(reply, script_flag_names[bit]);
}

static void reply_library(struct reply *reply, const struct library *library, bool with_code)
{
    reply_map(reply, with_code ? 4 : 3);
    reply_blob_field(reply, "library_name", library->name);
    reply_text_field(reply, "engine", "LUA");
    reply_bulk_text(reply, "functions");
    reply_array(reply, library->functions.count);
    CHAIN_FOR_EACH (link, &library->registered)
        reply_function(reply, CONTAINER_OF(link, struct function, link));
    if (with_code)
        reply_blob_field(reply, "library_code", library->source);
}

static void function_list(struct call *call)
{
    bool with_code = false;
    const struct bytes *pattern = NULL;
    for (size_t i = 2; i < call->arg_count; i++) {
        if (!with_code && bytes_is(call->args[i], "withcode")) {
            with_code = true;
        } else if (pattern || !bytes_is(call->args[i], "libraryname")) {
            reply_errorf(call->reply, "ERR Unknown argument %.*s",
                         BYTES_PRINTF(call->args[i], INT_MAX));
            return;
        } else if (++i < call->arg_count) {
            pattern = &call->args[i];
        } else {
            reply_error(call->reply, "ERR library name argument was not given");
            return;
        }
    }
    const struct scripts *scripts = call->command->context;
    size_t mark = reply_mark(call->reply), count = 0;
    CHAIN_FOR_EACH (link, &scripts->catalog.loaded) {
        const struct library *library = CONTAINER_OF(link, struct library, link);
        if (!pattern || glob_match_any_case(*pattern, blob_bytes(library->name))) {
            reply_library(call->reply, library, with_code);
            count++;
        }
    }
    reply_array_at(call->reply, mark, count);
}

static void function_stats(struct call *call)
{
    struct scripts *scripts = call->command->context;
    if (!watchdog_describe_function(scripts, call))
        return;
    reply_bulk_text(call->reply, "engines");
    reply_map(call->reply, 1);
    reply_bulk_text(call->reply, "LUA");
    reply_map(call->reply, 2);
    reply_integer_field(call->reply, "libraries_count", (int64_t)scripts->catalog.library_count);
    reply_integer_field(call->reply, "functions_count", (int64_t)scripts->catalog.function_count);
}

static void function_kill(struct call *call)
{
    watchdog_kill(call->command->context, call, SCRIPT_FUNCTION);
}

// clang-format off
static const struct command subcommands[] = {
    {"load", function_load, -3, WRITES | GROWS | NO_SCRIPT | ALL_SHARDS,
     .since = "7.0.0", .syntax = "[REPLACE] function-code",
     .summary = "Adds a library of functions, and gives its name."},
    {"delete", function_delete, 3, WRITES | NO_SCRIPT | ALL_SHARDS,
     .since = "7.0.0", .syntax = "library-name", .summary = "Removes a library and its functions."},
    {"flush", function_flush, -2, WRITES | NO_SCRIPT | ALL_SHARDS,
     .since = "7.0.0", .syntax = "[ASYNC | SYNC]", .summary = "Removes every library.",
     .difference = "The memory is freed at once, also with ASYNC."},
    {"list", function_list, -2, NO_SCRIPT | ALL_SHARDS,
     .since = "7.0.0", .syntax = "[LIBRARYNAME library-name-pattern] [WITHCODE]",
     .summary = "Describes the libraries and their functions."},
    {"dump", function_dump, 2, NO_SCRIPT | ALL_SHARDS,
     .since = "7.0.0", .summary = "Gives all libraries in the form that FUNCTION RESTORE takes."},
    {"restore", function_restore, -3, WRITES | GROWS | NO_SCRIPT | ALL_SHARDS,
     .since = "7.0.0", .syntax = "serialized-value [FLUSH | APPEND | REPLACE]",
     .summary = "Loads all of a dump's libraries, or none."},
    {"stats", function_stats, 2, WATCHES_SCRIPT,
     .since = "7.0.0", .summary = "Describes the busy function, and counts the libraries."},
    {"kill", function_kill, 2, WATCHES_SCRIPT,
     .since = "7.0.0", .summary = "Ends the busy function, if it has not written anything."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "7.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"fcall", fcall, -3, RUNS_SCRIPT | MAY_REPLICATE,
     {KEYS_COUNTED_AT(2, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .only_reads = function_only_reads,
     .since = "7.0.0", .syntax = "function numkeys [key [key ...]] [arg [arg ...]]",
     .summary = "Runs a library's function with nothing in between, on any keys."},
    {"fcall_ro", fcall, -3, RUNS_SCRIPT | READS, {KEYS_COUNTED_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0", .syntax = "function numkeys [key [key ...]] [arg [arg ...]]",
     .summary = "Runs a function that has the no-writes flag."},
    {"function", NULL, -2, .subcommands = subcommands,
     .since = "7.0.0", .summary = "Manages the libraries of functions, which are saved like keys."},
    {0},
};
// clang-format on

const struct command_family function_family = {"scripting", ACL_SCRIPTING, commands};
