/* A client of the host, which requires that all it receives is well-formed RESP. */
#pragma once

#include "skerry/engine/session.h"

/* Zeroed, it is not connected. */
struct peer {
    struct session session;
    bool is_open;
    bool may_use_resp3;

    /* Unless it has done something that changes how many replies come, each request gets one. */
    bool is_uncounted;
    size_t request_count, reply_count;

    struct buffer *copy; /* gets what it receives; may be NULL */
};

/* `number` decides its worker. */
void peer_connect(struct peer *peer, unsigned number);

void peer_send(struct peer *peer, const struct bytes *args, size_t arg_count);
void peer_send_raw(struct peer *peer, struct bytes bytes);

/* For when the workers are at rest. */
void peer_check_answered(const struct peer *peer);
