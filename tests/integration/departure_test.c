/* However a client leaves, its whole commands run and its connection is closed. */
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "support/instance.h"
#include "support/scratch.h"

enum { MB = 1024 * 1024 };

enum departure { CLOSES, RESETS, SHUTS_ITS_SIDE, DEPARTURE_COUNT };

/* Returns the client if it is still open. */
static struct client *depart(struct client *leaver, enum departure departure)
{
    if (departure == SHUTS_ITS_SIDE) {
        shutdown(client_socket(leaver), SHUT_WR);
        return leaver;
    }
    (departure == RESETS ? client_reset : client_close)(leaver);
    return NULL;
}

TEST_WITH_SERVER(departure, clients_that_vanish_leave_nothing_behind, "")
{
    EXPECT(client, "+OK", "SET small value");
    int64_t before = client_info_number(client, "used_memory");
    size_t descriptors = process_count_descriptors(server->process);
    EXPECT(client, ":16000001", "SETRANGE wide 16000000 x");
    for (int round = 0; round < 100; round++) {
        struct client *leaver = instance_connect(server);
        for (int i = 0; i < round; i++)
            client_queue(leaver, "MGET small %s", i % 10 == 9 ? "wide" : "missing");
        client_send_raw(leaver, round % 3 ? BYTES("") : BYTES("*2\r\n$3\r\nGE"));
        depart(leaver, round % 2 ? RESETS : CLOSES);
    }
    EXPECT(client, ":1", "DEL wide");
    WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
    WAIT_UNTIL(process_count_descriptors(server->process) <= descriptors);
    WAIT_UNTIL(client_info_number(client, "used_memory") - before < (int64_t)8 * MB);
}

TEST_WITH_SERVER(departure, a_client_that_sees_the_end_is_not_counted_or_listed, "")
{
    EXPECT(client, "+OK", "CONFIG SET maxclients 2");
    for (int round = 0; round < 600; round++) {
        struct client *leaver = instance_connect(server);
        EXPECT(leaver, "+OK", "QUIT");
        EXPECT_NEXT(leaver, "closed");
        if (round % 3 == 0)
            cr_assert_eq(client_info_number(client, "connected_clients"), 1);
        if (round % 3 == 1)
            EXPECT(client, ":0", "CLIENT KILL TYPE normal");
        client_close(leaver);
    }
}

/* The server is stopped meanwhile, so the kernel wakes it once for both. */
static void send_and_depart(const struct instance *server, struct client *leaver,
                            struct bytes last_words, enum departure departure)
{
    EXPECT(leaver, "+PONG", "PING");
    process_suspend(server->process);
    client_send_raw(leaver, last_words);
    leaver = depart(leaver, departure);
    kill(server->process->id, SIGCONT);
    if (leaver) {
        const struct response *response = client_read(leaver);
        REQUIRE_RESPONSE(response->type == RESPONSE_INTEGER ? client_read(leaver) : response,
                         "closed");
        client_close(leaver);
    }
}

TEST_EACH_BACKEND(departure, an_end_that_comes_together_with_data_is_noticed)
{
    struct instance *server =
        instance_start("--io-backend %s --threads 2 --unixsocket socket", backend);
    const char *path = scratch_path(server->options.process.folder, "socket");
    struct client *client = instance_connect(server);

    /* Only the first gets a reply, whose failure would also tell that the client has gone. The last
     * takes more than one receive. */
    struct buffer wide = {0};
    buffer_printf(&wide, "CLIENT REPLY OFF\r\nSET wide %040000d\r\nINCR count\r\n", 0);
    const struct bytes last_words[] = {
        BYTES("INCR count\r\n"),
        BYTES("CLIENT REPLY OFF\r\nINCR count\r\n*2\r\n$3\r\nGE"),
        BYTES("CLIENT REPLY OFF\r\nINCR count\r\nBLPOP nothing 0\r\n"),
        buffer_bytes(&wide),
    };
    for (size_t i = 0; i < COUNT_OF(last_words); i++) {
        for (enum departure departure = 0; departure < DEPARTURE_COUNT; departure++) {
            send_and_depart(server, instance_connect(server), last_words[i], departure);
            send_and_depart(server, client_connect_unix(path), last_words[i], departure);
            WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
            EXPECT(client, "\"2\"", "GETDEL count");
        }
    }
    buffer_free(&wide);
    client_close(client);
    instance_stop(server);
}

/* A receive stops after bytes that carry a descriptor. */
static void send_for_one_receive(struct client *client, struct bytes bytes)
{
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))] = {0};
    struct msghdr message = {.msg_iov = &(struct iovec){(void *)bytes.data, bytes.size},
                             .msg_iovlen = 1,
                             .msg_control = control,
                             .msg_controllen = sizeof control};
    struct cmsghdr *header = CMSG_FIRSTHDR(&message);
    *header = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof(int)), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(header), &(int){STDERR_FILENO}, sizeof(int));
    cr_assert_eq(sendmsg(client_socket(client), &message, 0), (ssize_t)bytes.size);
}

/* The kernel does 32 receives in one go. The rest are done later, with no wake-up for the end. */
TEST_EACH_BACKEND(departure, an_end_behind_many_receives_is_noticed)
{
    struct instance *server =
        instance_start("--io-backend %s --threads 2 --unixsocket socket", backend);
    struct client *client = instance_connect(server);
    process_suspend(server->process);
    struct client *leaver =
        client_connect_unix(scratch_path(server->options.process.folder, "socket"));
    send_for_one_receive(leaver, BYTES("CLIENT REPLY OFF\r\n"));
    for (int i = 0; i < 50; i++)
        send_for_one_receive(leaver, BYTES("INCR count\r\n"));
    depart(leaver, CLOSES);
    kill(server->process->id, SIGCONT);

    EXPECT_SOON(client, "\"50\"", "GET count");
    WAIT_UNTIL(client_info_number(client, "connected_clients") == 1);
    client_close(client);
    instance_stop(server);
}
