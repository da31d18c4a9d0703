/* Replies on their way to a socket. They stay in place while the kernel reads them, and the
 * session's next replies gather elsewhere. A zeroed outbox is empty. */
#pragma once

#include <sys/socket.h>

#include "skerry/resp/reply.h"

struct outbox {
    struct reply reply;
    size_t unsent_bytes;

    /* The reply is text, attachment, text, ... This is where in that sequence sending has got. */
    size_t piece;
    size_t piece_offset;

    struct msghdr message;
    struct iovec single;
    struct iovec *several; /* allocated while there are attachments */
};

/* Takes over the contents of `reply`. The outbox must be empty. */
void outbox_fill(struct outbox *outbox, struct reply *reply);

/* Describes the next bytes to send. */
struct msghdr *outbox_message(struct outbox *outbox);

/* Frees the reply once it is all sent. */
void outbox_advance(struct outbox *outbox, size_t sent_bytes);

void outbox_free(struct outbox *outbox);
