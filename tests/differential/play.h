/* Sends a sequence to one server as a pipeline, with the commands that latitude.h and differences.h
 * add. */
#pragma once

#include "differential/differences.h"
#include "differential/sequence.h"
#include "support/client.h"

struct answer {
    struct response reply;
    struct response witness;
};

/* Returns an answer for each command. One that ran in a transaction has its part of EXEC's reply,
 * and a scan that was followed has all of the elements. One that was withheld has RESPONSE_CLOSED.
 */
struct answer *play(struct client *client, const struct sequence *sequence,
                    struct allowance allowance);

void play_free(struct answer *answers, const struct sequence *sequence);
