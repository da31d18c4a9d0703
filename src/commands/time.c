/* TIME. */
#include "family.h"
#include "skerry/base/clock.h"
#include "skerry/engine/call.h"
#include "skerry/engine/session.h"

static void time_command(struct call *call)
{
    /* Time stands still in a script. */
    int64_t *script_time_us = call->session->script_time_us;
    int64_t now_us = script_time_us && *script_time_us ? *script_time_us : clock_wall_us();
    if (script_time_us)
        *script_time_us = now_us;
    reply_array(call->reply, 2);
    reply_bulk_integer(call->reply, now_us / 1000000);
    reply_bulk_integer(call->reply, now_us % 1000000);
}

// clang-format off
static const struct command commands[] = {
    {"time", time_command, 1, WHILE_LOADING | WHILE_STALE | FAST,
     .since = "2.6.0", .summary = "Gives the server's Unix time, as seconds and microseconds."},
    {0},
};
// clang-format on

const struct command_family time_family = {"server", 0, commands};
