/* A connection to a primary, for a thread that may block. Every wait calls `tick` ten times a
 * second, and fails once that returns false or nothing has moved for `timeout_us`. Functions that
 * return false or -1 set errno. */
#pragma once

#include <sys/types.h>

#include "internal.h"
#include "skerry/net/tls.h"

struct wire {
    int fd;
    int64_t timeout_us;
    bool (*tick)(struct wire *wire);
    int64_t next_tick_us;
    struct tls_client *tls; /* NULL unless tls-replication was on when it connected */
};

/* On failure it appends the cause to `error`. */
bool wire_connect(struct wire *wire, const struct address *address, struct tls *tls,
                  struct buffer *error);

/* Returns 0 if the peer has closed. */
ssize_t wire_read(struct wire *wire, char *into, size_t room);
bool wire_write(struct wire *wire, struct bytes bytes);
void wire_close(struct wire *wire);
