/* Compares two servers: their replies to a sequence, or all that they hold.
 *
 *     struct comparison comparison = comparison_begin(redis, skerry);
 *     ... make the two hold the same ...
 *     REQUIRE(compare_contents(&comparison), "%s", buffer_text(&comparison.report));
 */
#pragma once

#include "differential/differences.h"
#include "differential/sequence.h"
#include "support/instance.h"

struct comparison {
    struct instance *reference; /* Redis, if either of them is */
    struct instance *subject;
    struct allowance allowance; /* for the reference's version */

    /* What the two derive from the clock may differ by the time since this. */
    int64_t began_ms;
    /* Set it if one is a copy of the other, which allows deadlines no such difference. */
    bool has_same_deadlines;

    /* If set, it is shown each command that is compared, with the reference's reply. */
    void (*observe)(void *context, const char *command, const struct response *reply);
    void *context;

    size_t agreed_count;  /* of the last sequence's commands, from its start */
    bool has_parted;      /* a known difference cut that comparison short */
    struct buffer report; /* the mismatch; it is empty and owns nothing while there is none */
};

/* Call it before either server gets its data. */
struct comparison comparison_begin(struct instance *reference, struct instance *subject);

/* Plays the sequence to both, on new connections. Returns whether their replies agree, and their
 * keyspace events if those are on. */
bool compare_replies(struct comparison *comparison, const struct sequence *sequence);

/* Returns whether all databases have the same keys, with the same types, values and deadlines, also
 * those of hash fields, and the same groups, consumers and pending entries in streams. It only
 * reads. Nothing may write or expire meanwhile. */
bool compare_contents(struct comparison *comparison);
