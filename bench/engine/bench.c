/* engine-bench: times the engine on real threads. docs/scaling.md has the method. */

#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "cores.h"
#include "costs.h"
#include "flags.h"
#include "model/caches.h"
#include "samples.h"
#include "skerry/base/keyhash.h"
#include "skerry/base/random.h"
#include "skerry/engine/engine.h"

/* One workload at one thread count, with a sample from each round. */
struct figures {
    struct samples per_second, speed_up, batches, wake_ups, asleep_share;
};

struct bench {
    struct load load;
    struct flag_list threads, modelled_cores;
    unsigned round_count, round_ms;
    struct rig *rigs[FLAG_MAX_ITEMS];                       /* by `threads` */
    struct figures figures[FLAG_MAX_ITEMS][FLAG_MAX_ITEMS]; /* by workload, then by `threads` */
};

static double per_second(const struct round_result *result)
{
    return (double)result->commands * 1e6 / (double)result->elapsed_us;
}

/* Two CPUs of a virtual machine can differ in speed, so the threads move on by one half way. */
static struct round_result run_turn(struct rig *rig, const struct workload *workload, unsigned ms)
{
    struct round_result sum = {0};
    for (unsigned half = 0; half < 2; half++) {
        cores_pin(rig_cores(rig), half);
        struct round_result result =
            rig_run(rig, (struct round){workload, (int64_t)ms * 500, UINT64_MAX});
        sum.commands += result.commands;
        sum.batches += result.batches;
        sum.wake_ups += result.wake_ups;
        sum.elapsed_us += result.elapsed_us;
        sum.asleep_us += result.asleep_us;
    }
    return sum;
}

/* Each thread count has one turn. Their order alternates, so that drift favours none. */
static void run_round(struct bench *bench, size_t workload, unsigned number)
{
    size_t count = bench->threads.count;
    struct round_result results[FLAG_MAX_ITEMS] = {0};
    for (size_t turn = 0; turn < count; turn++) {
        size_t i = number % 2 ? turn : count - 1 - turn;
        results[i] = run_turn(bench->rigs[i], &workloads[bench->load.workloads.items[workload]],
                              bench->round_ms);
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
           "in flight on each, and %u keys.\n\n",
           bench->round_count, bench->round_ms, shape->sessions_per_thread, shape->depth,
           shape->keys);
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

/* ---- Handing over to the model ---- */

static void find_model(struct buffer *path)
{
    char self[PATH_MAX];
    INVARIANT(realpath("/proc/self/exe", self));
    buffer_printf(path, "%s/model/engine-model", dirname(self));
    if (access(buffer_text(path), X_OK) != 0)
        flags_refuse("--model", "needs engine-model, which `ninja benchmarks` builds with GCC");
}

static void describe_model_flags(const struct bench *bench, const struct costs *costs,
                                 struct buffer *out)
{
    const struct load *load = &bench->load;
    for (size_t i = 0; i < bench->modelled_cores.count; i++)
        buffer_printf(out, "%s%u", i ? "," : "--cores ", bench->modelled_cores.items[i]);
    for (size_t i = 0; i < load->workloads.count; i++)
        buffer_printf(out, "%s%s", i ? "," : " --workloads ",
                      workloads[load->workloads.items[i]].name);
    for (size_t i = 0; i < load->workloads.count; i++)
        buffer_printf(out, "%s%.0f", i ? "," : " --command-ns ",
                      1e9 / samples_median(&bench->figures[i][0].per_second));
    buffer_printf(out, " --move-ns %u --overlapped-move-ns %u --wake-call-ns %u --wake-delay-ns %u",
                  costs->move_ns, costs->overlapped_move_ns, costs->wake_call_ns,
                  costs->wake_delay_ns);
    buffer_printf(out, " --pause-ns %u", costs->pause_ns);
    buffer_printf(out, " --sessions %u --depth %u --keys %u", load->shape.sessions_per_thread,
                  load->shape.depth, load->shape.keys);
}

/* Returns only if it fails. */
static void become_model(const struct bench *bench, const struct costs *costs, struct buffer *path)
{
    struct buffer flags = {0};
    describe_model_flags(bench, costs, &flags);
    printf("\nThe model's inputs, with the costs as measured:\n\n    engine-model %s\n\n",
           buffer_text(&flags));
    fflush(stdout);

    VECTOR(char *) arguments = {0};
    *VECTOR_PUSH(&arguments) = path->data;
    for (char *rest = flags.data; rest;)
        *VECTOR_PUSH(&arguments) = strsep(&rest, " ");
    *VECTOR_PUSH(&arguments) = NULL;
    execv(path->data, arguments.items);
    perror(path->data);
}

int main(int argc, char **argv)
{
    (void)argc;
    static struct bench bench;
    const struct flag flags[] = {
        {"--threads", "1,2", 1, MAX_WORKERS, "Thread counts. Ratios are to the first.",
         .list = &bench.threads},
        {"--rounds", "21", 1, MAX_SAMPLES, "Rounds, after one to warm up.", &bench.round_count},
        {"--round-ms", "100", 1, 60000, "How long each lasts.", &bench.round_ms},
        {"--model", "", 2, MAX_CORES,
         "Core counts to count shared cache lines and model costs for.",
         .list = &bench.modelled_cores},
        {0},
    };
    flags_read(argv, "Times the engine without sockets, and prints a Markdown table.", flags,
               &bench.load);
    bool wants_model = bench.modelled_cores.count > 0;
    struct buffer model_path = {0};
    struct costs costs = {0};
    if (wants_model) {
        find_model(&model_path);
        if (bench.threads.items[0] != 1)
            flags_refuse("--model", "needs --threads to begin with 1");
        if (!costs_measure(&costs))
            flags_refuse("--model", "needs two CPUs to measure its costs");
    }

    keyhash_seed(random_next());
    measure(&bench);
    print_table(&bench);
    if (!wants_model)
        return EXIT_SUCCESS;
    become_model(&bench, &costs, &model_path);
    return EXIT_FAILURE;
}
