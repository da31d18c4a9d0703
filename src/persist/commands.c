/* The commands that start a task or wait for the disk. None holds the shards while it waits. */

#include "internal.h"

static struct persistence *persistence_of(const struct call *call)
{
    return call->command->context;
}

/* Waits for a run of a task to end. Returns false while there is no answer yet. */
static bool await_end(struct call *call, enum task_kind kind, uint64_t run, bool *has_succeeded)
{
    struct persistence *persistence = persistence_of(call);
    const struct task *task = &persistence->tasks[kind];
    *has_succeeded = task->succeeded >= run;
    return task->finished >= run || !call_await(call, persistence->progress, 0, run);
}

static bool refuse_second_save(struct call *call)
{
    if (!task_is_under_way(&persistence_of(call)->tasks[TASK_SAVE]))
        return false;
    reply_error(call->reply, "ERR Background save already in progress");
    return true;
}

static void save(struct call *call)
{
    uint64_t run;
    if (!call_is_resumed(call, &run)) {
        if (refuse_second_save(call))
            return;
        run = task_request(persistence_of(call), TASK_SAVE);
    }
    bool is_saved;
    if (!await_end(call, TASK_SAVE, run, &is_saved))
        return;
    if (is_saved)
        reply_ok(call->reply);
    else
        reply_error(call->reply, "ERR The snapshot could not be saved. The log says why");
}

/* It answers once the snapshot has begun, so the caller's next write is not in it. */
static void bgsave(struct call *call)
{
    struct persistence *persistence = persistence_of(call);
    uint64_t run;
    if (!call_is_resumed(call, &run)) {
        bool may_wait = call->arg_count == 2 && bytes_is(call->args[1], "schedule");
        bool must_wait = task_is_under_way(&persistence->tasks[TASK_REWRITE]);
        if (call->arg_count > 1 && !may_wait) {
            call_syntax_error(call);
            return;
        }
        if (refuse_second_save(call))
            return;
        if (must_wait && !may_wait && !call_is_nested(call)) {
            reply_error(call->reply,
                        "ERR Another child process is active (AOF?): can't BGSAVE right now. Use "
                        "BGSAVE SCHEDULE in order to schedule a BGSAVE whenever possible.");
            return;
        }
        run = task_request(persistence, TASK_SAVE);
        if (must_wait || call_is_nested(call)) {
            reply_status(call->reply, "Background saving scheduled");
            return;
        }
    }
    const struct task *task = &persistence->tasks[TASK_SAVE];
    if (task->snapshotted >= run || task->finished >= run ||
        !call_await(call, persistence->progress, 0, run))
        reply_status(call->reply, "Background saving started");
}

static void bgrewriteaof(struct call *call)
{
    struct persistence *persistence = persistence_of(call);
    if (task_is_running(&persistence->tasks[TASK_REWRITE]) ||
        (persistence->tasks[TASK_REWRITE].is_requested &&
         !task_is_under_way(&persistence->tasks[TASK_SAVE]))) {
        reply_error(call->reply, "ERR Background append only file rewriting already in progress");
        return;
    }
    bool must_wait = task_is_under_way(&persistence->tasks[TASK_SAVE]) || call_is_nested(call);
    task_request(persistence, TASK_REWRITE);
    reply_status(call->reply, must_wait ? "Background append only file rewriting scheduled"
                                        : "Background append only file rewriting started");
}

static void lastsave(struct call *call)
{
    reply_integer(call->reply, persistence_of(call)->last_save_seconds);
}

static void reload_with(struct call *call, struct reload reload)
{
    struct persistence *persistence = persistence_of(call);
    uint64_t run;
    if (!call_is_resumed(call, &run)) {
        if (!persistence->is_serving || task_is_under_way(&persistence->tasks[TASK_RELOAD])) {
            reply_error(call->reply, "ERR The dataset is being loaded already");
            return;
        }
        persistence->reload = reload;
        run = task_request(persistence, TASK_RELOAD);
    }
    bool is_loaded;
    if (!await_end(call, TASK_RELOAD, run, &is_loaded))
        return;
    if (is_loaded)
        reply_ok(call->reply);
    else
        reply_error(call->reply, "ERR Error trying to load the dataset. The log says why");
}

static void debug_reload(struct call *call)
{
    struct reload reload = {.saves = true, .flushes = true};
    for (size_t i = 2; i < call->arg_count; i++) {
        if (bytes_is(call->args[i], "nosave")) {
            reload.saves = false;
        } else if (bytes_is(call->args[i], "noflush")) {
            reload.flushes = false;
        } else if (!bytes_is(call->args[i], "merge")) {
            reply_error(call->reply,
                        "ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.");
            return;
        }
    }
    reload_with(call, reload);
}

static void debug_loadaof(struct call *call)
{
    reload_with(call, (struct reload){.from_aof = true, .flushes = true});
}

/* Each handler above runs inside the monitor. */
#define MONITORED(handler)                             \
    static void monitored_##handler(struct call *call) \
    {                                                  \
        monitor_enter(&persistence_of(call)->monitor); \
        handler(call);                                 \
        monitor_leave(&persistence_of(call)->monitor); \
    }

MONITORED(save)
MONITORED(bgsave)
MONITORED(bgrewriteaof)
MONITORED(lastsave)
MONITORED(debug_reload)
MONITORED(debug_loadaof)

enum {
    AWAITS = ALL_SHARDS | USES_SESSION,
    DEBUG_FLAGS = DEBUGS | ADMIN | NO_SCRIPT | NO_MULTI | WHILE_LOADING | WHILE_STALE | AWAITS,
};

// clang-format off
static const struct command debug_subcommands[] = {
    {"reload", monitored_debug_reload, -2, DEBUG_FLAGS,
     .since = "1.0.0", .syntax = "[NOSAVE] [NOFLUSH] [MERGE]",
     .summary = "Saves a snapshot, empties the databases and loads it again.",
     .difference = "A loaded key always replaces one of the same name, as with MERGE."},
    {"loadaof", monitored_debug_loadaof, 2, DEBUG_FLAGS,
     .since = "1.0.0", .summary = "Empties the databases and loads the AOF again."},
    {0},
};

static const struct command commands[] = {
    {"save", monitored_save, 1, ADMIN | NO_SCRIPT | NO_MULTI | AWAITS,
     .since = "1.0.0", .summary = "Saves a snapshot, and answers when it is on disk.",
     .difference = "Only the caller waits. Other clients are served meanwhile."},
    {"bgsave", monitored_bgsave, -1, ADMIN | NO_SCRIPT | AWAITS,
     .since = "1.0.0", .syntax = "[SCHEDULE]", .summary = "Begins to save a snapshot."},
    {"bgrewriteaof", monitored_bgrewriteaof, 1, ADMIN | NO_SCRIPT | ANY_SHARD,
     .since = "1.0.0", .summary = "Begins to replace the AOF with a snapshot and the changes since."},
    {"lastsave", monitored_lastsave, 1, WHILE_LOADING | WHILE_STALE | FAST | ANY_SHARD,
     .categories = ACL_ADMIN | ACL_DANGEROUS,
     .since = "1.0.0", .summary = "Gives the Unix time of the last successful save."},
    {"debug", NULL, -2, .subcommands = debug_subcommands},
    {0},
};
// clang-format on

void persistence_register(struct command_table *table, struct persistence *persistence)
{
    static const struct command_family family = {"server", 0, commands};
    command_table_add(table, &family, persistence);
}
