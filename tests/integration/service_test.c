/* Running as a service. The tests play systemd's part. */
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "support/instance.h"
#include "support/scratch.h"

/* Set before the fork, for the child. */
static const char *notify_path;

static void pass_notify_socket(void)
{
    setenv("NOTIFY_SOCKET", notify_path, true);
    setenv("WATCHDOG_USEC", "40000", true);
}

static bool has_heard(int fd, const char *part)
{
    char message[256];
    for (ssize_t size; (size = recv(fd, message, sizeof message - 1, MSG_DONTWAIT)) >= 0;) {
        message[size] = '\0';
        if (strstr(message, part))
            return true;
    }
    return false;
}

Test(service, notifies_readiness_liveness_and_stopping)
{
    notify_path = scratch_path(scratch_folder(), "notify");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof address.sun_path, "%s", notify_path);
    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    cr_assert_eq(bind(fd, (struct sockaddr *)&address, sizeof address), 0);

    int port, holder = port_reserve(&port);
    struct process *server =
        process_start((struct process_options){.before_exec = pass_notify_socket},
                      "'%s' --bind 127.0.0.1 --port %d --supervised systemd --daemonize yes",
                      instance_program(false), port);
    WAIT_UNTIL(has_heard(fd, "READY=1"));
    struct client *client = client_connect_tcp("127.0.0.1", port);
    EXPECT(client, "+OK", "SET a 1");
    cr_assert_eq(client_info_number(client, "process_id"), server->id);
    for (int i = 0; i < 3; i++)
        WAIT_UNTIL(has_heard(fd, "WATCHDOG=1"));

    kill(server->id, SIGTERM);
    WAIT_UNTIL(has_heard(fd, "STOPPING=1"));
    cr_assert_eq(process_wait(server)->status, 0);
    cr_assert_not_null(strstr(process_output(server), "Saving a snapshot took"));
    client_close(client);
    close(holder);
    close(fd);
}

TEST_EACH_BACKEND(service, serves_an_activated_socket_and_leaves_it_listening)
{
    int port, activated_fd = port_reserve(&port);
    cr_assert_eq(listen(activated_fd, 8), 0);
    for (int round = 0; round < 2; round++) {
        struct client *client = client_connect_tcp("127.0.0.1", port);
        cr_assert_not_null(client);
        struct process *server =
            process_start((struct process_options){.activated_fd = activated_fd},
                          "'%s' --bind 127.0.0.1 --port %d --save '' --io-backend %s",
                          instance_program(false), port, backend);
        EXPECT(client, "+PONG", "PING");
        cr_assert_eq(process_stop(server, SIGTERM), 0);
        cr_assert_null(strstr(process_output(server), "connections on port"));
        client_close(client);
    }
    close(activated_fd);
}

Test(service, daemonizing_returns_once_the_server_listens)
{
    const char *pid_path = scratch_path(scratch_folder(), "pid");
    int port, holder = port_reserve(&port);
#define DAEMON_LINE "'%s' --bind 127.0.0.1 --port %d --save '' --daemonize yes --pidfile '%s'"
    cr_assert_eq(PROCESS_RUN(DAEMON_LINE, instance_program(false), port, pid_path)->status, 0);

    /* From here nothing may end the test before the daemon is told to stop. */
    struct process *second = PROCESS_RUN(DAEMON_LINE, instance_program(false), port, pid_path);
    struct buffer text = {0};
    long written_id = strtol(file_read(pid_path, &text), NULL, 10);
    struct client *client = client_connect_tcp("127.0.0.1", port);
    int64_t id = client_info_number(client, "process_id");
    EXPECT(client, "closed", "SHUTDOWN");

    cr_assert_eq(written_id, id);
    cr_assert_eq(second->status, 1);
    cr_assert_not_null(strstr(process_output(second), "Address already in use"));
    WAIT_UNTIL(access(pid_path, F_OK) != 0);
    buffer_free(&text);
    client_close(client);
    close(holder);
}

static void forbid_core_files(void)
{
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
}

Test(service, a_crash_logs_the_version_and_a_backtrace)
{
    struct instance *server = instance_start_with(
        (struct instance_options){.process.before_exec = forbid_core_files}, "--threads 1");
    cr_assert_eq(process_stop(server->process, SIGABRT), 128 + SIGABRT);
    const char *log = process_output(server->process);
    cr_assert_not_null(strstr(log, "Skerry " SKERRY_VERSION " crashed by signal 6"), "%s", log);
    cr_assert_not_null(strstr(log, "skerry-server +0x"), "%s", log);
    instance_restart(server);
    instance_stop(server);
}
