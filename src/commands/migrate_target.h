/* A blocking connection to the server that MIGRATE sends keys to. */
#pragma once

#include "skerry/base/buffer.h"
#include "skerry/commands/migrate.h"
#include "skerry/resp/reply.h"

struct target_address {
    struct bytes host, port;

    /* A connection that has sent a password is never lent to a command that has none. */
    bool has_password;
};

struct target {
    int64_t database;      /* the one that is selected; set by the user */
    int timeout_ms;        /* the longest that any one step may wait */
    struct reply requests; /* to be sent */

    /* The rest is the connection's own. */
    int socket;
    struct buffer name; /* the host, a NUL, the port */
    bool has_password;
    struct buffer input;
    size_t input_used;
    int64_t idle_since_us;
};

/* Takes a connection from the pool, or else makes one. Returns NULL if that fails. */
struct target *target_open(struct target_pool *pool, struct target_address address, int timeout_ms);

/* Both end the caller's use of it. Keep it only if every reply has been read. */
void target_keep(struct target_pool *pool, struct target *target);
void target_close(struct target *target);

void target_queue(struct target *target, const struct bytes *args, size_t arg_count);

/* Both return false after an error or a timeout. */
bool target_flush(struct target *target);

/* Reads a status or an error, with its first byte. It lasts until the next read. */
bool target_read_line(struct target *target, struct bytes *line);
