/* The replication stream that this server's data has followed: its name, its length, and its last
 * bytes. A replica that asks for a place in it can resume from there.
 *
 *     previous id          | id
 *     ---------------------+----------[ backlog ]
 *                    previous_end              offset
 */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"

enum { HISTORY_ID_DIGITS = 40 };

struct history {
    char id[HISTORY_ID_DIGITS + 1];
    char previous_id[HISTORY_ID_DIGITS + 1];
    int64_t previous_end; /* the last offset that the two share; negative if there is none */
    int64_t offset;       /* how many bytes there have been */

    /* A ring, in which an offset's place is its remainder. NULL while changes are not followed. */
    char *backlog;
    size_t backlog_capacity, backlog_size;
};

/* Starts a history with a new name, which shares nothing with any other. */
void history_begin(struct history *history);

/* Joins another server's history at `offset`. */
void history_adopt(struct history *history, struct bytes id, int64_t offset);

/* Goes on from here under another name: a new one if `id` is empty. */
void history_branch(struct history *history, struct bytes id);

/* Keeps as much of the backlog as fits. 0 frees it. */
void history_resize_backlog(struct history *history, size_t capacity);

void history_append(struct history *history, struct bytes bytes);

/* If the bytes that follow `offset` in the history named `id` are all here, appends them to `out`
 * (unless that is NULL) and returns true. */
bool history_read_since(const struct history *history, struct bytes id, int64_t offset,
                        struct buffer *out);

/* Writes HISTORY_ID_DIGITS random hexadecimal digits and a NUL. */
void history_random_id(char *id);
