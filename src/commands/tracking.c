/* CLIENT TRACKING and its companions. */

#include "skerry/engine/tracking.h"

#include "family.h"
#include "skerry/engine/call.h"
#include "skerry/engine/session.h"

/* Each new prefix is compared with all of the connection's others. */
enum { MAX_PREFIXES = 1024 };

struct request {
    struct tracking_options options;
    argument_list prefixes;
};

static bool parse_redirect(struct call *call, struct bytes text, struct tracking_options *options)
{
    int64_t id;
    if (options->redirect_id) {
        reply_error(call->reply, "ERR A client can only redirect to a single other client");
        return false;
    }
    if (!call_parse_integer(call, text, &id))
        return false;
    options->redirect_id = id > 0 ? (uint64_t)id : UINT64_MAX;
    return true;
}

static bool parse_options(struct call *call, struct request *request)
{
    struct tracking_options *options = &request->options;
    for (size_t i = 3; i < call->arg_count; i++) {
        struct bytes word = call->args[i];
        bool has_value = i + 1 < call->arg_count;
        if (bytes_is(word, "redirect") && has_value) {
            if (!parse_redirect(call, call->args[++i], options))
                return false;
        } else if (bytes_is(word, "prefix") && has_value) {
            *VECTOR_PUSH(&request->prefixes) = call->args[++i];
        } else if (bytes_is(word, "bcast")) {
            options->broadcasts = true;
        } else if (bytes_is(word, "optin")) {
            options->opts_in = true;
        } else if (bytes_is(word, "optout")) {
            options->opts_out = true;
        } else if (bytes_is(word, "noloop")) {
            options->skips_own_changes = true;
        } else {
            call_syntax_error(call);
            return false;
        }
    }
    return true;
}

/* NULL if there is none. */
static const char *objection_to(const struct request *request, const struct tracker *tracker)
{
    const struct tracking_options *options = &request->options;
    if (!options->broadcasts && request->prefixes.count > 0)
        return "ERR PREFIX option requires BCAST mode to be enabled";
    if (tracker && tracker->options.broadcasts != options->broadcasts)
        return "ERR You can't switch BCAST mode on/off before disabling tracking for this client, "
               "and then re-enabling it with a different mode.";
    if (options->broadcasts && (options->opts_in || options->opts_out))
        return "ERR OPTIN and OPTOUT are not compatible with BCAST";
    if (options->opts_in && options->opts_out)
        return "ERR You can't specify both OPTIN mode and OPTOUT mode";
    if (tracker && ((options->opts_in && tracker->options.opts_out) ||
                    (options->opts_out && tracker->options.opts_in)))
        return "ERR You can't switch OPTIN/OPTOUT mode before disabling tracking for this client, "
               "and then re-enabling it with a different mode.";
    if (request->prefixes.count + (tracker ? tracker->prefixes.count : 0) > MAX_PREFIXES)
        return "ERR A client can track at most 1024 prefixes";
    return NULL;
}

static bool refuse_overlap(struct call *call, struct bytes prefix, struct bytes other,
                           const char *whose)
{
    size_t shared = MIN(prefix.size, other.size);
    if (!bytes_equal((struct bytes){prefix.data, shared}, (struct bytes){other.data, shared}))
        return false;
    reply_errorf(call->reply,
                 "ERR Prefix '%.*s' overlaps with %s prefix '%.*s'. Prefixes for a single client "
                 "must not overlap.",
                 BYTES_PRINTF(prefix, QUOTED_MAX), whose, BYTES_PRINTF(other, QUOTED_MAX));
    return true;
}

static bool refuse_overlaps(struct call *call, const argument_list *prefixes)
{
    const struct tracker *tracker = call->session->tracker;
    for (size_t i = 0; i < prefixes->count; i++) {
        for (size_t j = 0; tracker && j < tracker->prefixes.count; j++)
            if (refuse_overlap(call, prefixes->items[i], blob_bytes(tracker->prefixes.items[j]),
                               "an existing"))
                return true;
        for (size_t j = i + 1; j < prefixes->count; j++)
            if (refuse_overlap(call, prefixes->items[i], prefixes->items[j], "another provided"))
                return true;
    }
    return false;
}

static void turn_on(struct call *call, const struct request *request)
{
    const char *objection = objection_to(request, call->session->tracker);
    if (objection) {
        reply_error(call->reply, objection);
        return;
    }
    if (refuse_overlaps(call, &request->prefixes))
        return;
    if (!tracking_start(call, request->options)) {
        reply_error(call->reply, "ERR The client ID you want redirect to does not exist");
        return;
    }
    if (request->options.broadcasts && request->prefixes.count == 0)
        tracking_add_prefix(call, BYTES(""));
    for (size_t i = 0; i < request->prefixes.count; i++)
        tracking_add_prefix(call, request->prefixes.items[i]);
    reply_ok(call->reply);
}

