#include "trace.h"

#include <stdlib.h>

static struct cause cause_of(const struct move_tally *tally)
{
    struct cause cause = {site_at(tally->access.site), site_at(tally->last_write.site),
                          tally->access.is_write, MOVE_BATCH};
    if (tally->access.is_atomic || tally->last_write.is_atomic)
        cause.kind = MOVE_COORDINATION;
    else if ((cause.is_write ? cause.access : cause.last_write).is_keyspace_code)
        cause.kind = MOVE_KEYSPACE;
    return cause;
}

static void add_cause(struct trace *trace, const struct cause *cause)
{
    for (size_t i = 0; i < trace->causes.count; i++) {
        struct cause *known = &trace->causes.items[i];
        if (known->is_write == cause->is_write && known->kind == cause->kind &&
            strcmp(known->access.name, cause->access.name) == 0 &&
            strcmp(known->last_write.name, cause->last_write.name) == 0) {
            known->moves += cause->moves;
            return;
        }
    }
    *VECTOR_PUSH(&trace->causes) = *cause;
}

static int compare_causes(const void *first, const void *second)
{
    const struct cause *a = first, *b = second;
    return (a->moves < b->moves) - (a->moves > b->moves);
}

static void add_moves(struct trace *trace, const struct costs *costs, double commands)
{
    size_t cursor = 0;
    for (const struct move_tally *tally; (tally = caches_next_tally(&cursor));) {
        struct cause cause = cause_of(tally);
        cause.moves = (double)tally->count / commands;
        trace->moves[cause.kind] += cause.moves;
        trace->move_ns[cause.kind] += cause.moves * machine_move_ns(costs, tally->access);
        add_cause(trace, &cause);
    }
    if (trace->causes.count > 0)
        qsort(trace->causes.items, trace->causes.count, sizeof(struct cause), compare_causes);
}

struct trace trace_round(struct rig *rig, struct round round, struct costs costs, double access_ns)
{
    machine_begin_tracing(costs, access_ns);
    rig_run(rig, (struct round){round.workload, round.limit_us, 1 + round.limit_pipelines / 8});

    machine_begin_tracing(costs, access_ns);
    struct round_result result = rig_run(rig, round);
    struct machine_totals totals = machine_end_tracing();

    double commands = (double)result.commands;
    struct hottest_line hottest = caches_hottest_line();
    struct trace trace = {
        .elapsed_ns = totals.elapsed_ns / commands,
        .accesses = (double)totals.accesses / commands,
        .batches = (double)result.batches / commands,
        .wake_ups = (double)result.wake_ups / commands,
        .hottest_line_takings = (double)hottest.takings / commands,
        .hottest_line_site = site_at(hottest.site),
    };
    add_moves(&trace, &costs, commands);
    return trace;
}
