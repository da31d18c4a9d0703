/* COMMAND. The table never changes once the server runs, so any worker may read it. */
#include "command_shapes.h"
#include "family.h"
#include "skerry/base/glob.h"
#include "skerry/engine/call.h"
#include "skerry/engine/engine.h"

static void command_count(struct call *call)
{
    reply_integer(call->reply, (int64_t)command_table_count(engine_commands(call->engine)));
}

static void reply_whole_table(struct call *call, void (*header)(struct reply *, size_t),
                              void (*describe)(struct reply *, const struct command_entry *))
{
    const struct command_table *table = engine_commands(call->engine);
    header(call->reply, command_table_count(table));
    for (size_t i = 0; i < command_table_count(table); i++)
        describe(call->reply, command_table_at(table, i));
}

/* Also a bare COMMAND. */
static void command_info(struct call *call)
{
    if (call->arg_count <= 2) {
        reply_whole_table(call, reply_array, command_reply_info);
        return;
    }
    reply_array(call->reply, call->arg_count - 2);
    for (size_t i = 2; i < call->arg_count; i++) {
        const struct command_entry *command =
            command_table_find_full(engine_commands(call->engine), call->args[i]);
        if (command)
            command_reply_info(call->reply, command);
        else
            reply_null(call->reply);
    }
}

static void command_docs(struct call *call)
{
    if (call->arg_count == 2) {
        reply_whole_table(call, reply_map, command_reply_docs);
        return;
    }
    size_t mark = reply_mark(call->reply), count = 0;
    for (size_t i = 2; i < call->arg_count; i++) {
        const struct command_entry *command =
            command_table_find_full(engine_commands(call->engine), call->args[i]);
        if (command) {
            command_reply_docs(call->reply, command);
            count++;
        }
    }
    reply_map_at(call->reply, mark, count);
}

/* ---- LIST ---- */

static bool passes_filter(const struct call *call, const struct command_entry *command)
{
    if (call->arg_count == 2)
        return true;
    struct bytes kind = call->args[3], wanted = call->args[4];
    if (bytes_is(kind, "pattern"))
        return glob_match_any_case(wanted, command->name);
    /* No command comes from a module. */
    return bytes_is(kind, "aclcat") &&
           (command_categories(command) & command_find_category(wanted));
}

/* Returns how many names it wrote. */
static size_t reply_names(struct call *call, const struct command_entry *command)
{
    size_t count = passes_filter(call, command);
    if (count > 0)
        reply_bulk(call->reply, command->name);
    for (size_t i = 0; i < command->child_count; i++)
        count += reply_names(call, &command->children[i]);
    return count;
}

static void command_list(struct call *call)
{
    const struct bytes *args = call->args;
    bool has_filter = call->arg_count == 5 && bytes_is(args[2], "filterby") &&
                      (bytes_is(args[3], "module") || bytes_is(args[3], "aclcat") ||
                       bytes_is(args[3], "pattern"));
    if (call->arg_count > 2 && !has_filter) {
        call_syntax_error(call);
        return;
    }
    const struct command_table *table = engine_commands(call->engine);
    size_t mark = reply_mark(call->reply), count = 0;
    for (size_t i = 0; i < command_table_count(table); i++)
        count += reply_names(call, command_table_at(table, i));
    reply_array_at(call->reply, mark, count);
}

/* ---- GETKEYS ---- */

/* Returns the error to reply with, or NULL. */
static const char *find_request_keys(const struct call *call, const struct bytes *args,
                                     size_t arg_count, key_position_list *keys)
{
    const struct command_entry *command =
        command_table_resolve(engine_commands(call->engine), args, arg_count);
    if (!command)
        return "ERR Invalid command specified";
    const struct command *row = &command->row;
    if (command_key_spec_count(row) == 0 && !row->find_keys)
        return "ERR The command has no key arguments";
    if (!command_accepts(row, arg_count))
        return "ERR Invalid number of arguments specified for command";
    command_find_keys(row, args, arg_count, keys);
    bool may_have_none = command_categories(command) & ACL_SCRIPTING;
    return keys->count > 0 || may_have_none ? NULL : "ERR Invalid arguments specified for command";
}

static void reply_keys(struct call *call, bool with_use)
{
    const struct bytes *request = call->args + 2;
    key_position_list keys = {0};
    const char *error = find_request_keys(call, request, call->arg_count - 2, &keys);
    if (error)
        reply_error(call->reply, error);
    else
        reply_array(call->reply, keys.count);

    for (size_t i = 0; i < keys.count; i++) {
        if (with_use)
            reply_array(call->reply, 2);
        reply_bulk(call->reply, request[keys.items[i].index]);
        if (with_use)
            command_reply_key_use(call->reply, keys.items[i].use);
    }
    VECTOR_FREE(&keys);
}

static void command_getkeys(struct call *call)
{
    reply_keys(call, false);
}

static void command_getkeysandflags(struct call *call)
{
    reply_keys(call, true);
}

enum { ANY_TIME = WHILE_LOADING | WHILE_STALE };

// clang-format off
static const struct command subcommands[] = {
    {"count", command_count, 2, ANY_TIME,
     .since = "2.8.13", .summary = "Tells how many commands there are."},
    {"info", command_info, -2, ANY_TIME,
     .since = "2.8.13", .syntax = "[command-name [command-name ...]]",
     .summary = "Gives the arity, flags, ACL categories and key positions of commands.",
     .difference = "There are no tips or notes."},
    {"docs", command_docs, -2, ANY_TIME,
     .since = "7.0.0", .syntax = "[command-name [command-name ...]]",
     .summary = "Gives the summaries and arguments of commands.",
     .difference = "There is no complexity or history, and every value that is not a key has the "
                   "type \"string\"."},
    {"list", command_list, -2, ANY_TIME,
     .since = "7.0.0",
     .syntax = "[FILTERBY <MODULE module-name | ACLCAT category | PATTERN pattern>]",
     .summary = "Lists the names of commands and subcommands."},
    {"getkeys", command_getkeys, -3, ANY_TIME,
     .since = "2.8.13", .syntax = "command [arg [arg ...]]",
     .summary = "Picks out the keys of a request."},
    {"getkeysandflags", command_getkeysandflags, -3, ANY_TIME,
     .since = "7.0.0", .syntax = "command [arg [arg ...]]",
     .summary = "Picks out the keys of a request, with what it may do to each."},
    {"help", call_help, 2, ANY_TIME, .since = "5.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"command", command_info, -1, ANY_TIME, .subcommands = subcommands,
     .since = "2.8.13", .summary = "Describes every command, as COMMAND INFO does."},
    {0},
};
// clang-format on

const struct command_family command_family = {"server", ACL_CONNECTION, commands};
