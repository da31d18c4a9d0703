/* Opens the listening sockets, and accepts or turns away what connects to them. */

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <netdb.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "internal.h"
#include "skerry/base/log.h"
#include "skerry/engine/guard.h"

enum { ACCEPTS_PER_TURN = 256, KEEPALIVE_PROBES = 3 };

static const char too_many_clients[] = "-ERR max number of clients reached\r\n";
static const char denied[] =
    "-DENIED Redis is running in protected mode: this Skerry server has no password, so it takes "
    "connections only from loopback and its Unix socket. To let others in, set 'requirepass' or "
    "give the default user a password. If only clients you trust can reach it, you may instead set "
    "'protected-mode no' in its config file or with CONFIG SET.\r\n";

/* ---- Listening ---- */

static bool set_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof value) == 0;
}

/* Returns 0 or an errno. */
static int open_listener(const struct sockaddr *address, socklen_t size, int backlog, int *opened)
{
    int family = address->sa_family;
    int fd = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return errno;
    if ((family != AF_UNIX && !set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1)) ||
        (family == AF_INET6 && !set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) ||
        bind(fd, address, size) != 0 || listen(fd, backlog) != 0) {
        int error = errno;
        close(fd);
        return error;
    }
    *opened = fd;
    return 0;
}

static bool add_listener(struct listener listener, struct buffer *error)
{
    struct network *network = listener.network;
    if (network->listener_count == MAX_LISTENERS) {
        close(listener.fd);
        buffer_printf(error, "Cannot listen on more than %d sockets", MAX_LISTENERS);
        return false;
    }
    network->listeners[network->listener_count++] = listener;
    return true;
}

static bool means_no_such_address(int error)
{
    return error == EADDRNOTAVAIL || error == EAFNOSUPPORT || error == EPROTONOSUPPORT;
}

bool listen_on_address(const char *address, int port, int backlog, int *fd, struct buffer *error)
{
    *fd = -1;
    bool is_optional = address[0] == '-';
    address += is_optional;
    bool is_any = strcmp(address, "*") == 0 || strcmp(address, "::*") == 0;
    struct addrinfo hints = {
        .ai_family = strchr(address, ':') ? AF_INET6 : AF_INET,
        .ai_socktype = SOCK_STREAM,
        .ai_flags = AI_PASSIVE | AI_NUMERICSERV,
    };
    char service[16];
    snprintf(service, sizeof service, "%d", port);

    struct addrinfo *found;
    int lookup = getaddrinfo(is_any ? NULL : address, service, &hints, &found);
    int failure = 0;
    if (lookup == 0) {
        failure = open_listener(found->ai_addr, found->ai_addrlen, backlog, fd);
        freeaddrinfo(found);
        if (!failure)
            return true;
    }
    const char *cause = lookup ? gai_strerror(lookup) : strerror(failure);
    if (is_optional && means_no_such_address(failure)) {
        log_line(LOG_VERBOSE, "Not listening on %s:%d: %s", address, port, cause);
        return true;
    }
    buffer_printf(error, "Cannot listen on %s:%d: %s", address, port, cause);
    return false;
}

bool network_listen_tcp(struct network *network, const char *address, int port, int backlog,
                        struct tls *tls, struct buffer *error)
{
    int fd;
    return listen_on_address(address, port, backlog, &fd, error) &&
           (fd < 0 || add_listener((struct listener){fd, true, network, .tls = tls}, error));
}

static bool is_stale_socket(const struct sockaddr_un *address)
{
    struct stat status;
    if (lstat(address->sun_path, &status) != 0 || !S_ISSOCK(status.st_mode))
        return false;
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return false;
    bool is_stale = connect(fd, (const struct sockaddr *)address, sizeof *address) != 0 &&
                    errno == ECONNREFUSED;
    close(fd);
    return is_stale;
}

static int open_unix_listener(const char *path, unsigned permissions, int backlog, int *fd)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (strlen(path) >= sizeof address.sun_path)
        return ENAMETOOLONG;
    memcpy(address.sun_path, path, strlen(path));
    if (is_stale_socket(&address))
        unlink(path);

    /* The file is born with its permissions, so nobody else can connect first. */
    mode_t old_mask = permissions ? umask(~permissions & 0777) : 0;
    int failure = open_listener((struct sockaddr *)&address, sizeof address, backlog, fd);
    if (permissions)
        umask(old_mask);
    return failure;
}

bool network_listen_unix(struct network *network, const char *path, unsigned permissions,
                         int backlog, struct buffer *error)
{
    int fd = -1, failure = open_unix_listener(path, permissions, backlog, &fd);
    if (failure) {
        buffer_printf(error, "Cannot listen on Unix socket %s: %s", path, strerror(failure));
        return false;
    }
    /* The working folder may change before the file is removed. */
    char folder[PATH_MAX];
    if (path[0] != '/' && getcwd(folder, sizeof folder))
        buffer_printf(&network->unix_path, "%s/", folder);
    buffer_append(&network->unix_path, bytes_of(path));
    return add_listener((struct listener){fd, false, network}, error);
}

