/* The arguments and the reply that SRANDMEMBER, HRANDFIELD and ZRANDMEMBER share:
 *
 *     struct sample sample;
 *     if (!sample_parse(call, "withscores", &sample) || !call_open_for_read(...))
 *         return;
 *     if (!sample_begin(&sample, size of the collection, or 0 if the key is missing))
 *         return;
 *     pass sample.choice to a function of containers/choice.h, with a visitor that does:
 *         if (!sample_add(&sample, name))
 *             return false;
 *         if (sample.with_values)
 *             reply with the value;
 *         return true;
 */
#pragma once

#include "skerry/containers/choice.h"
#include "skerry/engine/call.h"

/* For the rows of these commands. */
#define SAMPLE_DIFFERENCE "A negative count is refused if the reply would exceed 512 MB."

struct sample {
    struct reply *reply;
    struct choice choice;
    bool has_count; /* if not, the reply is one bare element */
    bool with_values;
    size_t mark; /* where the reply starts */
};

/* Reads "key [count [KEYWORD]]". The keyword is in lower case, or NULL if the command has none. */
MUST_CHECK bool sample_parse(struct call *call, const char *keyword, struct sample *sample);

/* Starts the reply. Returns false if that also completed it. */
MUST_CHECK bool sample_begin(struct sample *sample, size_t size);

/* Adds an element. Returns false if repeats have made the reply too large: it is then an error, and
 * complete. */
MUST_CHECK bool sample_add(struct sample *sample, struct bytes name);
