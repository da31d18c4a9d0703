/* CLIENT: finding connections, and closing them. */
#include "family.h"
#include "skerry/engine/call.h"
#include "skerry/engine/guard.h"
#include "skerry/engine/registry.h"

/* The link to a primary has a type of its own, beside the classes. */
enum { TYPE_PRIMARY = CLIENT_CLASS_COUNT, TYPE_OF_ANY_CLIENT };

/* A session is chosen if it passes every test that is set. */
struct choice {
    int type;
    uint64_t id;
    const struct bytes *address, *local_address, *user;
    int64_t opened_by_ms;
    const struct session *spared;
};

static const struct choice everyone = {.type = TYPE_OF_ANY_CLIENT, .opened_by_ms = INT64_MAX};

static bool is_chosen(void *context, const struct session *session)
{
    const struct choice *choice = context;
    int type = session->marks & MARK_PRIMARY ? TYPE_PRIMARY : (int)session_class(session);
    return session != choice->spared && session->opened_ms <= choice->opened_by_ms &&
           (choice->type == TYPE_OF_ANY_CLIENT || choice->type == type) &&
           (!choice->id || choice->id == session->id) &&
           (!choice->address || bytes_equal(*choice->address, session_address(session))) &&
           (!choice->local_address ||
            bytes_equal(*choice->local_address, blob_bytes(session->local_address))) &&
           (!choice->user || bytes_equal(*choice->user, session_user_name(session)));
}

static bool parse_type(struct call *call, struct bytes word, int *type)
{
    static const struct {
        const char *name;
        int type;
    } types[] = {
        {"normal", CLIENT_NORMAL}, {"replica", CLIENT_REPLICA}, {"slave", CLIENT_REPLICA},
        {"pubsub", CLIENT_PUBSUB}, {"master", TYPE_PRIMARY},
    };
    for (size_t i = 0; i < COUNT_OF(types); i++) {
        if (bytes_is(word, types[i].name)) {
            *type = types[i].type;
            return true;
        }
    }
    reply_errorf(call->reply, "ERR Unknown client type '%.*s'", BYTES_PRINTF(word, QUOTED_MAX));
    return false;
}

/* ---- INFO and LIST ---- */

struct listing {
    struct choice choice;
    struct buffer text;
};

static void list_if_chosen(void *context, const struct session *session)
{
    struct listing *listing = context;
    if (is_chosen(&listing->choice, session)) {
        session_describe(session, &listing->text);
        buffer_append_byte(&listing->text, '\n');
    }
}

static void client_info(struct call *call)
{
    struct listing listing = {everyone};
    list_if_chosen(&listing, call->session);
    reply_verbatim(call->reply, "txt", buffer_bytes(&listing.text));
    buffer_free(&listing.text);
}

static bool list_by_id(struct call *call, struct listing *listing)
{
    for (size_t i = 3; i < call->arg_count; i++) {
        int64_t id;
        if (!call_parse_bounded(call, call->args[i], INT64_MIN, INT64_MAX, "ERR Invalid client ID",
                                &id))
            return false;
        listing->choice.id = (uint64_t)id;
        if (id > 0)
            sessions_visit(call->engine, list_if_chosen, listing);
    }
    return true;
}

static bool list(struct call *call, struct listing *listing)
{
    if (call->arg_count > 3 && bytes_is(call->args[2], "id"))
        return list_by_id(call, listing);
    if (call->arg_count == 4 && bytes_is(call->args[2], "type")) {
        if (!parse_type(call, call->args[3], &listing->choice.type))
            return false;
    } else if (call->arg_count != 2) {
        call_syntax_error(call);
        return false;
    }
    sessions_visit(call->engine, list_if_chosen, listing);
    return true;
}

static void client_list(struct call *call)
{
    struct listing listing = {everyone};
    if (list(call, &listing))
        reply_verbatim(call->reply, "txt", buffer_bytes(&listing.text));
    buffer_free(&listing.text);
}

/* ---- KILL ---- */

static bool parse_id(struct call *call, struct bytes text, struct choice *choice)
{
    int64_t id;
    if (!call_parse_bounded(call, text, 1, INT64_MAX, "ERR client-id should be greater than 0",
                            &id))
        return false;
    choice->id = (uint64_t)id;
    return true;
}

