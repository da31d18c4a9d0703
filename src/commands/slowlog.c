/* SLOWLOG. */
#include "skerry/engine/slowlog.h"

#include "family.h"
#include "skerry/engine/call.h"

static void slowlog_get(struct call *call)
{
    int64_t count = 10;
    if (call->arg_count > 3)
        call_subcommand_error(call);
    else if (call->arg_count == 2 ||
             call_parse_bounded(call, call->args[2], -1, INT64_MAX,
                                "ERR count should be greater than or equal to -1", &count))
        slowlog_reply(call->engine, count < 0 ? SIZE_MAX : (size_t)count, call->reply);
}

static void slowlog_len(struct call *call)
{
    reply_integer(call->reply, (int64_t)slowlog_length(call->engine));
}

static void slowlog_reset(struct call *call)
{
    slowlog_clear(call->engine);
    reply_ok(call->reply);
}

enum { FLAGS = ADMIN | WHILE_LOADING | WHILE_STALE | AFTER_EARLIER };

// clang-format off
static const struct command subcommands[] = {
    {"get", slowlog_get, -2, FLAGS,
     .since = "2.2.12", .syntax = "[count]",
     .summary = "Gives the newest entries: ten, as many as asked, or all for -1."},
    {"len", slowlog_len, 2, FLAGS, .since = "2.2.12", .summary = "Counts the entries."},
    {"reset", slowlog_reset, 2, FLAGS, .since = "2.2.12", .summary = "Drops every entry."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE,
     .since = "6.2.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"slowlog", NULL, -2, .subcommands = subcommands,
     .since = "2.2.12", .summary = "Shows the latest slow commands."},
    {0},
};
// clang-format on

const struct command_family slowlog_family = {"server", 0, commands};
