/* The clients. Each is a thread that takes turns: it sends a pipeline from its topic in load.txt,
 * and then pauses. */
#include <pthread.h>
#include <stdatomic.h>
#include <sys/socket.h>
#include <unistd.h>

#include "differential/grammar.h"
#include "skerry/base/random.h"
#include "skerry/resp/request.h"
#include "soak/soak.h"

enum { SIGNS_MAX = 4, STREAM_COUNT = 4, SHOWN_BYTES = 2000 };

struct role {
    const char *topic;
    enum side side;
    int templates_per_turn, pause_ms;
    bool visits; /* connects anew for each turn, and reads nothing */
    /* Replies, all of which it must get in each round. */
    const char *signs[SIGNS_MAX];
};

// clang-format off
static const struct role roles[] = {
    {"cache", PRIMARY, 20, 20, .signs = {"matches \"c*\""}},
    {"types", PRIMARY, 20, 10},
    {"scripts", PRIMARY, 5, 10},
    {"banker", PRIMARY, 1, 5, .signs = {"[? ?]", "null"}},
    {"producer", PRIMARY, 4, 10},
    {"consumer", PRIMARY, 1, 2, .signs = {"[matches \"queue:*\" ?]", "null"}},
    {"consumer", PRIMARY, 1, 2},
    {"group reader", PRIMARY, 1, 5, .signs = {"%[matches \"stream:*\" ? ...]"}},
    {"subscriber", PRIMARY, 2, 20,
     .signs = {">[\"message\" ...]", ">[\"pmessage\" ...]", ">[\"smessage\" ...]"}},
    {"subscriber", REPLICA, 2, 20, .signs = {">[\"message\" ...]"}},
    {"tracker", PRIMARY, 2, 10, .signs = {">[\"invalidate\" ...]"}},
    {"tracker", REPLICA, 2, 20, .signs = {">[\"invalidate\" ...]"}},
    {"replica reader", REPLICA, 2, 20},
    {"visitor", PRIMARY, 1, 10, .visits = true},
    {"visitor", PRIMARY, 1, 10, .visits = true},
    {"replica visitor", REPLICA, 1, 20, .visits = true},
};

/* Transfers keep the sum of the accounts at zero, so an audit notices one that is half done. */
static const char library[] =
    "#!lua name=soak\n"
    "redis.register_function('transfer', function(keys, args)\n"
    "  redis.call('decrby', keys[1], args[1])\n"
    "  return redis.call('incrby', keys[2], args[1])\n"
    "end)\n"
    "redis.register_function{function_name = 'audit', flags = {'no-writes'}, callback = function()\n"
    "  local sum = 0\n"
    "  for i = 0, 7 do sum = sum + (redis.call('get', 'account:' .. i) or 0) end\n"
    "  return sum == 0 or redis.error_reply('ERR the accounts add up to ' .. sum)\n"
    "end}\n"
    "redis.register_function('acknowledge', function(keys)\n"
    "  for _, pending in ipairs(redis.call('xpending', keys[1], 'workers', '-', '+', 100)) do\n"
    "    redis.call('xack', keys[1], 'workers', pending[1])\n"
    "  end\n"
    "end)\n";
// clang-format on

struct actor {
    const struct role *role;
    const struct instance *server;
    struct client *client;
    struct drawing drawing;
    struct buffer turn; /* the commands of the current one */
    pthread_t thread;
    /* Its own thread raises the first, and the main thread the second. Neither orders anything. */
    _Atomic size_t seen_signs;
    _Atomic bool must_stop;
};

struct load {
    struct actor actors[COUNT_OF(roles)];
};

static void draw_turn(struct actor *actor, struct buffer *requests)
{
    actor->turn.size = 0;
    for (int i = 0; i < actor->role->templates_per_turn; i++)
        grammar_draw(&actor->drawing, "$command;", &actor->turn);
    struct sequence sequence = {0};
    sequence_add(&sequence, buffer_text(&actor->turn));
    for (size_t i = 0; i < sequence.commands.count; i++)
        REQUIRE(request_from_inline(requests, bytes_of(sequence.commands.items[i])),
                "Unbalanced quotes in %s", sequence.commands.items[i]);
    sequence_free(&sequence);
}

static void require_success(const struct actor *actor, const struct response *response)
{
    if (response->type == RESPONSE_ERROR || response->type == RESPONSE_CLOSED ||
        response->type == RESPONSE_TIMEOUT) {
        struct buffer text = {0};
        response_format(response, &text);
        FAIL("The %s got %s for one of these:\n%.*s", actor->role->topic, buffer_text(&text),
             BYTES_PRINTF(buffer_bytes(&actor->turn), SHOWN_BYTES));
    }
    for (size_t i = 0; i < response->count; i++)
        require_success(actor, &response->elements[i]);
}

static const char *missing_sign(const struct actor *actor)
{
    return actor->seen_signs < SIGNS_MAX ? actor->role->signs[actor->seen_signs] : NULL;
}

/* Pushes come between the replies and some commands have none, so an echo marks the end. */
static void converse(struct actor *actor, struct bytes requests)
{
    client_send_raw(actor->client, requests);
    client_send(actor->client, "ECHO over");
    const struct response *response;
    do {
        response = client_read(actor->client);
        require_success(actor, response);
        const char *sign = missing_sign(actor);
        actor->seen_signs += sign && response_matches(response, sign);
    } while (response->type != RESPONSE_BULK || !bytes_equal(response->text, BYTES("over")));
}

