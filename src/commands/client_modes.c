/* CLIENT and MONITOR: commands that change how connections are served. */
#include "family.h"
#include "skerry/engine/call.h"
#include "skerry/engine/monitors.h"
#include "skerry/engine/pause.h"
#include "skerry/engine/session.h"

static void client_pause(struct call *call)
{
    if (call->arg_count > 4) {
        call_subcommand_error(call);
        return;
    }
    bool is_for_all = call->arg_count == 3 || bytes_is(call->args[3], "all");
    if (!is_for_all && !bytes_is(call->args[3], "write")) {
        reply_error(call->reply, "ERR CLIENT PAUSE mode must be WRITE or ALL");
        return;
    }
    int64_t duration_ms;
    if (!call_parse_bounded(call, call->args[2], INT64_MIN, INT64_MAX,
                            "ERR timeout is not an integer or out of range", &duration_ms))
        return;
    if (duration_ms < 0)
        reply_error(call->reply, "ERR timeout is negative");
    else if (duration_ms >= INT64_MAX - call->now_ms)
        reply_error(call->reply, "ERR timeout is out of range");
    else
        pause_begin(call, duration_ms, is_for_all);
}

static void client_unpause(struct call *call)
{
    pause_end(call);
    reply_ok(call->reply);
}

static void client_reply(struct call *call)
{
    static const char *const names[] = {
        [REPLIES_ON] = "on", [REPLIES_OFF] = "off", [REPLIES_SKIP] = "skip"};
    for (enum reply_mode mode = 0; mode < COUNT_OF(names); mode++) {
        if (!bytes_is(call->args[2], names[mode]))
            continue;
        if (call_is_nested(call)) {
            reply_error(call->reply, "ERR Command not allowed inside a transaction");
            return;
        }
        session_set_reply_mode(call->session, mode);
        reply_ok(call->reply);
        return;
    }
    call_syntax_error(call);
}

static void set_mark(struct call *call, uint32_t mark)
{
    if (bytes_is(call->args[2], "on")) {
        call->session->marks |= mark;
    } else if (bytes_is(call->args[2], "off")) {
        call->session->marks &= ~mark;
    } else {
        call_syntax_error(call);
        return;
    }
    reply_ok(call->reply);
}

static void client_no_evict(struct call *call)
{
    set_mark(call, MARK_NO_EVICT);
}

static void client_no_touch(struct call *call)
{
    set_mark(call, MARK_NO_TOUCH);
}

/* As in Redis, a monitor that asks again gets no reply. */
static void monitor(struct call *call)
{
    if (call_is_nested(call)) {
        reply_error(call->reply, "ERR MONITOR isn't allowed for DENY BLOCKING client");
    } else if (!(call->session->marks & (MARK_MONITOR | MARK_REPLICA))) {
        monitors_join(call);
        reply_ok(call->reply);
    }
}

enum { FLAGS = NO_SCRIPT | WHILE_LOADING | WHILE_STALE };

// clang-format off
static const struct command subcommands[] = {
    {"pause", client_pause, -3, FLAGS | ADMIN | ALL_SHARDS | USES_SESSION,
     .categories = ACL_CONNECTION, .since = "3.0.0", .syntax = "timeout [WRITE | ALL]",
     .summary = "Makes all commands, or all writes, wait for some milliseconds.",
     .difference = "Commands are still queued in MULTI."},
    {"unpause", client_unpause, 2, FLAGS | ADMIN | ALL_SHARDS, .categories = ACL_CONNECTION,
     .since = "6.2.0", .summary = "Ends a pause of writes."},
    {"reply", client_reply, 3, FLAGS | AFTER_EARLIER, .categories = ACL_CONNECTION,
     .since = "3.2.0", .syntax = "<ON | OFF | SKIP>",
     .summary = "Turns the connection's replies on or off, or drops the next one.",
     .difference = "It is refused inside a transaction, where Redis sends a broken reply."},
    {"no-evict", client_no_evict, 3, FLAGS | ADMIN, .categories = ACL_CONNECTION,
     .since = "7.0.0", .syntax = "<ON | OFF>",
     .summary = "Marks the connection as one that must not be closed to save memory.",
     .difference = "None is ever closed for that, because maxmemory-clients can only be 0."},
    {"no-touch", client_no_touch, 3, FLAGS, .categories = ACL_CONNECTION,
     .since = "7.2.0", .syntax = "<ON | OFF>",
     .summary = "Keeps the connection's commands, except TOUCH, from counting as uses of keys."},
    {0},
};

static const struct command commands[] = {
    {"client", NULL, -2, .subcommands = subcommands},
    {0},
};

static const struct command monitor_commands[] = {
    {"monitor", monitor, 1, FLAGS | ADMIN | ALL_SHARDS | USES_SESSION,
     .since = "1.0.0", .summary = "Shows every command from now on, except the @admin ones.",
     .difference = "Times are in whole milliseconds. A monitor may go on using keys."},
    {0},
};
// clang-format on

const struct command_family client_modes_family = {"connection", 0, commands};
const struct command_family monitor_family = {"server", 0, monitor_commands};
