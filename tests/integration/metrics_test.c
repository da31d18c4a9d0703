/* The HTTP listener of metrics-port. */
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/instance.h"

static struct instance *server;
static struct client *client;
static int metrics_port, port_holder;
static struct buffer response;

static void start(void)
{
    port_holder = port_reserve(&metrics_port);
    server =
        instance_start("--threads 4 --metrics-port %d --busy-reply-threshold 10", metrics_port);
    client = instance_connect(server);
}

static void stop(void)
{
    client_close(client);
    instance_stop(server);
    close(port_holder);
    buffer_free(&response);
}

static struct client *connect_to_metrics(void)
{
    struct client *peer = client_connect_tcp("127.0.0.1", metrics_port);
    REQUIRE(peer, "Nothing listens on metrics-port");
    return peer;
}

/* The whole response, which lasts until the next call. */
static const char *fetch(const char *format, ...) PRINTF_LIKE(1);

static const char *fetch(const char *format, ...)
{
    struct client *peer = connect_to_metrics();
    response.size = 0;
    APPEND_FORMATTED(&response, format);
    client_send_raw(peer, buffer_bytes(&response));
    response.size = 0;
    for (ssize_t size;
         (size = recv(client_socket(peer), buffer_reserve(&response, 4096), 4096, 0)) > 0;)
        response.size += (size_t)size;
    client_close(peer);
    return buffer_text(&response);
}

static const char *get(const char *path)
{
    return fetch("GET %s HTTP/1.1\r\nHost: localhost\r\n\r\n", path);
}

#define REQUIRE_PART(text, part) REQUIRE(strstr(text, part), "No %s in:\n%s", part, response.data)

Test(metrics, the_page_follows_the_server)
{
    start();
    EXPECT(client, "+OK", "MSET a 1 b 2 c 3");
    EXPECT(client, "contains \"WRONGTYPE\"", "LPUSH a x");
    WAIT_UNTIL(strstr(get("/metrics?x=1"), "\nskerry_db_keys{db=\"0\"} 3\n"));
    REQUIRE_PART(response.data, "HTTP/1.1 200 OK\r\n");
    REQUIRE_PART(response.data, "\nskerry_command_calls_total{cmd=\"mset\"} 1\n");
    REQUIRE_PART(response.data, "\nskerry_command_failed_calls_total{cmd=\"lpush\"} 1\n");
    REQUIRE_PART(response.data, "\nskerry_errors_total{code=\"WRONGTYPE\"} 1\n");
    REQUIRE_PART(response.data, "\nskerry_shard_keys{shard=\"3\"} ");
    WAIT_UNTIL(strstr(get("/health"), "\r\n\r\nok\n"));
    stop();
}

Test(metrics, bad_requests_get_their_status)
{
    start();
    REQUIRE_PART(get("/"), "HTTP/1.1 404 ");
    REQUIRE_PART(fetch("POST /metrics HTTP/1.1\r\nContent-Length: 2\r\n\r\nhi"), "HTTP/1.1 405 ");
    REQUIRE_PART(fetch("PING\n\n"), "HTTP/1.1 400 ");
    REQUIRE_PART(fetch("GET /%020000d", 0), "HTTP/1.1 431 ");
    REQUIRE_PART(fetch("HEAD /metrics HTTP/1.0\r\n\r\n"), "HTTP/1.1 200 ");
    cr_assert_null(strstr(response.data, "skerry_"));
    stop();
}

Test(metrics, silent_connections_do_not_keep_a_probe_out)
{
    start();
    struct client *silent[40];
    for (size_t i = 0; i < COUNT_OF(silent); i++)
        silent[i] = connect_to_metrics();
    REQUIRE_PART(get("/metrics"), "HTTP/1.1 200 ");
    EXPECT_NEXT(silent[0], "closed");
    for (size_t i = 0; i < COUNT_OF(silent); i++)
        client_close(silent[i]);
    stop();
}

Test(metrics, both_pages_are_served_while_a_script_holds_every_shard)
{
    start();
    struct client *looper = instance_connect(server);
    client_send(looper, "EVAL \"while true do end\" 0");
    WAIT_UNTIL(strstr(get("/health"), "\r\n\r\nbusy\n"));
    REQUIRE_PART(response.data, "HTTP/1.1 503 ");
    REQUIRE_PART(get("/metrics"), "\nskerry_connected_clients ");
    EXPECT(client, "+OK", "SCRIPT KILL");
    EXPECT_NEXT(looper, "contains \"killed\"");
    WAIT_UNTIL(strstr(get("/health"), "HTTP/1.1 200 "));
    client_close(looper);
    stop();
}

Test(metrics, a_server_on_sockets_from_systemd_becomes_healthy)
{
    int port, activated_fd = port_reserve(&port);
    cr_assert_eq(listen(activated_fd, 8), 0);
    port_holder = port_reserve(&metrics_port);
    struct process *process =
        process_start((struct process_options){.activated_fd = activated_fd},
                      "'%s' --bind 127.0.0.1 --port %d --save '' --metrics-port %d",
                      instance_program(false), port, metrics_port);
    WAIT_UNTIL(strstr(process_output(process), "Ready to accept"));
    REQUIRE_PART(get("/health"), "200 OK");
    REQUIRE_PART(get("/metrics"), "skerry_aof_write_failed 0");
    cr_assert_eq(process_stop(process, SIGTERM), 0);
    close(activated_fd);
    close(port_holder);
    buffer_free(&response);
}
