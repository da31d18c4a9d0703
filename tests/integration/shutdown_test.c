/* Stopping. instance_stop checks each time that the server exited with 0. */
#include <poll.h>
#include <signal.h>
#include <unistd.h>

#include "support/instance.h"
#include "support/scratch.h"

enum { WRITER_COUNT = 8, WRITES_EACH = 2000, LARGE_BYTES = 1 << 20 };

static void require_stopped_by(struct instance *server, const char *cause)
{
    const char *log = process_output(process_wait(server->process));
    cr_assert(strstr(log, cause), "%s", log);
    instance_stop(server);
}

static void wait_for_reply(const struct client *client)
{
    struct pollfd input = {client_socket(client), POLLIN};
    cr_assert_eq(poll(&input, 1, PATIENCE_MS), 1);
}

/* The reply is more than a Unix socket holds, so most of it is unsent when the signal comes. */
TEST_EACH_BACKEND(shutdown, a_signal_lets_a_reply_finish)
{
    const char *path = scratch_path(scratch_folder(), "socket");
    struct instance *server =
        instance_start("--threads 4 --io-backend %s --unixsocket '%s'", backend, path);
    struct client *client = client_connect_unix(path);
    cr_assert_not_null(client);
    cr_assert_eq(client_call(client, "SETRANGE large %d x", LARGE_BYTES - 1)->integer, LARGE_BYTES);
    client_send(client, "GET large");
    wait_for_reply(client);

    kill(server->process->id, SIGINT);
    WAIT_UNTIL(strstr(process_output(server->process), "Received SIGINT"));
    cr_assert_eq(client_read(client)->text.size, LARGE_BYTES);
    EXPECT_NEXT(client, "closed");
    client_close(client);
    require_stopped_by(server, "SIGINT");
}

static struct client *start_writer(struct instance *server, int number)
{
    struct client *writer = instance_connect(server);
    for (int i = 0; i < WRITES_EACH; i++) {
        client_queue(writer, "INCR count:%d", number);
        client_queue(writer, "MSETNX a:%d:%d 1 b:%d:%d 2", number, i, number, i);
    }
    client_flush(writer);
    return writer;
}

/* It gets the right replies up to some point, and then the end. */
static void finish_writer(struct client *writer)
{
    const struct response *response;
    for (int64_t i = 0; (response = client_read(writer))->type == RESPONSE_INTEGER; i++)
        cr_assert_eq(response->integer, i % 2 == 0 ? i / 2 + 1 : 1);
    REQUIRE_RESPONSE(response, "closed");
    client_close(writer);
}

static void stop_under_load(const char *backend, bool by_command)
{
    struct instance *server = instance_start("--threads 4 --io-backend %s", backend);
    struct client *control = instance_connect(server);
    struct client *idle[] = {instance_connect(server), instance_connect(server),
                             instance_connect(server), instance_connect(server)};
    client_send(idle[0], "BLPOP a b c d 0");
    EXPECT(idle[1], "[\"subscribe\" ...]", "SUBSCRIBE news");
    EXPECT(idle[2], "+OK", "WATCH a b c d");
    EXPECT(idle[2], "+OK", "MULTI");
    EXPECT(idle[2], "+QUEUED", "SET a 1");
    EXPECT(idle[3], "+OK", "CLIENT SETNAME slow");
    client_send_raw(idle[3], BYTES("*2\r\n$3\r\nGET"));
    WAIT_UNTIL(client_info_number(control, "blocked_clients") == 1);

    struct client *writers[WRITER_COUNT];
    for (int i = 0; i < WRITER_COUNT; i++)
        writers[i] = start_writer(server, i);
    if (by_command)
        EXPECT(control, "closed", "SHUTDOWN NOSAVE");
    else
        kill(server->process->id, SIGTERM);

    for (int i = 0; i < WRITER_COUNT; i++)
        finish_writer(writers[i]);
    for (size_t i = 0; i < COUNT_OF(idle); i++) {
        EXPECT_NEXT(idle[i], "closed");
        client_close(idle[i]);
    }
    client_close(control);
    require_stopped_by(server, by_command ? "SHUTDOWN" : "SIGTERM");
}

TEST_EACH_BACKEND(shutdown, sigterm_under_load)
{
    stop_under_load(backend, false);
}

TEST_EACH_BACKEND(shutdown, the_command_under_load)
{
    stop_under_load(backend, true);
}

Test(shutdown, the_command_answers_what_came_before_it_and_nothing_else)
{
    const char *socket_path = scratch_path(scratch_folder(), "socket");
    struct instance *server = instance_start("--threads 4 --unixsocket '%s'", socket_path);
    struct client *client = instance_connect(server);
    client_send_raw(client, BYTES("MSET a 1 b 2\r\nINCR a\r\nSHUTDOWN SAVE FORCE\r\nPING\r\n"));
    EXPECT_NEXT(client, "+OK");
    EXPECT_NEXT(client, ":2");
    EXPECT_NEXT(client, "closed");
    client_close(client);
    require_stopped_by(server, "SHUTDOWN");
    cr_assert_neq(access(socket_path, F_OK), 0, "the socket file is left");
}

Test(shutdown, sighup_and_sigpipe_are_ignored)
{
    struct instance *server = instance_start("--threads 2");
    kill(server->process->id, SIGHUP);
    kill(server->process->id, SIGPIPE);
    struct client *client = instance_connect(server);
    EXPECT(client, "+PONG", "PING");
    client_close(client);
    instance_stop(server);
}

/* A shell starts background jobs this way. */
static void ignore_sigint(void)
{
    signal(SIGINT, SIG_IGN);
}

Test(shutdown, sigint_works_though_the_parent_ignored_it)
{
    struct instance *server = instance_start_with(
        (struct instance_options){.process.before_exec = ignore_sigint}, "--threads 2");
    kill(server->process->id, SIGINT);
    require_stopped_by(server, "SIGINT");
}