static bool parse_age(struct call *call, struct bytes text, struct choice *choice)
{
    int64_t seconds;
    if (!call_parse_bounded(call, text, INT64_MIN, INT64_MAX,
                            "ERR maxage is not an integer or out of range", &seconds) ||
        !call_parse_bounded(call, text, 1, INT64_MAX, "ERR maxage should be greater than 0",
                            &seconds))
        return false;
    choice->opened_by_ms = call->now_ms - MIN(seconds, INT64_MAX / 1000) * 1000;
    return true;
}

static bool parse_user(struct call *call, const struct bytes *name, struct choice *choice)
{
    choice->user = name;
    if (guard_has_user(call->engine, *name))
        return true;
    reply_errorf(call->reply, "ERR No such user '%.*s'", BYTES_PRINTF(*name, QUOTED_MAX));
    return false;
}

static bool parse_filter(struct call *call, size_t index, struct choice *choice)
{
    struct bytes name = index + 1 < call->arg_count ? call->args[index] : BYTES("");
    const struct bytes *value = &call->args[index + 1];
    if (bytes_is(name, "id"))
        return parse_id(call, *value, choice);
    if (bytes_is(name, "maxage"))
        return parse_age(call, *value, choice);
    if (bytes_is(name, "type"))
        return parse_type(call, *value, &choice->type);
    if (bytes_is(name, "user"))
        return parse_user(call, value, choice);

    if (bytes_is(name, "addr")) {
        choice->address = value;
    } else if (bytes_is(name, "laddr")) {
        choice->local_address = value;
    } else if (bytes_is(name, "skipme") && (bytes_is(*value, "yes") || bytes_is(*value, "no"))) {
        choice->spared = bytes_is(*value, "yes") ? call->session : NULL;
    } else {
        call_syntax_error(call);
        return false;
    }
    return true;
}

static void client_kill(struct call *call)
{
    struct choice choice = everyone;
    if (call->arg_count == 3) {
        choice.address = &call->args[2];
        if (sessions_kill(call->engine, call->session, is_chosen, &choice) > 0)
            reply_ok(call->reply);
        else
            reply_error(call->reply, "ERR No such client");
        return;
    }
    choice.spared = call->session;
    for (size_t i = 2; i < call->arg_count; i += 2)
        if (!parse_filter(call, i, &choice))
            return;
    reply_integer(call->reply,
                  (int64_t)sessions_kill(call->engine, call->session, is_chosen, &choice));
}

/* Those that only look are local, so they work while the shards are busy. A kill changes what other
 * commands answer, so it needs a place in their order. */
enum {
    FLAGS = NO_SCRIPT | WHILE_LOADING | WHILE_STALE,
    LOOKS = FLAGS | AFTER_EARLIER,
    KILLS = FLAGS | ADMIN | ALL_SHARDS | USES_SESSION,
};

// clang-format off
static const struct command subcommands[] = {
    {"info", client_info, 2, LOOKS, .categories = ACL_CONNECTION,
     .since = "6.2.0", .summary = "Gives this connection's line of CLIENT LIST."},
    {"list", client_list, -2, LOOKS | ADMIN, .categories = ACL_CONNECTION,
     .since = "2.4.0",
     .syntax = "[TYPE <NORMAL | MASTER | REPLICA | PUBSUB>] [ID client-id [client-id ...]]",
     .summary = "Describes connections, one to a line.",
     .difference = "argv-mem, rbs, rbp and obl are 0, because there are no such buffers. qbuf "
                   "leaves out the commands that are running."},
    {"kill", client_kill, -3, KILLS, .categories = ACL_CONNECTION,
     .since = "2.4.0",
     .syntax = "<ip:port | [ID client-id] [TYPE <NORMAL | MASTER | SLAVE | REPLICA | PUBSUB>] "
               "[USER username] [ADDR ip:port] [LADDR ip:port] [SKIPME <YES | NO>] "
               "[MAXAGE maxage]>",
     .summary = "Closes the connections that pass every filter.",
     .difference = "INFO's counts of clients and channels may include them for a moment longer."},
    {0},
};

static const struct command commands[] = {
    {"client", NULL, -2, .subcommands = subcommands},
    {0},
};
// clang-format on

const struct command_family client_list_family = {"connection", 0, commands};
