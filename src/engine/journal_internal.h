#pragma once

#include "batch.h"
#include "skerry/engine/journal.h"

struct journal {
    /* The outlet's holder's. */
    struct chain readers;
    struct buffer gathered; /* not yet given to the readers */
    uint64_t given_offset;
    int64_t database; /* the one that the stream has selected; -1 if none */
    bool holds_replies;
    uint64_t needed_offset; /* the end of the last unit that a reader which holds replies got */

    /* Stored by any thread, which then runs the outlet. */
    _Alignas(CACHE_LINE) _Atomic uint64_t secured_offset;
};

/* Adds a finished batch's effects to the stream, and sets its two offsets. */
void journal_gather(struct journal *journal, struct batch *batch);

/* Gives what is gathered to the readers. */
void journal_flush(struct journal *journal);
