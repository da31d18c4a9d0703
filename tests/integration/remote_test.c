/* What a client that is not local may do. The test makes a network namespace of its own and gives
 * its loopback device a second address, so nothing listens or connects on the machine's network. */
#include <arpa/inet.h>
#include <errno.h>
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "support/certificates.h"
#include "support/instance.h"

#define REMOTE_ADDRESS "192.0.2.1"

static void enter_private_network(void)
{
    if (unshare(CLONE_NEWNET) != 0)
        cr_skip_test("Cannot make a network namespace: %s", strerror(errno));

    struct sockaddr_in address = {.sin_family = AF_INET, .sin_addr = {inet_addr(REMOTE_ADDRESS)}};
    struct ifreq up = {.ifr_name = "lo", .ifr_flags = IFF_UP}, alias = {.ifr_name = "lo:1"};
    memcpy(&alias.ifr_addr, &address, sizeof address);
    int control = socket(AF_INET, SOCK_DGRAM, 0);
    if (ioctl(control, SIOCSIFFLAGS, &up) != 0 || ioctl(control, SIOCSIFADDR, &alias) != 0)
        cr_skip_test("Cannot set up the namespace's loopback device: %s", strerror(errno));
    close(control);
}

static struct client *connect_remotely(const struct instance *server)
{
    struct client *client = client_connect_tcp(REMOTE_ADDRESS, server->port);
    cr_assert_not_null(client);
    return client;
}

Test(remote, protected_mode_refuses_it_until_that_is_turned_off)
{
    enter_private_network();
    struct instance *server = instance_start("--bind 127.0.0.1 " REMOTE_ADDRESS);
    struct client *remote = connect_remotely(server);
    EXPECT_NEXT(remote, "matches \"DENIED *protected mode*\"");
    EXPECT_NEXT(remote, "closed");
    client_close(remote);

    struct client *local = instance_connect(server);
    EXPECT(local, "+OK", "CONFIG SET protected-mode no");
    remote = connect_remotely(server);
    EXPECT(remote, "+PONG", "PING");
    client_close(remote);
    client_close(local);
    instance_stop(server);
}

Test(remote, protected_mode_lets_it_in_while_there_is_a_password)
{
    enter_private_network();
    struct instance *server =
        instance_start("--bind 127.0.0.1 " REMOTE_ADDRESS " --requirepass sesame");
    struct client *first = connect_remotely(server);
    EXPECT(first, "+OK", "AUTH sesame");
    EXPECT(first, "+OK", "ACL SETUSER default nopass");
    struct client *second = connect_remotely(server);
    EXPECT_NEXT(second, "matches \"DENIED *protected mode*\"");
    client_close(first);
    client_close(second);
    instance_stop(server);
}

Test(remote, protected_mode_refuses_it_over_tls_too)
{
    enter_private_network();
    int port, holder = port_reserve(&port);
    const char *folder = certificates_make();
    struct instance *server =
        instance_start_with((struct instance_options){.process.folder = folder},
                            "--bind 127.0.0.1 " REMOTE_ADDRESS " --tls-port %d " TLS_FILES, port);
    struct client *remote = client_connect_tcp(REMOTE_ADDRESS, port);
    cr_assert(client_begin_tls(remote, certificates_client(folder, "client")));
    EXPECT(remote, "matches \"DENIED *protected mode*\"", "PING");
    EXPECT_NEXT(remote, "closed");
    client_close(remote);
    close(holder);
    instance_stop(server);
}

Test(remote, what_is_enabled_for_local_clients_stays_closed_to_it)
{
    enter_private_network();
    struct instance *server =
        instance_start("--bind 127.0.0.1 " REMOTE_ADDRESS " --protected-mode no "
                       "--enable-debug-command local --enable-protected-configs local");
    struct client *local = instance_connect(server), *remote = connect_remotely(server);
    EXPECT(local, "+OK", "DEBUG SLEEP 0");
    EXPECT(local, "+OK", "CONFIG SET dir .");
    EXPECT(remote, "contains \"DEBUG command not allowed\"", "DEBUG SLEEP 0");
    EXPECT(remote, "contains \"can't set protected config\"", "CONFIG SET dir .");
    client_close(remote);
    client_close(local);
    instance_stop(server);
}
