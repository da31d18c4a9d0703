/* Commands that open, check and close a connection. */
#include "client.h"
#include "database.h"
#include "family.h"
#include "skerry/base/version.h"
#include "skerry/engine/guard.h"
#include "skerry/engine/session.h"

static void ping(struct call *call)
{
    if (call->arg_count > 2) {
        call_arity_error(call);
    } else if (call->session->subscription_count > 0 && !call->reply->resp3) {
        /* A RESP2 subscriber reads everything as a message. */
        reply_array(call->reply, 2);
        reply_bulk_text(call->reply, "pong");
        reply_bulk(call->reply, call->arg_count == 2 ? call->args[1] : BYTES(""));
    } else if (call->arg_count == 2) {
        reply_bulk(call->reply, call->args[1]);
    } else {
        reply_raw(call->reply, BYTES("+PONG\r\n"));
    }
}

static void echo(struct call *call)
{
    reply_bulk(call->reply, call->args[1]);
}

static void quit(struct call *call)
{
    reply_ok(call->reply);
    session_quit(call);
}

static void reset(struct call *call)
{
    session_reset(call);
    reply_status(call->reply, "RESET");
}

static void select_database(struct call *call)
{
    unsigned index;
    if (!database_parse_index(call, call->args[1], &index))
        return;
    call->session->database = index;
    reply_ok(call->reply);
}

static void auth(struct call *call)
{
    struct bytes user = call->arg_count == 2 ? BYTES("default") : call->args[1];
    if (call->arg_count > 3)
        call_syntax_error(call);
    else if (call->arg_count == 2 && !guard_has_password(call->engine))
        reply_error(call->reply,
                    "ERR AUTH <password> called without any password configured for the default "
                    "user. Are you sure your configuration is correct?");
    else if (call_log_in(call, user, call->args[call->arg_count - 1]))
        reply_ok(call->reply);
}

struct greeting {
    int64_t protocol;
    const struct bytes *user, *name; /* NULL if not given; the password follows the user */
};

static bool parse_greeting(struct call *call, struct greeting *greeting)
{
    *greeting = (struct greeting){.protocol = call->reply->resp3 ? RESP3 : RESP2};
    if (call->arg_count > 1 &&
        !call_parse_bounded(call, call->args[1], INT64_MIN, INT64_MAX,
                            "ERR Protocol version is not an integer or out of range",
                            &greeting->protocol))
        return false;
    if (greeting->protocol != RESP2 && greeting->protocol != RESP3) {
        reply_error(call->reply, "NOPROTO unsupported protocol version");
        return false;
    }

    for (size_t i = 2; i < call->arg_count; i++) {
        struct bytes option = call->args[i];
        if (bytes_is(option, "auth") && i + 2 < call->arg_count) {
            greeting->user = &call->args[i + 1];
            i += 2;
        } else if (bytes_is(option, "setname") && i + 1 < call->arg_count) {
            greeting->name = &call->args[++i];
            if (!client_check_name(call, *greeting->name))
                return false;
        } else {
            reply_errorf(call->reply, "ERR Syntax error in HELLO option '%.*s'",
                         BYTES_PRINTF(option, QUOTED_MAX));
            return false;
        }
    }
    return true;
}

static const char *role_of(const struct settings *settings)
{
    struct buffer primary = {0};
    bool has_primary = *setting_text_copy(&settings->primary_address, &primary);
    buffer_free(&primary);
    return has_primary ? "replica" : "master";
}

static void hello(struct call *call)
{
    struct greeting greeting;
    if (!parse_greeting(call, &greeting) ||
        (greeting.user && !call_log_in(call, greeting.user[0], greeting.user[1])))
        return;
    if (call_needs_login(call)) {
        reply_error(call->reply,
                    "NOAUTH HELLO must be called with the client already authenticated, otherwise "
                    "the HELLO <proto> AUTH <user> <pass> option can be used to authenticate the "
                    "client and select the RESP protocol version at the same time");
        return;
    }
    if (greeting.name)
        session_set_label(call->session, LABEL_NAME, *greeting.name);
    session_set_protocol(call, (enum protocol)greeting.protocol);

    struct reply *reply = call->reply;
    reply_map(reply, 7);
    reply_text_field(reply, "server", "redis");
    reply_text_field(reply, "version", COMPATIBLE_REDIS_VERSION);
    reply_integer_field(reply, "proto", greeting.protocol);
    reply_integer_field(reply, "id", (int64_t)call->session->id);
    reply_text_field(reply, "mode", "standalone");
    reply_text_field(reply, "role", role_of(call->settings));
    reply_bulk_text(reply, "modules");
    reply_array(reply, 0);
}

static bool is_credential(const struct bytes *args, size_t index)
{
    return bytes_is(args[index - 1], "auth") || (index > 2 && bytes_is(args[index - 2], "auth"));
}

enum {
    HANDSHAKE_FLAGS = NO_SCRIPT | WHILE_LOADING | WHILE_STALE | FAST | BEFORE_AUTH | WHILE_BUSY
};

// clang-format off
static const struct command commands[] = {
    {"ping", ping, -1, FAST | WHILE_SUBSCRIBED,
     .since = "1.0.0", .syntax = "[message]", .summary = "Answers PONG, or the message."},
    {"echo", echo, 2, WHILE_LOADING | WHILE_STALE | FAST,
     .since = "1.0.0", .syntax = "message", .summary = "Answers with the message."},
    {"quit", quit, -1, HANDSHAKE_FLAGS | NOT_QUEUED | WHILE_SUBSCRIBED,
     .since = "1.0.0", .summary = "Closes the connection once earlier replies are sent."},
    {"reset", reset, 1, HANDSHAKE_FLAGS | NOT_QUEUED | WHILE_SUBSCRIBED | USES_SESSION |
                        USES_WATCHES | USES_SUBSCRIPTIONS | AFTER_EARLIER,
     .since = "6.2.0", .summary = "Makes the connection like a new one."},
    {"select", select_database, 2, WHILE_LOADING | WHILE_STALE | FAST,
     .since = "1.0.0", .syntax = "index",
     .summary = "Chooses the database for the connection's later commands."},
    {"auth", auth, -2, HANDSHAKE_FLAGS | AFTER_EARLIER, .is_secret = command_all_secret,
     .since = "1.0.0", .syntax = "[username] password",
     .summary = "Logs the connection in as a user."},
    {"hello", hello, -1, HANDSHAKE_FLAGS | AFTER_EARLIER, .is_secret = is_credential,
     .since = "6.0.0", .syntax = "[protover [AUTH username password] [SETNAME clientname]]",
     .summary = "Chooses RESP2 or RESP3, and describes the server."},
    {0},
};
// clang-format on

const struct command_family connection_family = {"connection", ACL_CONNECTION, commands};
