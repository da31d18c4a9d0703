#include "support/instance.h"

#include <errno.h>
#include <liburing.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "skerry/base/memory.h"
#include "skerry/base/words.h"
#include "support/scratch.h"

const char *instance_program(bool redis)
{
    const char *chosen = getenv(redis ? "SKERRY_TEST_REDIS" : "SKERRY_TEST_SERVER");
    if (!chosen || !*chosen)
        return redis ? "redis-server" : SKERRY_BUILD_ROOT "/skerry-server";

    /* The server starts in another folder. */
    static char absolute_paths[2][PATH_MAX];
    return strchr(chosen, '/') && realpath(chosen, absolute_paths[redis]) ? absolute_paths[redis]
                                                                          : chosen;
}

int port_reserve(int *port)
{
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    socklen_t size = sizeof address;
    int holder = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    REQUIRE(holder >= 0 &&
                setsockopt(holder, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) == 0 &&
                bind(holder, (struct sockaddr *)&address, size) == 0 &&
                getsockname(holder, (struct sockaddr *)&address, &size) == 0,
            "Cannot reserve a port: %s", strerror(errno));
    *port = ntohs(address.sin_port);
    return holder;
}

/* Any reply but LOADING will do, since the server may want a password. */
static bool is_ready(struct instance *instance)
{
    REQUIRE(!process_has_ended(instance->process), "%s\nexited with %d at start:\n%s",
            buffer_text(&instance->command_line), instance->process->status,
            process_output(instance->process));
    struct client *client = client_connect_tcp("127.0.0.1", instance->port);
    if (!client)
        return false;
    const struct response *response = client_call(client, "PING");
    bool ready = response->text.data && !response_matches(response, "matches \"LOADING *\"");
    /* A test must not find this connection among its own. */
    shutdown(client_socket(client), SHUT_WR);
    EXPECT_NEXT(client, "closed");
    client_close(client);
    return ready;
}

void instance_restart(struct instance *instance)
{
    REQUIRE(!instance->process || process_has_ended(instance->process), "The server still runs");
    instance->process =
        process_start(instance->options.process, "%s", buffer_text(&instance->command_line));
    WAIT_UNTIL(is_ready(instance));
}

struct instance *instance_start_with(struct instance_options options, const char *flags_format, ...)
{
    if (!options.process.folder)
        options.process.folder = scratch_folder();
    struct instance *instance = memory_alloc(sizeof *instance);
    *instance = (struct instance){.options = options};
    instance->port_holder = port_reserve(&instance->port);

    struct buffer *line = &instance->command_line;
    words_append_quoted(line, bytes_of(instance_program(options.redis)));
    if (options.config_path) {
        buffer_append_byte(line, ' ');
        words_append_quoted(line, bytes_of(options.config_path));
    }
    buffer_printf(line, " --port %d --bind 127.0.0.1 --save \"\" ", instance->port);
    APPEND_FORMATTED(line, flags_format);
    instance_restart(instance);
    return instance;
}

static int end_with(struct instance *instance, int signal_number)
{
    struct process *process = instance->process;
    close(instance->port_holder);
    buffer_free(&instance->command_line);
    memory_free(instance, sizeof *instance);
    return process_stop(process, signal_number);
}

void instance_kill(struct instance *instance)
{
    struct process *process = instance->process;
    int status = end_with(instance, SIGKILL);
    REQUIRE(status == 128 + SIGKILL, "The server had exited with %d:\n%s", status,
            process_output(process));
}

void instance_stop(struct instance *instance)
{
    struct process *process = instance->process;
    bool redis = instance->options.redis;
    int status = end_with(instance, redis ? SIGKILL : SIGTERM);
    REQUIRE(redis || status == 0, "The server exited with %d:\n%s", status,
            process_output(process));
}

struct client *instance_connect(const struct instance *instance)
{
    struct client *client = client_connect_tcp("127.0.0.1", instance->port);
    REQUIRE(client, "Cannot connect to port %d: %s", instance->port, strerror(errno));
    return client;
}

void skip_without_io_uring(void)
{
    struct io_uring ring;
    int result =
        io_uring_queue_init(1, &ring, IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN);
    if (result < 0)
        cr_skip_test("io_uring is not available: %s", strerror(-result));
    io_uring_queue_exit(&ring);
}

void instance_run(const char *backend, const char *flags,
                  void (*body)(struct instance *server, struct client *client))
{
    struct instance *server = instance_start("--threads 4 --io-backend %s %s", backend, flags);
    struct client *client = instance_connect(server);
    body(server, client);
    client_close(client);
    instance_stop(server);
}
