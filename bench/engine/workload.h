/* What the benchmark's clients send, and the exact replies that they must get. */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

struct pipeline;

struct workload {
    const char *name;
    void (*add_commands)(struct pipeline *pipeline); /* as few as belong together */
    bool uses_own_keys; /* each client goes through keys that no other uses, not random ones */
};

enum { WORKLOAD_COUNT = 4 };
extern const struct workload workloads[WORKLOAD_COUNT];

/* Writes the strings that the others read. */
extern const struct workload filling_workload;

/* Where a key's number is spelt out. A value holds its key's number too. */
struct blank {
    uint32_t offset;
    bool is_in_replies;
    bool is_new_key; /* else it repeats the previous blank's number */
};

/* One client's commands. They are encoded once, and only their keys change. */
struct pipeline {
    struct buffer requests, replies;
    size_t command_count;
    VECTOR(struct blank) blanks;
};

/* A client's own keys are those whose number is `client` modulo `client_count`. */
struct key_source {
    uint32_t client, client_count;
    uint32_t keys_per_client;
    uint32_t next_own;
    bool uses_own_keys;
};

/* Replaces its contents with `depth` commands, or the next larger number that the workload allows.
 * A zeroed pipeline is empty. */
void pipeline_build(struct pipeline *pipeline, const struct workload *workload, size_t depth);
void pipeline_choose_keys(struct pipeline *pipeline, struct key_source *keys);
void pipeline_free(struct pipeline *pipeline);
