/* Access control over the whole command table. Requests are made from each row's syntax, so what
 * counts as a key here does not come from the key specs that the server checks. */
#include <unistd.h>

#include "commands/syntax.h"
#include "differential/sequence.h"
#include "server/server.h"
#include "support/instance.h"

#define NO_LOGIN "-NOAUTH Authentication required."
#define NO_KEY "-NOPERM No permissions to access a key"

struct walk {
    struct instance *server;
    struct client *client;
    int idle_port, idle_socket; /* for commands that name a server: nothing listens there */
    const struct command_entry *command;
    struct syntax syntax;
    struct buffer request;
    size_t request_count;
};

static bool is_key(const struct syntax *part)
{
    static const char *const names[] = {
        "key",         "key1",    "key2",      "newkey", "source",
        "destination", "destkey", "sourcekey", "src",    "dst",
    };
    for (size_t i = 0; part->kind == SYNTAX_VALUE && i < COUNT_OF(names); i++)
        if (bytes_is(part->name, names[i]))
            return true;
    return false;
}

static bool holds(const struct syntax *part, const struct syntax *target)
{
    for (size_t i = 0; i < part->parts.count; i++)
        if (holds(&part->parts.items[i], target))
            return true;
    return part == target;
}

static void write_value(struct walk *walk, const struct syntax *part, const struct syntax *target)
{
    if (part == target)
        buffer_printf(&walk->request, " secret");
    else if (is_key(part)) /* MIGRATE takes its KEYS only after an empty key */
        buffer_printf(&walk->request, bytes_is(walk->command->name, "migrate") ? " ''" : " mine");
    else if (bytes_is(part->name, "host"))
        buffer_printf(&walk->request, " 127.0.0.1");
    else
        buffer_printf(&walk->request, " %d", bytes_is(part->name, "port") ? walk->idle_port : 1);
}

/* Writes what is required, and the options that lead to `target`. */
static void write_part(struct walk *walk, const struct syntax *part, const struct syntax *target)
{
    if (part->is_optional && !holds(part, target))
        return;
    if (part->keyword.size > 0)
        buffer_printf(&walk->request, " %.*s", (int)part->keyword.size, part->keyword.data);
    if (part->kind == SYNTAX_VALUE)
        write_value(walk, part, target);
    for (size_t i = 0; i < part->parts.count; i++) {
        const struct syntax *next = &part->parts.items[i];
        if (part->kind != SYNTAX_CHOICE || (holds(part, target) ? holds(next, target) : i == 0))
            write_part(walk, next, target);
    }
}

static const char *write_request(struct walk *walk, const struct syntax *target)
{
    const struct command_entry *command = walk->command;
    walk->request.size = 0;
    buffer_printf(&walk->request, "%s %s", command->parent ? command->parent->capitals : "",
                  command->capitals);
    write_part(walk, &walk->syntax, target);
    /* A syntax may leave all of several choices optional where one is needed. */
    while (command_word_count(buffer_text(&walk->request) + !command->parent) <
           (size_t)abs(command->row.arity))
        buffer_printf(&walk->request, " 1");
    walk->request_count++;
    return buffer_text(&walk->request);
}

/* Returns how many requests the visitor made. */
static size_t walk_table(const char *flags, const char *login, void (*visit)(struct walk *))
{
    struct walk walk = {instance_start("--threads 4 --enable-debug-command yes %s", flags)};
    walk.idle_socket = port_reserve(&walk.idle_port);
    walk.client = instance_connect(walk.server);
    if (login)
        EXPECT(walk.client, "+OK", "AUTH %s", login);

    struct command_table *table = server_create_commands(NULL);
    struct command_cursor cursor = {0};
    while ((walk.command = command_table_next(table, &cursor))) {
        const struct command *row = &walk.command->row;
        cr_assert(syntax_parse(row->syntax ? row->syntax : "", &walk.syntax));
        if (row->handler)
            visit(&walk);
        syntax_free(&walk.syntax);
    }
    command_table_destroy(table);
    buffer_free(&walk.request);
    client_close(walk.client);
    close(walk.idle_socket);
    instance_stop(walk.server);
    return walk.request_count;
}

static void send_as_stranger(struct walk *walk)
{
    const char *name = walk->command->name.data;
    if (command_is_among(name, "auth hello quit reset"))
        return;
    bool is_exec = command_is_among(name, "exec");
    EXPECT(walk->client, is_exec ? "matches \"EXECABORT * NOAUTH *\"" : NO_LOGIN, "%s",
           write_request(walk, NULL));
}

