#include "skerry/engine/transaction.h"

#include "family.h"
#include "skerry/engine/call.h"

enum {
    CONTROL = NO_SCRIPT | WHILE_LOADING | WHILE_STALE,
    QUICK_CONTROL = CONTROL | FAST | WHILE_BUSY
};

static const struct command commands[] = {
    {"multi", transaction_multi, 1, QUICK_CONTROL | NOT_QUEUED, .since = "1.2.0",
     .summary = "Begins queueing commands, to run as one at EXEC."},
    {"exec", transaction_exec, 1,
     CONTROL | SKIP_SLOWLOG | NOT_QUEUED | RUNS_QUEUE | USES_SESSION | USES_WATCHES,
     .since = "1.2.0",
     .summary = "Runs the queued commands with nothing in between, unless a watched key changed."},
    {"discard", transaction_discard, 1, QUICK_CONTROL | NOT_QUEUED | USES_SESSION | USES_WATCHES,
     .since = "2.0.0", .summary = "Drops the queued commands and all watches."},
    {"watch",
     transaction_watch,
     -2,
     QUICK_CONTROL | NOT_QUEUED | USES_SESSION | USES_WATCHES,
     {KEYS_BETWEEN(1, -1, 1, KEY_RO)},
     .since = "2.2.0",
     .syntax = "key [key ...]",
     .summary = "Makes the next EXEC fail if any of these keys changes first."},
    {"unwatch", transaction_unwatch, 1, QUICK_CONTROL | USES_SESSION | USES_WATCHES,
     .since = "2.2.0", .summary = "Drops all of the connection's watches."},
    {0},
};

const struct command_family transaction_family = {"transactions", ACL_TRANSACTION, commands};
