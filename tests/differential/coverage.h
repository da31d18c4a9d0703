/* Checks that a run used each data command that Redis itself lists. */
#pragma once

#include "skerry/base/vector.h"
#include "support/instance.h"

struct coverage {
    VECTOR(struct tally {
        char name[32]; /* a subcommand's is "xinfo|stream" */
        size_t successes;
    })
    tallies;
    size_t command_count;
    size_t error_count;
};

struct coverage coverage_begin(struct instance *redis);
void coverage_free(struct coverage *coverage);

/* An observer for a comparison; `context` is the coverage. */
void coverage_count(void *context, const char *command, const struct response *reply);

/* Fails the test for each command that never answered with more than an error or a null. */
void coverage_require_all(const struct coverage *coverage);
