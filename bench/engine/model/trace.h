/* One workload's run on the modelled machine, and what was counted in it. */
#pragma once

#include "../rig.h"
#include "machine.h"
#include "sites.h"

enum move_kind {
    MOVE_COORDINATION, /* the access is atomic, or the line's last write was */
    MOVE_KEYSPACE,     /* else: the keyspace's code writes the line */
    MOVE_BATCH,        /* the rest: requests, steps, replies */
    MOVE_KIND_COUNT,
};

/* Moves that have the same two source lines. */
struct cause {
    struct site access, last_write;
    bool is_write;
    enum move_kind kind;
    double moves;
};

/* Every figure is per command. */
struct trace {
    double elapsed_ns;
    double accesses, batches, wake_ups;
    double moves[MOVE_KIND_COUNT], move_ns[MOVE_KIND_COUNT];
    double hottest_line_takings;
    struct site hottest_line_site;
    VECTOR(struct cause) causes; /* the most moves first */
};

/* Warms the caches up, and then traces the round. The caller frees `causes`. */
struct trace trace_round(struct rig *rig, struct round round, struct costs costs, double access_ns);