bool network_adopt_listener(struct network *network, int fd, struct buffer *error)
{
    int family = AF_UNIX;
    socklen_t size = sizeof family;
    if (network->listener_count == MAX_LISTENERS)
        return FAILURE(error, "Cannot listen on more than %d sockets", MAX_LISTENERS);
    if (getsockopt(fd, SOL_SOCKET, SO_DOMAIN, &family, &size) != 0 ||
        fcntl(fd, F_SETFL, O_NONBLOCK) != 0)
        return FAILURE(error, "Cannot listen on descriptor %d: %s", fd, strerror(errno));
    network->listeners[network->listener_count++] = (struct listener){
        .fd = fd, .is_tcp = family != AF_UNIX, .network = network, .is_adopted = true};
    return true;
}

size_t network_listener_count(const struct network *network)
{
    return network->listener_count;
}

void listeners_shut(struct network *network)
{
    for (size_t i = 0; i < network->listener_count; i++)
        if (!network->listeners[i].is_adopted)
            shutdown(network->listeners[i].fd, SHUT_RDWR);
}

void listeners_close(struct network *network)
{
    for (size_t i = 0; i < network->listener_count; i++)
        close(network->listeners[i].fd);
    if (network->unix_path.size > 0)
        unlink(buffer_text(&network->unix_path));
    buffer_free(&network->unix_path);
}

/* ---- Accepting ---- */

/* A TLS client could not read the error without a handshake, and there is no room for one. */
static void turn_away(struct listener *listener, int fd, const char *error)
{
    if (!listener->tls)
        send(fd, error, strlen(error), MSG_DONTWAIT | MSG_NOSIGNAL);
    close(fd);
    counter_add(&listener->network->loops[0].traffic[TRAFFIC_REJECTED], 1);
}

static bool is_local(const struct sockaddr_storage *peer)
{
    if (peer->ss_family == AF_INET)
        return ntohl(((const struct sockaddr_in *)peer)->sin_addr.s_addr) >> 24 == IN_LOOPBACKNET;
    if (peer->ss_family == AF_INET6)
        return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)peer)->sin6_addr);
    return true;
}

static void tune_tcp(int fd, int keepalive_seconds)
{
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    if (keepalive_seconds == 0)
        return;
    set_option(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
    set_option(fd, IPPROTO_TCP, TCP_KEEPIDLE, keepalive_seconds);
    set_option(fd, IPPROTO_TCP, TCP_KEEPINTVL, MAX(keepalive_seconds / KEEPALIVE_PROBES, 1));
    set_option(fd, IPPROTO_TCP, TCP_KEEPCNT, KEEPALIVE_PROBES);
}

static void welcome(struct listener *listener, int fd, const struct sockaddr_storage *peer)
{
    struct network *network = listener->network;
    const struct settings *settings = network->settings;
    bool is_denied =
        settings->protected_mode && !is_local(peer) && !guard_has_password(network->engine);
    if (network->client_count >= (uint64_t)settings->max_clients) {
        turn_away(listener, fd, too_many_clients);
    } else if (is_denied && !listener->tls) {
        turn_away(listener, fd, denied);
    } else {
        if (listener->is_tcp)
            tune_tcp(fd, (int)settings->tcp_keepalive_seconds);
        network->client_count++;
        counter_add(&network->loops[0].traffic[is_denied ? TRAFFIC_REJECTED : TRAFFIC_ACCEPTED], 1);
        /* A connection's number is its hash, which spreads any pool of them evenly. */
        connection_hand_over(&network->loops[network->connection_number++ % network->loop_count],
                             fd, is_local(peer), listener->tls, is_denied ? denied : NULL);
    }
}

/* A connection left in the queue would keep the listener ready, and the loop spinning. */
static void turn_away_without_descriptors(struct listener *listener)
{
    struct network *network = listener->network;
    close(network->spare_fd);
    int fd = accept4(listener->fd, NULL, NULL, SOCK_CLOEXEC);
    if (fd >= 0)
        turn_away(listener, fd, too_many_clients);
    network->spare_fd = fcntl(listener->fd, F_DUPFD_CLOEXEC, 0);
}

bool listener_ready(struct listener *listener)
{
    if (listener->network->loops[0].stop_by_us)
        return false;
    for (int i = 0; i < ACCEPTS_PER_TURN; i++) {
        struct sockaddr_storage peer = {0};
        socklen_t size = sizeof peer;
        int fd = accept4(listener->fd, (struct sockaddr *)&peer, &size, SOCK_CLOEXEC);
        if (fd < 0) {
            if (errno == EMFILE || errno == ENFILE)
                turn_away_without_descriptors(listener);
            break;
        }
        welcome(listener, fd, &peer);
    }
    return true;
}