static void tracking(struct call *call)
{
    struct request request = {0};
    if (parse_options(call, &request)) {
        if (bytes_is(call->args[2], "on")) {
            turn_on(call, &request);
        } else if (bytes_is(call->args[2], "off")) {
            tracking_stop(call);
            reply_ok(call->reply);
        } else {
            call_syntax_error(call);
        }
    }
    VECTOR_FREE(&request.prefixes);
}

static void caching(struct call *call)
{
    struct tracker *tracker = call->session->tracker;
    bool is_yes = bytes_is(call->args[2], "yes");
    if (!tracker) {
        reply_error(call->reply, "ERR CLIENT CACHING can be called only when the client is in "
                                 "tracking mode with OPTIN or OPTOUT mode enabled");
    } else if (!is_yes && !bytes_is(call->args[2], "no")) {
        call_syntax_error(call);
    } else if (is_yes ? !tracker->options.opts_in : !tracker->options.opts_out) {
        reply_errorf(call->reply,
                     "ERR CLIENT CACHING %s is only valid when tracking is enabled in %s mode.",
                     is_yes ? "YES" : "NO", is_yes ? "OPTIN" : "OPTOUT");
    } else {
        /* Inside a transaction it covers the rest of that. */
        *(call_is_nested(call) ? &tracker->is_excepted : &tracker->excepts_next) = true;
        reply_ok(call->reply);
    }
}

static int64_t redirect_of(const struct tracker *tracker)
{
    return tracker ? (int64_t)tracker->options.redirect_id : -1;
}

static void getredir(struct call *call)
{
    reply_integer(call->reply, redirect_of(call->session->tracker));
}

static void reply_flags(struct reply *reply, const struct session *session)
{
    static const struct tracker off;
    const struct tracker *tracker = session->tracker ? session->tracker : &off;
    const struct tracking_options *options = &tracker->options;
    const struct {
        const char *name;
        bool is_set;
    } flags[] = {
        {session->tracker ? "on" : "off", true},
        {"bcast", options->broadcasts},
        {"optin", options->opts_in},
        {"caching-yes", options->opts_in && tracker->is_excepted},
        {"optout", options->opts_out},
        {"caching-no", options->opts_out && tracker->is_excepted},
        {"noloop", options->skips_own_changes},
        {"broken_redirect", session->marks & MARK_BROKEN_REDIRECT},
    };
    size_t mark = reply_mark(reply), count = 0;
    for (size_t i = 0; i < COUNT_OF(flags); i++) {
        if (flags[i].is_set)
            reply_bulk_text(reply, flags[i].name);
        count += flags[i].is_set;
    }
    reply_set_at(reply, mark, count);
}

static void trackinginfo(struct call *call)
{
    const struct tracker *tracker = call->session->tracker;
    size_t prefix_count = tracker ? tracker->prefixes.count : 0;
    reply_map(call->reply, 3);
    reply_bulk_text(call->reply, "flags");
    reply_flags(call->reply, call->session);
    reply_integer_field(call->reply, "redirect", redirect_of(tracker));
    reply_bulk_text(call->reply, "prefixes");
    reply_array(call->reply, prefix_count);
    for (size_t i = 0; i < prefix_count; i++)
        reply_bulk(call->reply, blob_bytes(tracker->prefixes.items[i]));
}

enum { CLIENT_FLAGS = NO_SCRIPT | WHILE_LOADING | WHILE_STALE };

// clang-format off
static const struct command subcommands[] = {
    {"tracking", tracking, -3, CLIENT_FLAGS | ALL_SHARDS | USES_SESSION, .categories = ACL_CONNECTION,
     .since = "6.0.0",
     .syntax = "<ON | OFF> [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] "
               "[OPTOUT] [NOLOOP]",
     .summary = "Turns on or off the messages that say when a cached key has changed.",
     .difference = "A broadcast covers one command or transaction, and may come in one message for "
                   "each shard. SWAPDB and a replica's full sync invalidate everything."},
    {"caching", caching, 3, CLIENT_FLAGS, .categories = ACL_CONNECTION,
     .since = "6.0.0", .syntax = "<YES | NO>",
     .summary = "Makes the next command an exception to OPTIN or OPTOUT."},
    {"getredir", getredir, 2, CLIENT_FLAGS, .categories = ACL_CONNECTION,
     .since = "6.0.0", .summary = "Gives the connection that gets this one's invalidations."},
    {"trackinginfo", trackinginfo, 2, CLIENT_FLAGS, .categories = ACL_CONNECTION,
     .since = "6.2.0", .summary = "Describes how the connection is tracked."},
    {0},
};

static const struct command commands[] = {
    {"client", NULL, -2, .subcommands = subcommands},
    {0},
};
// clang-format on

const struct command_family tracking_family = {"connection", 0, commands};