Test(acl_table, only_the_handshake_runs_before_logging_in)
{
    cr_assert_gt(walk_table("--requirepass sesame", NULL, send_as_stranger), 300);
}

static void send_with_each_key_forbidden(struct walk *walk, const struct syntax *part)
{
    for (size_t i = 0; i < part->parts.count; i++)
        send_with_each_key_forbidden(walk, &part->parts.items[i]);
    if (!is_key(part))
        return;
    const char *request = write_request(walk, part);
    EXPECT(walk->client, NO_KEY, "%s", request);

    EXPECT(walk->client, "+OK", "MULTI");
    EXPECT(walk->client, NO_KEY, "%s", request);
    EXPECT(walk->client, "matches \"EXECABORT *\"", "EXEC");

    if (!(walk->command->row.flags & NO_SCRIPT))
        EXPECT(walk->client, "contains \"No permissions to access a key\"",
               "EVAL 'return redis.call(unpack(ARGV))' 0 %s", request);
}

static void send_as_confined_user(struct walk *walk)
{
    /* As in Redis, DEBUG declares no keys: whoever may run it may do anything. */
    if (!(walk->command->row.flags & DEBUGS))
        send_with_each_key_forbidden(walk, &walk->syntax);
}

Test(acl_table, every_key_argument_is_checked)
{
    const char *flags = "--user u on nopass +@all ~mine";
    cr_assert_gt(walk_table(flags, "u x", send_as_confined_user), 200);
}

/* The forbidden keys never exist, so reading one is announced as a miss and writing one as new. */
Test(acl_table, random_commands_open_no_forbidden_key)
{
    struct instance *server =
        instance_start("--threads 4 --notify-keyspace-events EAmn --requirepass sesame "
                       "--user u on nopass +@all -config -reset ~*[12] " SEQUENCE_SERVER_FLAGS);
    struct client *observer = instance_connect(server);
    EXPECT(observer, "+OK", "AUTH sesame");
    EXPECT(observer, "[\"psubscribe\" ...]", "PSUBSCRIBE __keyevent@*");

    size_t event_count = 0;
    for (uint64_t seed = 1; seed <= 40; seed++) {
        struct client *client = instance_connect(server);
        EXPECT(client, "+OK", "AUTH u x");
        struct sequence sequence = sequence_generate(seed, 500, 704);
        for (size_t i = 0; i < sequence.commands.count; i++)
            client_queue(client, "%s", sequence.commands.items[i]);
        for (size_t i = 0; i < sequence.commands.count; i++)
            client_read(client);
        sequence_free(&sequence);
        client_close(client);

        client_send(observer, "PING");
        for (const struct response *event; (event = client_read(observer))->count == 4;) {
            REQUIRE_RESPONSE(event, "[\"pmessage\" ? ? matches \"*[12]\"]");
            event_count++;
        }
    }
    cr_assert_gt(event_count, 1000);
    client_close(observer);
    instance_stop(server);
}

/* Planners read a user while another thread replaces it. Each version allows one of two keys. */
TEST_WITH_SERVER(acl_table, a_user_changes_whole_under_load, "--user u on nopass +mget ~a")
{
    enum { READERS = 4, ROUNDS = 100, PIPELINE = 50 };
    struct client *readers[READERS];
    for (size_t i = 0; i < READERS; i++) {
        readers[i] = instance_connect(server);
        EXPECT(readers[i], "+OK", "AUTH u x");
    }
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < READERS; i++) {
            for (int j = 0; j < PIPELINE; j++)
                client_queue(readers[i], "MGET a b");
            client_flush(readers[i]);
        }
        EXPECT(client, "+OK", "ACL SETUSER u ~a ~b resetkeys ~%c", "ab"[round % 2]);
        for (size_t i = 0; i < READERS; i++) {
            for (int j = 0; j < PIPELINE; j++)
                EXPECT_NEXT(readers[i], NO_KEY);
            EXPECT(readers[i], "[nil]", "MGET %c", "ab"[round % 2]);
        }
    }
    for (size_t i = 0; i < READERS; i++)
        client_close(readers[i]);
}

TEST_WITH_SERVER(acl_table, a_stranger_who_never_reads_is_closed, "--requirepass sesame")
{
    EXPECT(client, "+OK", "AUTH sesame");
    struct client *stranger = instance_connect(server);
    for (int i = 0; i < 1000 * 1000; i++)
        client_queue(stranger, "PING");
    client_flush(stranger);
    EXPECT_SOON(client, "contains \"client_output_buffer_limit_disconnections:1\\r\"",
                "INFO stats");
    client_close(stranger);
}
