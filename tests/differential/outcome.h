/* What two servers answered to one command, and the tools for setting aside what may differ. */
#pragma once

#include "support/response.h"

struct outcome {
    const char *command;
    struct response *reference; /* Redis's reply */
    struct response *subject;   /* that of the server under test */
    struct response *witness;   /* the subject's reply to the command's witness, if it has one */
    int64_t elapsed_ms;         /* since the first of the two servers had no data */
};

/* Sets aside the part of a difference that it can explain, by making the replies equal there. */
typedef void excuse(struct outcome *outcome);

/* Orders any two replies, deeply. Zero means that they are equal. */
int outcome_order(const struct response *a, const struct response *b);

bool outcome_agrees(const struct outcome *outcome);

/* Makes both replies the status "?". */
void outcome_set_aside(struct outcome *outcome);

/* Applies the excuse to the two replies' elements at `index`, if both have one. */
void outcome_at(const struct outcome *outcome, size_t index, excuse *apply);

/* To each two elements that stand at the same index. */
void outcome_each(const struct outcome *outcome, excuse *apply);

/* To the values of each field with this name, at any depth. A map may be RESP2's flat array. */
void outcome_fields(const struct outcome *outcome, const char *name, excuse *apply);

/* Removes `count` elements from an aggregate. */
void outcome_remove(struct response *aggregate, size_t index, size_t count);

/* Appends the elements of one aggregate to another. The first must still be freed. */
void outcome_move_elements(struct response *from, struct response *to);