enum departure { AT_ONCE, MID_COMMAND, HALF_CLOSED, AFTER_A_WHILE, DEPARTURE_COUNT };

/* Unless it leaves at once, the connection stays through the pause: blocked, subscribed, within a
 * transaction or with unread replies. */
static void visit(struct actor *actor, struct bytes requests)
{
    client_close(actor->client);
    actor->client = instance_connect(actor->server);
    int socket = client_socket(actor->client);
    struct linger resets = {.l_onoff = (int)random_below(2)};
    setsockopt(socket, SOL_SOCKET, SO_LINGER, &resets, sizeof resets);

    enum departure departure = (enum departure)random_below(DEPARTURE_COUNT);
    if (departure == MID_COMMAND)
        requests.size = random_below(requests.size);
    client_send_raw(actor->client, requests);
    if (departure == HALF_CLOSED)
        shutdown(socket, SHUT_WR);
    if (departure == AT_ONCE) {
        client_close(actor->client);
        actor->client = NULL;
    }
}

/* Returns NULL if a check ended the thread. */
static void *act(void *argument)
{
    struct actor *actor = argument;
    struct buffer requests = {0};
    while (!actor->must_stop) {
        requests.size = 0;
        draw_turn(actor, &requests);
        (actor->role->visits ? visit : converse)(actor, buffer_bytes(&requests));
        usleep((useconds_t)actor->role->pause_ms * 1000);
    }
    buffer_free(&requests);
    if (actor->role->visits) {
        client_close(actor->client);
        actor->client = NULL;
    }
    return actor;
}

static struct drawing drawing_for(const char *title)
{
    static struct grammar grammar;
    if (!grammar.file.data)
        grammar_read(&grammar, SKERRY_SOURCE_ROOT "/tests/soak/load.txt");
    struct drawing drawing = {.grammar = &grammar};
    for (size_t i = 0; i < grammar.topics.count; i++)
        if (bytes_equal(grammar.topics.items[i].title, bytes_of(title)))
            *VECTOR_PUSH(&drawing.topics) = &grammar.topics.items[i];
    REQUIRE(drawing.topics.count > 0, "load.txt has no topic \"%s\"", title);
    return drawing;
}

struct load *load_open(const struct node nodes[SIDE_COUNT])
{
    struct load *load = memory_alloc_zeroed(sizeof *load);
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        struct actor *actor = &load->actors[i];
        actor->role = &roles[i];
        actor->server = nodes[roles[i].side].server;
        actor->drawing = drawing_for(roles[i].topic);
        if (!roles[i].visits) {
            actor->client = instance_connect(actor->server);
            EXPECT(actor->client, "%[\"server\" ...]", "HELLO 3");
        }
    }
    return load;
}

void load_close(struct load *load)
{
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        client_close(load->actors[i].client);
        VECTOR_FREE(&load->actors[i].drawing.topics);
        buffer_free(&load->actors[i].turn);
    }
    memory_free(load, sizeof *load);
}

size_t load_count_connections(const struct load *load, enum side side)
{
    size_t count = 0;
    for (size_t i = 0; i < COUNT_OF(roles); i++)
        count += roles[i].side == side && load->actors[i].client;
    return count;
}

void load_prepare(const struct node *primary)
{
    struct client *client = primary->client;
    struct bytes load_library[] = {BYTES("FUNCTION"), BYTES("LOAD"), BYTES("REPLACE"),
                                   bytes_of(library)};
    client_queue_arguments(client, load_library, COUNT_OF(load_library));
    EXPECT_NEXT(client, "\"soak\"");
    EXPECT(client, "+OK", "ACL SETUSER guest reset on >secret +get ~string:*");
    for (int i = 0; i < STREAM_COUNT; i++)
        EXPECT(client, "+OK", "XGROUP CREATE stream:%d workers $ MKSTREAM", i);

    int64_t evicted = client_info_number(client, "evicted_keys");
    for (int first = 0; client_info_number(client, "evicted_keys") == evicted; first += 100) {
        REQUIRE(first < 100000, "Far more than " MAX_MEMORY " was stored, and nothing evicted");
        EXPECT(client, "nil",
               "EVAL \"for i = ARGV[1], ARGV[1] + 99 do redis.call('set', 'cache:' .. i, "
               "string.rep('c', i %% 4000), 'ex', 900000) end\" 0 %d",
               first);
    }
}

void load_start(struct load *load)
{
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        struct actor *actor = &load->actors[i];
        actor->seen_signs = 0;
        actor->must_stop = false;
        REQUIRE(pthread_create(&actor->thread, NULL, act, actor) == 0, "Cannot start a thread");
    }
}

void load_stop(struct load *load)
{
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        const char *sign;
        for (struct wait wait = wait_begin(); (sign = missing_sign(&load->actors[i]));)
            REQUIRE(wait_some_more(&wait), "The %s never got %s", roles[i].topic, sign);
    }
    for (size_t i = 0; i < COUNT_OF(roles); i++)
        load->actors[i].must_stop = true;
    for (size_t i = 0; i < COUNT_OF(roles); i++) {
        void *finished;
        pthread_join(load->actors[i].thread, &finished);
        REQUIRE(finished, "The %s failed", roles[i].topic);
    }
}
