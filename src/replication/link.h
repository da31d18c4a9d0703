/* One connection of this replica to its primary. The link assistant owns it. Functions that return
 * false append the cause to `error`. */
#pragma once

#include "skerry/persist/loader.h"
#include "wire.h"

struct primary_link {
    struct replication *replication;
    uint64_t change; /* the change of role that it serves */
    struct wire wire;
    struct source source;
    struct buffer error;
    bool is_writing;

    struct replayer *replayer; /* while the link is up */
    int64_t next_report_us;
    /* How far the stream is in this server's own AOF, and the next point to check. */
    int64_t synced_offset, unsynced_offset;
    uint64_t unsynced_journal_offset;
};

/* ---- link.c ---- */

void link_set_state(struct primary_link *link, enum link_state state);

/* Reads more, and fails if the primary has closed. */
bool link_read_more(struct primary_link *link);

/* The next line that is not blank, without its end. It lasts until the next read. */
bool link_read_line(struct primary_link *link, struct bytes *line);

bool link_send(struct primary_link *link, const struct bytes *args, size_t count);

/* ---- download.c ---- */

/* Loads the primary's snapshot beside the data, and only when it is whole puts it in its place. */
bool download_snapshot(struct primary_link *link, struct bytes id, int64_t offset);

/* ---- apply.c ---- */

/* Applies the stream until the link fails. */
void apply_stream(struct primary_link *link);

/* Tells the primary how far it has got. */
bool apply_acknowledge(struct primary_link *link);
