/* The journal: every change in the one order, as one stream of RESP commands with SELECT and
 * MULTI ... EXEC where they are needed. Replaying any prefix that ends between units gives the
 * keyspace as it was at that point. An offset counts the stream's bytes since the server started.
 *
 * A reader's callbacks come one at a time and in order, from whichever thread holds the outlet.
 * Every reply waits while they run, so they must be quick. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"
#include "skerry/base/chain.h"

struct call;
struct engine;

struct journal_reader {
    /* Whole units, which last only for the call and end at `end_offset`. */
    void (*append)(struct journal_reader *reader, struct bytes units, uint64_t end_offset);

    /* The stream has reached this reader's journal_attach or journal_cut. What follows can be
     * replayed on its own: it starts with a SELECT. */
    void (*cut)(struct journal_reader *reader, uint64_t offset);

    /* The stream has reached its journal_detach. This is its last callback. */
    void (*end)(struct journal_reader *reader);

    /* Replies wait for its journal_secure. At most one reader may ask for that. */
    bool holds_replies;

    /* The stream then also has PUBLISH and SPUBLISH, for every reader. */
    bool wants_messages;

    struct link link; /* the engine's own */
};

/* These need every shard, and take effect at this point in the order. A snapshot begun by the same
 * call holds exactly the changes before that point. Not from inside a transaction or script. */
void journal_attach(struct call *call, struct journal_reader *reader);
void journal_cut(struct call *call, struct journal_reader *reader);
void journal_detach(struct call *call, struct journal_reader *reader);

/* Releases the replies that depend on nothing past `offset`. For any thread, also from inside a
 * callback.
 *
 * While GATE_JOURNAL_FAILED is closed this releases all others too. A write among them is answered
 * with the gate's error, though it has run and its effects stay in the stream. */
void journal_secure(struct engine *engine, uint64_t offset);
