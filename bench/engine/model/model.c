/* engine-model: runs the engine on modelled cores, and prints what it counted and what that would
 * cost. docs/scaling.md has the method and the formula. */

#include <math.h>
#include <stdio.h>

#include "../flags.h"
#include "trace.h"

enum { MAX_NS = 1000 * 1000 * 1000 };

/* One workload's runs. */
struct series {
    const struct workload *workload;
    double command_ns; /* measured on one real thread */
    struct trace alone;
    struct trace traces[FLAG_MAX_ITEMS]; /* by `cores` */
};

struct model {
    struct load load;
    struct flag_list cores, command_ns;
    struct costs costs;
    unsigned cache_kb, round_us, shown_causes;
    struct series series[FLAG_MAX_ITEMS]; /* by workload */
};

static const char *const kind_names[MOVE_KIND_COUNT] = {"coordination", "keyspace", "batch"};

/* ---- Running ---- */

static struct rig *create_rig(const struct model *model, unsigned core_count)
{
    struct rig_shape shape = model->load.shape;
    shape.threads = core_count;
    /* It goes by the real clock, and a core must not hold its lock while others catch up. */
    shape.has_no_slow_log = true;
    caches_reset((size_t)model->cache_kb * 1024);
    return rig_create(shape);
}

static struct trace trace_series(const struct model *model, const struct series *series,
                                 struct rig *rig, double access_ns)
{
    const struct rig_shape *shape = &model->load.shape;
    double turn_ns = series->command_ns * shape->sessions_per_thread * shape->depth;
    uint64_t pipelines = (uint64_t)ceil(1000.0 * model->round_us / turn_ns);
    struct round round = {series->workload, INT64_MAX, pipelines};
    return trace_round(rig, round, model->costs, access_ns);
}

/* One core's time, spread evenly over its accesses. */
static double access_ns_of(const struct series *series)
{
    return series->command_ns / series->alone.accesses;
}

static void run(struct model *model)
{
    struct series *const end = model->series + model->load.workloads.count;
    struct rig *rig = create_rig(model, 1);
    for (struct series *series = model->series; series < end; series++)
        series->alone = trace_series(model, series, rig, 0);
    rig_destroy(rig);

    for (size_t i = 0; i < model->cores.count; i++) {
        rig = create_rig(model, model->cores.items[i]);
        for (struct series *series = model->series; series < end; series++)
            series->traces[i] = trace_series(model, series, rig, access_ns_of(series));
        rig_destroy(rig);
    }
}

/* ---- Printing ---- */

static double all_moves(const struct trace *trace)
{
    return trace->moves[MOVE_COORDINATION] + trace->moves[MOVE_KEYSPACE] + trace->moves[MOVE_BATCH];
}

static void print_count_row(const struct series *series, unsigned cores, const struct trace *trace)
{
    printf("| `%s` | %u | %.0f | %.4f | %.4f | %.2f | %.3f | %.2f | %.2f |\n",
           series->workload->name, cores, trace->accesses, trace->batches, trace->wake_ups,
           all_moves(trace), trace->moves[MOVE_COORDINATION], trace->moves[MOVE_KEYSPACE],
           trace->moves[MOVE_BATCH]);
}

static void print_counts(const struct model *model)
{
    printf("Counted per command, on modelled cores with %u KB of private cache each.\n\n"
           "| workload | cores | accesses | batches | wake-ups | lines moved | for coordination "
           "| of the keyspace | of batches |\n"
           "|---|---|---|---|---|---|---|---|---|\n",
           model->cache_kb);
    for (size_t workload = 0; workload < model->load.workloads.count; workload++) {
        const struct series *series = &model->series[workload];
        print_count_row(series, 1, &series->alone);
        for (size_t i = 0; i < model->cores.count; i++)
            print_count_row(series, model->cores.items[i], &series->traces[i]);
    }
}

