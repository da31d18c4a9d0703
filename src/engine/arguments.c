/* The replies and argument checks that many handlers share. */

#include <inttypes.h>
#include <math.h>

#include "skerry/base/number.h"
#include "skerry/engine/call.h"

void call_reply_string(struct call *call, const struct key *key)
{
    if (!key->entry)
        reply_null(call->reply);
    else if (key->entry->is_inline)
        reply_bulk(call->reply, key_string(key));
    else
        reply_blob(call->reply, key_value(key)->string);
}

void call_syntax_error(struct call *call)
{
    reply_error(call->reply, "ERR syntax error");
}

void call_arity_error(struct call *call)
{
    reply_errorf(call->reply, "ERR wrong number of arguments for '%s' command",
                 call->command->name.data);
}

void call_wrong_type_error(struct call *call)
{
    reply_error(call->reply, "WRONGTYPE Operation against a key holding the wrong kind of value");
}

static const struct command_entry *top_command(const struct call *call)
{
    return call->command->parent ? call->command->parent : call->command;
}

void call_subcommand_error(struct call *call)
{
    reply_errorf(call->reply,
                 "ERR unknown subcommand or wrong number of arguments for '%.*s'. Try %s HELP.",
                 BYTES_PRINTF(call->args[1], QUOTED_MAX), top_command(call)->capitals);
}

void call_help(struct call *call)
{
    const struct command_entry *parent = top_command(call);
    struct buffer line = {0};
    reply_array(call->reply, 1 + 2 * parent->child_count);
    buffer_printf(&line,
                  "%s <subcommand> [<arg> [value] [opt] ...]. Subcommands are:", parent->capitals);
    reply_status(call->reply, buffer_text(&line));
    for (size_t i = 0; i < parent->child_count; i++) {
        const struct command_entry *child = &parent->children[i];
        const char *syntax = child->row.syntax ? child->row.syntax : "";
        line.size = 0;
        buffer_printf(&line, "%s%s%s", child->capitals, *syntax ? " " : "", syntax);
        reply_status(call->reply, buffer_text(&line));
        line.size = 0;
        buffer_printf(&line, "    %s", child->row.summary);
        reply_status(call->reply, buffer_text(&line));
    }
    buffer_free(&line);
}

bool call_parse_integer(struct call *call, struct bytes text, int64_t *value)
{
    if (number_parse_integer(text, value))
        return true;
    reply_error(call->reply, "ERR value is not an integer or out of range");
    return false;
}

bool call_parse_double(struct call *call, struct bytes text, double *value)
{
    if (number_parse_double(text, value))
        return true;
    reply_error(call->reply, "ERR value is not a valid float");
    return false;
}

bool call_parse_bounded(struct call *call, struct bytes text, int64_t least, int64_t most,
                        const char *error, int64_t *value)
{
    if (number_parse_integer(text, value) && *value >= least && *value <= most)
        return true;
    if (error)
        reply_error(call->reply, error);
    else if (call_parse_integer(call, text, value))
        reply_errorf(call->reply,
                     "ERR value is out of range, value must between %" PRId64 " and %" PRId64,
                     least, most);
    return false;
}

bool call_parse_timeout(struct call *call, struct bytes text, int64_t *timeout_ms)
{
    long double seconds;
    const char *error = NULL;
    if (!number_parse_long_double(text, &seconds))
        error = "ERR timeout is not a float or out of range";
    else if (ceill(seconds * 1000) > (long double)(INT64_MAX - call->now_ms))
        error = "ERR timeout is out of range";
    else if (ceill(seconds * 1000) < 0)
        error = "ERR timeout is negative";
    else
        *timeout_ms = (int64_t)ceill(seconds * 1000);
    if (error)
        reply_error(call->reply, error);
    return !error;
}

bool call_parse_timeout_ms(struct call *call, struct bytes text, int64_t *timeout_ms)
{
    if (!call_parse_bounded(call, text, INT64_MIN, INT64_MAX,
                            "ERR timeout is not an integer or out of range", timeout_ms))
        return false;
    if (*timeout_ms >= 0 && *timeout_ms <= INT64_MAX - call->now_ms)
        return true;
    reply_errorf(call->reply, "ERR timeout is %s", *timeout_ms < 0 ? "negative" : "out of range");
    return false;
}
