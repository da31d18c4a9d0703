/* Kinds of socket, the choice of back end, and sleep. */
#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "support/instance.h"
#include "support/scratch.h"

TEST_EACH_BACKEND(network, a_unix_socket_serves_the_same_keys)
{
    struct instance *server =
        instance_start("--io-backend %s --unixsocket socket --unixsocketperm 660", backend);
    const char *path = scratch_path(server->options.process.folder, "socket");
    struct stat status;
    cr_assert(stat(path, &status) == 0 && status.st_mode == (S_IFSOCK | 0660));

    struct client *local = client_connect_unix(path), *remote = instance_connect(server);
    cr_assert_not_null(local);
    EXPECT(remote, ":4000001", "SETRANGE key 4000000 x");
    cr_assert_eq(client_call(local, "GET key")->text.size, 4000001);
    client_close(local);
    client_close(remote);
    instance_stop(server);
    cr_assert_neq(stat(path, &status), 0, "The socket file was left behind");
}

static bool has_ipv6_loopback(void)
{
    struct sockaddr_in6 address = {.sin6_family = AF_INET6, .sin6_addr = IN6ADDR_LOOPBACK_INIT};
    int probe = socket(AF_INET6, SOCK_STREAM, 0);
    if (probe < 0)
        return false;
    bool bound = bind(probe, (struct sockaddr *)&address, sizeof address) == 0;
    close(probe);
    return bound;
}

TEST_EACH_BACKEND(network, ipv6_loopback_counts_as_local)
{
    if (!has_ipv6_loopback())
        cr_skip_test("This machine has no ::1");
    struct instance *server =
        instance_start("--io-backend %s --bind 127.0.0.1 ::1 --protected-mode yes", backend);
    struct client *client = client_connect_tcp("::1", server->port);
    cr_assert_not_null(client);
    EXPECT(client, "+PONG", "PING");
    client_close(client);
    instance_stop(server);
}

/* What a container's default profile does. */
static void block_io_uring(void)
{
    struct sock_filter steps[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    struct sock_fprog filter = {COUNT_OF(steps), steps};
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0 ||
        prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) != 0)
        abort();
}

Test(network, io_uring_is_chosen_where_it_works)
{
    skip_without_io_uring();
    struct instance *server = instance_start("--threads 2");
    struct client *client = instance_connect(server);
    EXPECT(client, "contains \"multiplexing_api:io_uring\"", "INFO server");
    client_close(client);
    instance_stop(server);
}

Test(network, epoll_takes_over_where_io_uring_is_blocked)
{
    struct instance *server = instance_start_with(
        (struct instance_options){.process.before_exec = block_io_uring}, "--threads 2");
    struct client *client = instance_connect(server);
    EXPECT(client, "contains \"multiplexing_api:epoll\"", "INFO server");
    EXPECT(client, "+OK", "SET key value");
    cr_assert(strstr(process_output(server->process), "using epoll"));
    client_close(client);
    instance_stop(server);
}

Test(network, asking_for_a_blocked_io_uring_is_an_error)
{
    int port, holder = port_reserve(&port);
    struct process *process = process_wait(process_start(
        (struct process_options){.before_exec = block_io_uring},
        "'%s' --bind 127.0.0.1 --port %d --io-backend io_uring", instance_program(false), port));
    cr_assert_eq(process->status, EXIT_FAILURE);
    cr_assert(strstr(process_output(process), "io_uring"), "%s", process_output(process));
    close(holder);
}

/* The allowance is for the allocator's and a sanitizer's own threads. Workers that polled ten times
 * a second would be far beyond it. */
static bool sleeps_for_half_a_second(const struct process *process)
{
    int64_t sleeps = process_sleep_count(process), cpu_us = process_cpu_us(process);
    usleep(500 * 1000);
    return process_sleep_count(process) - sleeps <= 8 && process_cpu_us(process) - cpu_us < 5000;
}

TEST_WITH_SERVER(network, an_idle_server_sleeps, "")
{
    for (int i = 0; i < 100; i++)
        EXPECT(client, "+OK", "SET key:%d value PX %d", i, i % 2 ? 1 : 3600 * 1000);
    EXPECT(client, ":16000001", "SETRANGE wide 16000000 x");

    /* Neither a request that is unfinished nor a reply that cannot be sent is work. */
    struct client *stalled = instance_connect(server);
    client_send_raw(stalled, BYTES("GET wide\r\n*2\r\n$3\r\nGET"));
    WAIT_UNTIL(sleeps_for_half_a_second(server->process));
    EXPECT(client, ":51", "DBSIZE");
    client_close(stalled);
}
