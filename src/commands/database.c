/* Commands on whole databases. */
#include "database.h"

#include "family.h"

static bool check_index(struct call *call, int64_t index)
{
    if (index >= 0 && index < call->settings->databases)
        return true;
    reply_error(call->reply, "ERR DB index is out of range");
    return false;
}

bool database_parse_index(struct call *call, struct bytes text, unsigned *index)
{
    int64_t number;
    if (!call_parse_bounded(call, text, INT32_MIN, INT32_MAX, NULL, &number) ||
        !check_index(call, number))
        return false;
    *index = (unsigned)number;
    return true;
}

static void dbsize(struct call *call)
{
    reply_integer(call->reply, (int64_t)call_count_keys(call));
}

static void swapdb(struct call *call)
{
    int64_t first, second;
    if (!call_parse_bounded(call, call->args[1], INT32_MIN, INT32_MAX, "ERR invalid first DB index",
                            &first) ||
        !call_parse_bounded(call, call->args[2], INT32_MIN, INT32_MAX,
                            "ERR invalid second DB index", &second) ||
        !check_index(call, first) || !check_index(call, second))
        return;
    call_swap_databases(call, (unsigned)first, (unsigned)second);
    reply_ok(call->reply);
}

static void flush(struct call *call, unsigned first, unsigned count)
{
    bool lazily = call->arg_count == 2 && bytes_is(call->args[1], "async");
    bool at_once =
        call->arg_count == 1 || (call->arg_count == 2 && bytes_is(call->args[1], "sync"));
    if (!lazily && !at_once) {
        call_syntax_error(call);
        return;
    }
    for (unsigned i = 0; i < count; i++)
        call_flush_database(call, first + i, lazily);
    reply_ok(call->reply);
}

static void flushdb(struct call *call)
{
    flush(call, call->database, 1);
}

static void flushall(struct call *call)
{
    flush(call, 0, (unsigned)call->settings->databases);
}

// clang-format off
static const struct command commands[] = {
    {"dbsize", dbsize, 1, READS | FAST | ALL_SHARDS | SPLITS,
     .since = "1.0.0", .summary = "Counts the keys in the selected database."},
    {"swapdb", swapdb, 3, WRITES | FAST | ALL_SHARDS, .categories = ACL_DANGEROUS,
     .since = "4.0.0", .syntax = "index1 index2",
     .summary = "Exchanges the contents of two databases."},
    {"flushdb", flushdb, -1, WRITES | ALL_SHARDS, .categories = ACL_DANGEROUS,
     .since = "1.0.0", .syntax = "[ASYNC | SYNC]", .summary = "Empties the selected database."},
    {"flushall", flushall, -1, WRITES | ALL_SHARDS, .categories = ACL_DANGEROUS,
     .since = "1.0.0", .syntax = "[ASYNC | SYNC]", .summary = "Empties every database."},
    {0},
};
// clang-format on

const struct command_family database_family = {"server", ACL_KEYSPACE, commands};
