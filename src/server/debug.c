/* DEBUG, for testing clients and the server. */
#include <errno.h>
#include <limits.h>
#include <math.h>
#include <time.h>

#include "debug.h"
#include "skerry/base/log.h"
#include "skerry/engine/scripting.h"

enum { MAX_SLEEP_SECONDS = 3600 };

static void debug_sleep(struct call *call)
{
    double seconds;
    if (!call_parse_double(call, call->args[2], &seconds))
        return;
    if (seconds < 0 || seconds > MAX_SLEEP_SECONDS) {
        reply_errorf(call->reply, "ERR the time must be between 0 and %d seconds",
                     MAX_SLEEP_SECONDS);
        return;
    }
    struct timespec left = {(time_t)seconds, (long)(fmod(seconds, 1) * 1e9)};
    while (nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
    reply_ok(call->reply);
}

static void debug_set_active_expire(struct call *call)
{
    int64_t enabled;
    if (!call_parse_integer(call, call->args[2], &enabled))
        return;
    engine_set_background_expiry(call, enabled != 0);
    reply_ok(call->reply);
}

static void debug_set_disable_deny_scripts(struct call *call)
{
    int64_t allowed;
    if (!call_parse_integer(call, call->args[2], &allowed))
        return;
    script_allow_debug(call, allowed != 0);
    reply_ok(call->reply);
}

static void debug_error(struct call *call)
{
    reply_errorf(call->reply, "%.*s", BYTES_PRINTF(call->args[2], INT_MAX));
}

static void debug_log(struct call *call)
{
    log_line(LOG_WARNING, "DEBUG LOG: %.*s", BYTES_PRINTF(call->args[2], INT_MAX));
    reply_ok(call->reply);
}

/* ---- PROTOCOL. Client libraries' tests expect exactly these values. ---- */

enum { SAMPLE_COUNT = 3 };

static void reply_sample_elements(struct reply *reply, void (*header)(struct reply *, size_t))
{
    header(reply, SAMPLE_COUNT);
    for (int64_t i = 0; i < SAMPLE_COUNT; i++) {
        reply_integer(reply, i);
        if (header == reply_map)
            reply_bool(reply, i == 1);
    }
}

static void reply_sample_attributes(struct reply *reply)
{
    if (reply->resp3) {
        reply_attributes(reply, 1);
        reply_bulk_text(reply, "key-popularity");
        reply_array(reply, 2);
        reply_bulk_text(reply, "key:123");
        reply_integer(reply, 90);
    }
    reply_bulk_text(reply, "Some real reply following the attribute");
}

static void reply_sample_push(struct reply *reply)
{
    if (!reply->resp3) {
        reply_error(reply, "ERR RESP2 is not supported by this command");
        return;
    }
    reply_bulk_text(reply, "Some real reply following the push reply");
    reply_push(reply, 2);
    reply_bulk_text(reply, "server-cpu-usage");
    reply_integer(reply, 42);
}

static void debug_protocol(struct call *call)
{
    struct reply *reply = call->reply;
    struct bytes type = call->args[2];
    if (bytes_is(type, "string"))
        reply_bulk_text(reply, "Hello World");
    else if (bytes_is(type, "integer"))
        reply_integer(reply, 12345);
    else if (bytes_is(type, "double"))
        reply_double(reply, 3.141);
    else if (bytes_is(type, "bignum"))
        reply_big_number(reply, BYTES("1234567999999999999999999999999999999"));
    else if (bytes_is(type, "null"))
        reply_null(reply);
    else if (bytes_is(type, "array"))
        reply_sample_elements(reply, reply_array);
    else if (bytes_is(type, "set"))
        reply_sample_elements(reply, reply_set);
    else if (bytes_is(type, "map"))
        reply_sample_elements(reply, reply_map);
    else if (bytes_is(type, "attrib"))
        reply_sample_attributes(reply);
    else if (bytes_is(type, "push"))
        reply_sample_push(reply);
    else if (bytes_is(type, "verbatim"))
        reply_verbatim(reply, "txt", BYTES("This is a verbatim\nstring"));
    else if (bytes_is(type, "true") || bytes_is(type, "false"))
        reply_bool(reply, bytes_is(type, "true"));
    else
        reply_error(reply, "ERR Wrong protocol type name. Please use one of the following: "
                           "string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|"
                           "true|false");
}

enum { DEBUG_FLAGS = DEBUGS | ADMIN | NO_SCRIPT | WHILE_LOADING | WHILE_STALE };

// clang-format off
static const struct command subcommands[] = {
    {"sleep", debug_sleep, 3, DEBUG_FLAGS | ALL_SHARDS | USES_SESSION,
     .since = "1.0.0", .syntax = "seconds",
     .summary = "Holds every shard for some seconds, which may have a fraction.",
     .difference = "The time must be a number from 0 to 3600. Local commands such as PING may be "
                   "answered meanwhile."},
    {"set-active-expire", debug_set_active_expire, 3, DEBUG_FLAGS | ALL_SHARDS,
     .since = "1.0.0", .syntax = "<0 | 1>",
     .summary = "Turns background expiry off or on. Keys still expire when they are used."},
    {"set-disable-deny-scripts", debug_set_disable_deny_scripts, 3, DEBUG_FLAGS | ALL_SHARDS,
     .since = "1.0.0", .syntax = "<0 | 1>", .summary = "Lets scripts call DEBUG, or stops that.",
     .difference = "Other commands that scripts may not call stay refused."},
    {"protocol", debug_protocol, 3, DEBUG_FLAGS,
     .since = "6.0.0",
     .syntax = "<STRING | INTEGER | DOUBLE | BIGNUM | NULL | ARRAY | SET | MAP | ATTRIB | PUSH | "
               "VERBATIM | TRUE | FALSE>",
     .summary = "Replies with a sample of one RESP type."},
    {"error", debug_error, 3, DEBUG_FLAGS,
     .since = "1.0.0", .syntax = "message", .summary = "Replies with the message as an error."},
    {"log", debug_log, 3, DEBUG_FLAGS,
     .since = "3.2.0", .syntax = "message", .summary = "Writes a line to the server's log."},
    {"object", debug_object, 3, DEBUG_FLAGS, {KEY_AT(2, KEY_RO)},
     .since = "1.0.0", .syntax = "key",
     .summary = "Shows how a key is held, even one that is past its deadline.",
     .difference = "It has no ql_ fields."},
    {"digest", debug_digest, 2, DEBUG_FLAGS | ALL_SHARDS,
     .since = "1.0.0", .summary = "Gives a fingerprint of all databases, which is zero if they are empty.",
     .difference = "It is the same at any thread count, but is not Redis's."},
    {"digest-value", debug_digest_value, -2, DEBUG_FLAGS, {KEYS_BETWEEN(2, -1, 1, KEY_RO | KEY_ACCESS)},
     .since = "5.0.0", .syntax = "[key [key ...]]",
     .summary = "Gives a fingerprint of each key's value.",
     .difference = "The fingerprints are not Redis's."},
    {"populate", debug_populate, -3, DEBUG_FLAGS | WRITES | GROWS | ALL_SHARDS,
     .since = "2.8.0", .syntax = "count [prefix] [size]",
     .summary = "Makes those of the strings key:0, key:1 and so on that are missing.",
     .difference = "It is a write like any other, and is refused if the keys could not fit in the "
                   "machine's memory."},
    {"help", call_help, 2, DEBUG_FLAGS, .since = "1.0.0", .summary = "Lists the subcommands."},
    {0},
};

static const struct command commands[] = {
    {"debug", NULL, -2, DEBUG_FLAGS, .subcommands = subcommands,
     .since = "1.0.0", .summary = "Aids for testing, off unless enable-debug-command allows them.",
     .difference = "It has only the subcommands listed here, and they are true subcommands: "
                   "COMMAND shows them, and a wrong one gets the same errors as CONFIG's."},
    {0},
};
// clang-format on

const struct command_family debug_family = {"server", 0, commands};