static void print_cost_row(const struct costs *costs, const struct series *series, unsigned cores,
                           const struct trace *trace)
{
    double work_ns = trace->accesses * access_ns_of(series);
    double waking_ns = trace->wake_ups * costs->wake_call_ns;
    double moving_ns = trace->move_ns[MOVE_COORDINATION] + trace->move_ns[MOVE_KEYSPACE] +
                       trace->move_ns[MOVE_BATCH];
    double busy_ns = work_ns + moving_ns + waking_ns;
    double speed_up = series->command_ns / trace->elapsed_ns;
    double slow_busy_ns = work_ns + all_moves(trace) * costs->move_ns + waking_ns;
    printf("| `%s` | %u | %.1f | %.1f | %.1f ", series->workload->name, cores,
           1000 / trace->elapsed_ns, speed_up, speed_up * busy_ns / slow_busy_ns);

    const struct {
        const char *name;
        double ns;
    } losses[] = {
        {"more work", work_ns - series->command_ns},
        {"coordination", trace->move_ns[MOVE_COORDINATION]},
        {"keyspace lines", trace->move_ns[MOVE_KEYSPACE]},
        {"batch lines", trace->move_ns[MOVE_BATCH]},
        {"waking", waking_ns},
        {"waiting", MAX(cores * trace->elapsed_ns - busy_ns, 0)},
    };
    size_t largest = 0;
    for (size_t i = 0; i < COUNT_OF(losses); i++) {
        printf("| %.0f ", losses[i].ns);
        if (losses[i].ns > losses[largest].ns)
            largest = i;
    }
    printf("| %s | %.1f%% at `%s` |\n", losses[largest].name,
           100 * trace->hottest_line_takings * costs->move_ns / trace->elapsed_ns,
           trace->hottest_line_site.name);
}

static void print_costs(const struct model *model)
{
    printf(
        "\nA model, not a measurement. From \"more work\" to \"waiting\" are nanoseconds of one\n"
        "core for each command, on top of what it takes on one thread.\n\n"
        "| workload | cores | millions per second | times 1 thread | if no moves overlap "
        "| more work | coordination | keyspace lines | batch lines | waking | waiting "
        "| largest | busiest line in transit |\n"
        "|---|---|---|---|---|---|---|---|---|---|---|---|---|\n");
    for (size_t workload = 0; workload < model->load.workloads.count; workload++) {
        const struct series *series = &model->series[workload];
        for (size_t i = 0; i < model->cores.count; i++)
            print_cost_row(&model->costs, series, model->cores.items[i], &series->traces[i]);
    }
}

static void print_causes(const struct model *model)
{
    size_t last = model->cores.count - 1;
    printf("\nThe accesses that move most lines on %u cores.\n\n"
           "| workload | per command | kind | access | the line's last write |\n"
           "|---|---|---|---|---|\n",
           model->cores.items[last]);
    for (size_t workload = 0; workload < model->load.workloads.count; workload++) {
        const struct series *series = &model->series[workload];
        const struct trace *trace = &series->traces[last];
        for (size_t i = 0; i < MIN(model->shown_causes, trace->causes.count); i++) {
            const struct cause *cause = &trace->causes.items[i];
            printf("| `%s` | %.3f | %s | %s at `%s` | `%s` |\n", series->workload->name,
                   cause->moves, kind_names[cause->kind], cause->is_write ? "write" : "read",
                   cause->access.name, cause->last_write.name);
        }
    }
}

static void read_flags(struct model *model, char **arguments)
{
    struct costs *costs = &model->costs;
    const struct flag flags[] = {
        {"--cores", "2,8,16,32,64", 2, MAX_CORES,
         "Core counts. Source lines are named for the last.", .list = &model->cores},
        {"--command-ns", NULL, 1, MAX_NS, "A command on one thread, for each workload.",
         .list = &model->command_ns},
        {"--move-ns", NULL, 0, MAX_NS, "Moving a line for an atomic access.", &costs->move_ns},
        {"--overlapped-move-ns", NULL, 0, MAX_NS, "Moving one for a plain access.",
         &costs->overlapped_move_ns},
        {"--wake-call-ns", NULL, 0, MAX_NS, "Waking another thread.", &costs->wake_call_ns},
        {"--wake-delay-ns", NULL, 0, MAX_NS, "From then until it runs.", &costs->wake_delay_ns},
        {"--pause-ns", NULL, 0, MAX_NS, "One turn of a spinning loop.", &costs->pause_ns},
        {"--cache-kb", "1024", 1, 65536, "Each core's private cache.", &model->cache_kb},
        {"--round-us", "4000", 1, 1000000, "Each core is given work for this long.",
         &model->round_us},
        {"--causes", "5", 0, 1000, "Source lines to name for each workload.", &model->shown_causes},
        {0},
    };
    flags_read(arguments,
               "Counts the cache lines that the engine moves between modelled cores, and prints a\n"
               "cost model. `engine-bench --model` runs it with costs that it has measured.",
               flags, &model->load);
    if (model->command_ns.count != model->load.workloads.count)
        flags_refuse("--command-ns", "needs one number for each workload");
}

int main(int argc, char **argv)
{
    (void)argc;
    static struct model model;
    read_flags(&model, argv);
    for (size_t i = 0; i < model.load.workloads.count; i++)
        model.series[i] =
            (struct series){&workloads[model.load.workloads.items[i]], model.command_ns.items[i]};
    run(&model);
    print_counts(&model);
    print_costs(&model);
    print_causes(&model);
    return 0;
}
