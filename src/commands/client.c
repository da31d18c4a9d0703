/* CLIENT: what a connection says about itself. */
#include "client.h"

#include <limits.h>

#include "family.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/session.h"

/* Labels are shown in lists that spaces and line breaks divide. */
static bool check_label(struct call *call, struct bytes what, struct bytes label)
{
    for (size_t i = 0; i < label.size; i++) {
        if (label.data[i] < '!' || label.data[i] > '~') {
            reply_errorf(call->reply,
                         "ERR %.*s cannot contain spaces, newlines or special characters.",
                         BYTES_PRINTF(what, INT_MAX));
            return false;
        }
    }
    return true;
}

bool client_check_name(struct call *call, struct bytes name)
{
    return check_label(call, BYTES("Client names"), name);
}

static void client_id(struct call *call)
{
    reply_integer(call->reply, (int64_t)call->session->id);
}

static void client_getname(struct call *call)
{
    struct bytes name = session_label(call->session, LABEL_NAME);
    if (name.size > 0)
        reply_bulk(call->reply, name);
    else
        reply_null(call->reply);
}

static void client_setname(struct call *call)
{
    if (!client_check_name(call, call->args[2]))
        return;
    session_set_label(call->session, LABEL_NAME, call->args[2]);
    reply_ok(call->reply);
}

static void client_setinfo(struct call *call)
{
    struct bytes attribute = call->args[2], value = call->args[3];
    bool is_name = bytes_is(attribute, "lib-name");
    if (!is_name && !bytes_is(attribute, "lib-ver")) {
        reply_errorf(call->reply, "ERR Unrecognized option '%.*s'",
                     BYTES_PRINTF(attribute, QUOTED_MAX));
        return;
    }
    if (!check_label(call, attribute, value))
        return;
    session_set_label(call->session, is_name ? LABEL_LIBRARY_NAME : LABEL_LIBRARY_VERSION, value);
    reply_ok(call->reply);
}

static void client_unblock(struct call *call)
{
    if (call->arg_count > 4) {
        call_subcommand_error(call);
        return;
    }
    const char *error = NULL;
    if (call->arg_count == 4 && bytes_is(call->args[3], "error")) {
        error = "UNBLOCKED client unblocked via CLIENT UNBLOCK";
    } else if (call->arg_count == 4 && !bytes_is(call->args[3], "timeout")) {
        reply_error(call->reply, "ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR");
        return;
    }
    int64_t id;
    if (call_parse_integer(call, call->args[2], &id))
        reply_integer(call->reply, engine_unblock(call, (uint64_t)id, error));
}

enum { CLIENT_FLAGS = NO_SCRIPT | WHILE_LOADING | WHILE_STALE };

// clang-format off
static const struct command subcommands[] = {
    {"id", client_id, 2, CLIENT_FLAGS, .categories = ACL_CONNECTION,
     .since = "5.0.0", .summary = "Gives the connection's number, which is never used again."},
    {"getname", client_getname, 2, CLIENT_FLAGS, .categories = ACL_CONNECTION,
     .since = "2.6.9", .summary = "Gives the connection's name, if it has one."},
    {"setname", client_setname, 3, CLIENT_FLAGS, .categories = ACL_CONNECTION,
     .since = "2.6.9", .syntax = "connection-name",
     .summary = "Names the connection. An empty name removes the name."},
    {"setinfo", client_setinfo, 4, CLIENT_FLAGS, .categories = ACL_CONNECTION,
     .since = "7.2.0", .syntax = "<LIB-NAME libname | LIB-VER libver>",
     .summary = "Records which client library is on the connection."},
    {"unblock", client_unblock, -3, CLIENT_FLAGS | ADMIN | ALL_SHARDS, .categories = ACL_CONNECTION,
     .since = "5.0.0", .syntax = "client-id [TIMEOUT | ERROR]",
     .summary = "Ends another connection's blocking command."},
    {"help", call_help, 2, WHILE_LOADING | WHILE_STALE, .categories = ACL_CONNECTION,
     .since = "5.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"client", NULL, -2, .subcommands = subcommands,
     .since = "2.4.0", .summary = "Inspects and changes connections."},
    {0},
};
// clang-format on

const struct command_family client_family = {"connection", 0, commands};
