/* engine-bench: times the engine on real threads. docs/scaling.md has the method. */

#include <stdio.h>

#include "flags.h"
#include "samples.h"
#include "skerry/base/allocator.h"
#include "skerry/base/keyhash.h"
#include "skerry/base/random.h"
#include "skerry/engine/engine.h"

/* One workload at one thread count, with a sample from each round. */
struct figures {
    struct samples per_second, speed_up, batches, wake_ups, asleep_share;
};

struct bench {
    struct load load;
    struct flag_list threads;
    unsigned round_count, round_ms;
    struct rig *rigs[FLAG_MAX_ITEMS];                       /* by `threads` */
    struct figures figures[FLAG_MAX_ITEMS][FLAG_MAX_ITEMS]; /* by workload, then by `threads` */
};

static double per_second(const struct round_result *result)
{
    return (double)result->commands * 1e6 / (double)result->elapsed_us;
}

/* Each thread count has one turn. Their order alternates, so that drift favours none. */
static void run_round(struct bench *bench, size_t workload, unsigned number)
{
    size_t count = bench->threads.count;
    struct round round = {&workloads[bench->load.workloads.items[workload]],
                          (int64_t)bench->round_ms * 1000, UINT64_MAX};
    struct round_result results[FLAG_MAX_ITEMS] = {0};
    for (size_t turn = 0; turn < count; turn++) {
        size_t i = number % 2 ? turn : count - 1 - turn;
        results[i] = rig_run(bench->rigs[i], round);
    }
    if (number == 0)
        return; /* it warms up */

    for (size_t i = 0; i < count; i++) {
        struct figures *figures = &bench->figures[workload][i];
        const struct round_result *result = &results[i];
        samples_add(&figures->per_second, per_second(result));
        samples_add(&figures->speed_up, per_second(result) / per_second(&results[0]));
        samples_add(&figures->batches, (double)result->batches / (double)result->commands);
        samples_add(&figures->wake_ups, (double)result->wake_ups / (double)result->commands);
        samples_add(&figures->asleep_share, (double)result->asleep_us / (double)result->elapsed_us /
                                                bench->threads.items[i]);
    }
}

static void measure(struct bench *bench)
{
    for (size_t i = 0; i < bench->threads.count; i++) {
        struct rig_shape shape = bench->load.shape;
        shape.threads = bench->threads.items[i];
        bench->rigs[i] = rig_create(shape);
    }
    for (size_t workload = 0; workload < bench->load.workloads.count; workload++)
        for (unsigned number = 0; number <= bench->round_count; number++)
            run_round(bench, workload, number);
    for (size_t i = 0; i < bench->threads.count; i++)
        rig_destroy(bench->rigs[i]);
}

static void print_table(const struct bench *bench)
{
    const struct rig_shape *shape = &bench->load.shape;
    printf("Measured: medians of %u rounds of %u ms, with %u sessions on each thread, %u commands\n"
           "in flight on each, %u keys, and %s.\n\n",
           bench->round_count, bench->round_ms, shape->sessions_per_thread, shape->depth,
           shape->keys, allocator_name());
    printf("| workload | threads | commands per second | times %u thread%s | least and most "
           "| batches per command | wake-ups per command | asleep |\n"
           "|---|---|---|---|---|---|---|---|\n",
           bench->threads.items[0], bench->threads.items[0] == 1 ? "" : "s");
    for (size_t workload = 0; workload < bench->load.workloads.count; workload++) {
        for (size_t i = 0; i < bench->threads.count; i++) {
            const struct figures *figures = &bench->figures[workload][i];
            printf("| `%s` | %u | %.0f | %.2f | %.2f to %.2f | %.5f | %.5f | %.0f%% |\n",
                   workloads[bench->load.workloads.items[workload]].name, bench->threads.items[i],
                   samples_median(&figures->per_second), samples_median(&figures->speed_up),
                   samples_quantile(&figures->speed_up, 0), samples_quantile(&figures->speed_up, 1),
                   samples_median(&figures->batches), samples_median(&figures->wake_ups),
                   100 * samples_median(&figures->asleep_share));
        }
    }
}

int main(int argc, char **argv)
{
    (void)argc;
    static struct bench bench;
    const struct flag flags[] = {
        {"--threads", "1,2", 1, MAX_WORKERS, "Thread counts. Ratios are to the first.",
         .list = &bench.threads},
        {"--rounds", "5", 1, MAX_SAMPLES, "Rounds, after one to warm up.", &bench.round_count},
        {"--round-ms", "500", 1, 60000, "How long each lasts.", &bench.round_ms},
        {0},
    };
    flags_read(argv, "Times the engine without sockets, and prints a Markdown table.", flags,
               &bench.load);
    keyhash_seed(random_next());
    measure(&bench);
    print_table(&bench);
    return 0;
}
