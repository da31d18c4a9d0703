#include "migrate_target.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#include "skerry/base/clock.h"
#include "skerry/base/dial.h"
#include "skerry/base/memory.h"
#include "skerry/base/monitor.h"
#include "skerry/base/number.h"

enum {
    POOL_MAX_TARGETS = 64,
    POOL_IDLE_US = 10 * 1000 * 1000,
    LINE_MAX_BYTES = 16 * 1024,
};

/* ---- One connection ---- */

static bool wait_until_ready(int socket, short events, int timeout_ms)
{
    struct pollfd wanted = {socket, events};
    int ready;
    while ((ready = poll(&wanted, 1, timeout_ms)) < 0 && errno == EINTR)
        continue;
    return ready > 0;
}

static bool wait_for_connection(void *timeout_ms, int socket)
{
    if (wait_until_ready(socket, POLLOUT, *(int *)timeout_ms))
        return true;
    errno = ETIMEDOUT;
    return false;
}

static int connect_by_name(const char *host, const char *port, int timeout_ms)
{
    const char *reason;
    return dial(host, port, wait_for_connection, &timeout_ms, &reason);
}

void target_close(struct target *target)
{
    if (target->socket >= 0)
        close(target->socket);
    reply_free(&target->requests);
    buffer_free(&target->name);
    buffer_free(&target->input);
    memory_free(target, sizeof *target);
}

void target_queue(struct target *target, const struct bytes *args, size_t arg_count)
{
    reply_array(&target->requests, arg_count);
    for (size_t i = 0; i < arg_count; i++)
        reply_bulk(&target->requests, args[i]);
}

/* After a call on the socket has failed: waits until it is worth another try. */
static bool can_retry(const struct target *target, short events)
{
    return (errno == EAGAIN || errno == EINTR) &&
           wait_until_ready(target->socket, events, target->timeout_ms);
}

bool target_flush(struct target *target)
{
    struct bytes rest = buffer_bytes(&target->requests.text);
    while (rest.size > 0) {
        ssize_t sent = send(target->socket, rest.data, rest.size, MSG_NOSIGNAL);
        if (sent >= 0)
            rest = (struct bytes){rest.data + sent, rest.size - (size_t)sent};
        else if (!can_retry(target, POLLOUT))
            return false;
    }
    reply_clear(&target->requests);
    return true;
}

bool target_read_line(struct target *target, struct bytes *line)
{
    struct buffer *input = &target->input;
    buffer_reserve(input, input->capacity ? 0 : LINE_MAX_BYTES);
    for (;;) {
        const char *start = input->data + target->input_used;
        size_t unread = input->size - target->input_used;
        const char *end = memmem(start, unread, "\r\n", 2);
        if (end) {
            *line = (struct bytes){start, (size_t)(end - start)};
            target->input_used += line->size + 2;
            return *start == '+' || *start == '-';
        }
        memmove(input->data, start, unread);
        input->size = unread;
        target->input_used = 0;
        if (unread == LINE_MAX_BYTES)
            return false;
        ssize_t received = recv(target->socket, input->data + unread, LINE_MAX_BYTES - unread, 0);
        if (received > 0)
            input->size += (size_t)received;
        else if (received == 0 || !can_retry(target, POLLIN))
            return false;
    }
}

/* ---- The pool ----
 *
 * A thread closes idle connections. It starts with the first that is kept, so a server that never
 * migrates does not have it. */

struct target_pool {
    struct monitor monitor;                /* guards the rest */
    struct target *idle[POOL_MAX_TARGETS]; /* oldest first */
    size_t count;
    pthread_t closer;
    bool has_closer;
    bool is_stopping;
};

struct target_pool *target_pool_create(void)
{
    struct target_pool *pool = memory_alloc_zeroed(sizeof *pool);
    monitor_init(&pool->monitor);
    return pool;
}

static struct target *remove_at(struct target_pool *pool, size_t index)
{
    struct target *target = pool->idle[index];
    for (pool->count--; index < pool->count; index++)
        pool->idle[index] = pool->idle[index + 1];
    return target;
}

void target_pool_destroy(struct target_pool *pool)
{
    if (!pool)
        return;
    monitor_enter(&pool->monitor);
    pool->is_stopping = true;
    monitor_wake_all(&pool->monitor);
    monitor_leave(&pool->monitor);
    if (pool->has_closer)
        pthread_join(pool->closer, NULL);
    while (pool->count > 0)
        target_close(remove_at(pool, 0));
    monitor_destroy(&pool->monitor);
    memory_free(pool, sizeof *pool);
}

size_t target_pool_count(struct target_pool *pool)
{
    monitor_enter(&pool->monitor);
    size_t count = pool->count;
    monitor_leave(&pool->monitor);
    return count;
}

static void *close_idle_targets(void *context)
{
    struct target_pool *pool = context;
    monitor_enter(&pool->monitor);
    while (!pool->is_stopping) {
        int64_t due_us = pool->count > 0 ? pool->idle[0]->idle_since_us + POOL_IDLE_US : NO_TIMEOUT;
        if (clock_steady_us() >= due_us)
            target_close(remove_at(pool, 0));
        else
            monitor_wait(&pool->monitor, due_us);
    }
    monitor_leave(&pool->monitor);
    return NULL;
}

void target_keep(struct target_pool *pool, struct target *target)
{
    reply_free(&target->requests);
    target->idle_since_us = clock_steady_us();

    monitor_enter(&pool->monitor);
    if (!pool->has_closer)
        pool->has_closer =
            thread_start(&pool->closer, "migrate-pool", close_idle_targets, pool) == 0;
    if (pool->count == POOL_MAX_TARGETS)
        target_close(remove_at(pool, 0));
    if (pool->has_closer)
        pool->idle[pool->count++] = target;
    else
        target_close(target);
    monitor_wake_all(&pool->monitor);
    monitor_leave(&pool->monitor);
}

/* Anything to read means that the other side has hung up, or is out of step. */
static bool is_quiet(const struct target *target)
{
    return target->input_used == target->input.size && !wait_until_ready(target->socket, POLLIN, 0);
}

static struct target *take_idle(struct target_pool *pool, const struct target *like)
{
    struct target *found = NULL;
    monitor_enter(&pool->monitor);
    for (size_t i = pool->count; i-- > 0 && !found;) {
        const struct target *idle = pool->idle[i];
        if (idle->has_password != like->has_password ||
            !bytes_equal(buffer_bytes(&idle->name), buffer_bytes(&like->name)))
            continue;
        if (is_quiet(idle))
            found = remove_at(pool, i);
        else
            target_close(remove_at(pool, i));
    }
    monitor_leave(&pool->monitor);
    return found;
}

struct target *target_open(struct target_pool *pool, struct target_address address, int timeout_ms)
{
    uint64_t port;
    if (!number_parse_unsigned(address.port, &port) || port > UINT16_MAX ||
        memchr(address.host.data, '\0', address.host.size))
        return NULL;
    struct target *target = memory_alloc(sizeof *target);
    *target = (struct target){
        .timeout_ms = timeout_ms, .socket = -1, .has_password = address.has_password};
    buffer_append(&target->name, address.host);
    buffer_append_byte(&target->name, '\0');
    buffer_append(&target->name, address.port);

    struct target *idle = take_idle(pool, target);
    if (idle) {
        idle->timeout_ms = timeout_ms;
    } else {
        const char *host = buffer_text(&target->name);
        target->socket = connect_by_name(host, host + address.host.size + 1, timeout_ms);
        if (target->socket >= 0)
            return target;
    }
    target_close(target);
    return idle;
}
