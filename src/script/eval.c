/* EVAL, EVALSHA and SCRIPT. */
#include "header.h"
#include "internal.h"

static const char not_a_count[] = "ERR value is not an integer or out of range";

static struct cached_script *ensure_script(struct call *call, struct bytes body, bool is_evictable)
{
    struct buffer error = {0};
    struct cached_script *script = cache_ensure(call->command->context, body, is_evictable, &error);
    if (!script) {
        reply_errorf(call->reply, "ERR %s", buffer_text(&error));
        buffer_free(&error);
    }
    return script;
}

static void run_script(struct call *call, struct cached_script *script, size_t key_count)
{
    struct scripts *scripts = call->command->context;
    cache_note_use(&scripts->cache, script);
    struct invocation invocation = {
        .kind = SCRIPT_EVAL,
        .name = {script->digest, DIGEST_DIGITS},
        .reference = script->reference,
        .flags = script->flags,
        .is_one_line = script->is_one_line,
        .key_count = key_count,
    };
    execution_run(scripts, call, &invocation);
}

static void eval(struct call *call)
{
    size_t key_count;
    if (!execution_parse_key_count(call, not_a_count, &key_count))
        return;
    struct cached_script *script = ensure_script(call, call->args[1], true);
    if (script)
        run_script(call, script, key_count);
}

static void evalsha(struct call *call)
{
    const struct scripts *scripts = call->command->context;
    size_t key_count = 0;
    if (call->args[1].size == DIGEST_DIGITS &&
        !execution_parse_key_count(call, not_a_count, &key_count))
        return;
    struct cached_script *script = cache_find(&scripts->cache, call->args[1]);
    if (script)
        run_script(call, script, key_count);
    else
        reply_error(call->reply, "NOSCRIPT No matching script. Please use EVAL.");
}

static bool body_only_reads(void *scripts, const struct bytes *args)
{
    (void)scripts;
    unsigned flags;
    struct bytes code;
    struct buffer error = {0};
    bool only_reads =
        header_parse_script(args[1], &flags, &code, &error) && (flags & SCRIPT_NO_WRITES);
    buffer_free(&error);
    return only_reads;
}

static bool digest_only_reads(void *scripts, const struct bytes *args)
{
    return cache_only_reads(&((struct scripts *)scripts)->cache, args[1]);
}

static void script_load(struct call *call)
{
    const struct cached_script *script = ensure_script(call, call->args[2], false);
    if (script)
        reply_bulk(call->reply, (struct bytes){script->digest, DIGEST_DIGITS});
}

static void script_exists(struct call *call)
{
    const struct scripts *scripts = call->command->context;
    reply_array(call->reply, call->arg_count - 2);
    for (size_t i = 2; i < call->arg_count; i++)
        reply_integer(call->reply, cache_find(&scripts->cache, call->args[i]) != NULL);
}

static void script_flush(struct call *call)
{
    if (!has_flush_options(call)) {
        reply_error(call->reply, "ERR SCRIPT FLUSH only support SYNC|ASYNC option");
        return;
    }
    cache_clear(call->command->context);
    interpreter_collect(call->command->context);
    reply_ok(call->reply);
}

static void script_kill(struct call *call)
{
    watchdog_kill(call->command->context, call, SCRIPT_EVAL);
}

static void script_debug(struct call *call)
{
    struct bytes mode = call->args[2];
    if (bytes_is(mode, "no"))
        reply_ok(call->reply);
    else if (bytes_is(mode, "yes") || bytes_is(mode, "sync"))
        reply_error(call->reply, "ERR The Lua debugger is not supported");
    else
        reply_error(call->reply, "ERR Use SCRIPT DEBUG YES/SYNC/NO");
}

// clang-format off
static const struct command subcommands[] = {
    {"load", script_load, 3, NO_SCRIPT | WHILE_STALE | ALL_SHARDS,
     .since = "2.6.0", .syntax = "script",
     .summary = "Compiles a script, keeps it until SCRIPT FLUSH, and gives its SHA1 digest."},
    {"exists", script_exists, -3, NO_SCRIPT | ALL_SHARDS,
     .since = "2.6.0", .syntax = "sha1 [sha1 ...]",
     .summary = "Tells which of these digests belong to cached scripts."},
    {"flush", script_flush, -2, NO_SCRIPT | ALL_SHARDS,
     .since = "2.6.0", .syntax = "[ASYNC | SYNC]", .summary = "Forgets every cached script.",
     .difference = "The memory is freed at once, also with ASYNC."},
    {"kill", script_kill, 2, WATCHES_SCRIPT,
     .since = "2.6.0", .summary = "Ends the busy script, if it has not written anything."},
    {"debug", script_debug, 3, NO_SCRIPT,
     .since = "3.2.0", .syntax = "<YES | SYNC | NO>", .summary = "Chooses the debugger's mode.",
     .difference = "There is no debugger, so only NO is accepted."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "5.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"eval", eval, -3, RUNS_SCRIPT | MAY_REPLICATE,
     {KEYS_COUNTED_AT(2, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .only_reads = body_only_reads,
     .since = "2.6.0", .syntax = "script numkeys [key [key ...]] [arg [arg ...]]",
     .summary = "Runs a Lua script with nothing in between, on any keys."},
    {"evalsha", evalsha, -3, RUNS_SCRIPT | MAY_REPLICATE,
     {KEYS_COUNTED_AT(2, KEY_RW | KEY_ACCESS | KEY_UPDATE)},
     .only_reads = digest_only_reads,
     .since = "2.6.0", .syntax = "sha1 numkeys [key [key ...]] [arg [arg ...]]",
     .summary = "Runs the cached script that has this digest."},
    {"eval_ro", eval, -3, RUNS_SCRIPT | READS, {KEYS_COUNTED_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0", .syntax = "script numkeys [key [key ...]] [arg [arg ...]]",
     .summary = "Runs a Lua script that may only read."},
    {"evalsha_ro", evalsha, -3, RUNS_SCRIPT | READS, {KEYS_COUNTED_AT(2, KEY_RO | KEY_ACCESS)},
     .since = "7.0.0", .syntax = "sha1 numkeys [key [key ...]] [arg [arg ...]]",
     .summary = "Runs a cached script that may only read."},
    {"script", NULL, -2, .subcommands = subcommands,
     .since = "2.6.0", .summary = "Manages the cache of scripts and the one that is running."},
    {0},
};
// clang-format on

const struct command_family eval_family = {"scripting", ACL_SCRIPTING, commands};
