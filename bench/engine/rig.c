#include "rig.h"

#include <semaphore.h>
#include <stdio.h>
#include <unistd.h>

#include "cores.h"
#include "server/config.h"
#include "skerry/acl/acl.h"
#include "skerry/base/allocator.h"
#include "skerry/base/clock.h"
#include "skerry/commands/families.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/job.h"
#include "skerry/engine/session.h"

enum { SHOWN_REPLY_BYTES = 200 };

struct client {
    _Alignas(CACHE_LINE) struct session session;
    struct pipeline pipeline;
    struct key_source keys;
    uint64_t answered_pipelines;
};

/* One worker's loop. Its thread writes it during a round, and the main thread between rounds. */
struct host {
    _Alignas(CACHE_LINE) struct rig *rig;
    struct worker *worker;
    struct client *clients;
    unsigned busy_clients;
    uint64_t commands;
    int64_t asleep_us;
    bool is_stopping;
    struct letter letter;
    _Alignas(CACHE_LINE) _Atomic uint64_t wake_ups; /* counted by the waker; it orders nothing */
};

/* Only the main thread writes it, between rounds. */
struct rig {
    struct rig_shape shape;
    struct config config;
    struct command_table *commands;
    struct acl *acl;
    struct engine *engine;
    struct cores *cores;
    struct host *hosts;

    struct round round;
    int64_t end_us;
    uint64_t earlier_batches;
    sem_t finished_hosts;
};

/* ---- On a worker's thread ---- */

static void send_pipeline(struct client *client)
{
    pipeline_choose_keys(&client->pipeline, &client->keys);
    session_feed(&client->session, buffer_bytes(&client->pipeline.requests));
}

/* The first host passes the word on, so that the main thread has no part in the round. */
static void begin_round(struct letter *letter, struct worker *worker)
{
    (void)worker;
    struct host *host = CONTAINER_OF(letter, struct host, letter);
    struct rig *rig = host->rig;
    for (unsigned i = 1; host == rig->hosts && i < rig->shape.threads; i++)
        worker_post(rig->hosts[i].worker, &rig->hosts[i].letter);

    host->busy_clients = rig->shape.sessions_per_thread;
    for (unsigned i = 0; i < host->busy_clients; i++) {
        struct client *client = &host->clients[i];
        client->answered_pipelines = 0;
        client->keys.uses_own_keys = rig->round.workload->uses_own_keys;
        pipeline_build(&client->pipeline, rig->round.workload, rig->shape.depth);
        send_pipeline(client);
    }
}

static void check_replies(const struct client *client)
{
    struct bytes got = buffer_bytes(&client->session.output.text);
    struct bytes expected = buffer_bytes(&client->pipeline.replies);
    if (LIKELY(bytes_equal(got, expected)))
        return;
    size_t same = 0;
    while (same < MIN(got.size, expected.size) && got.data[same] == expected.data[same])
        same++;
    got = (struct bytes){got.data + same, got.size - same};
    expected = (struct bytes){expected.data + same, expected.size - same};
    fprintf(stderr, "Wrong replies from byte %zu on. Expected:\n%.*s\nGot:\n%.*s\n", same,
            BYTES_PRINTF(expected, SHOWN_REPLY_BYTES), BYTES_PRINTF(got, SHOWN_REPLY_BYTES));
    _exit(1);
}

static void attend(struct host *host, struct client *client, int64_t now_us)
{
    if (!session_has_caught_up(&client->session))
        return;
    check_replies(client);
    reply_clear(&client->session.output);
    host->commands += client->pipeline.command_count;

    struct rig *rig = host->rig;
    if (++client->answered_pipelines < rig->round.limit_pipelines && now_us < rig->end_us)
        send_pipeline(client);
    else if (--host->busy_clients == 0)
        sem_post(&rig->finished_hosts);
}

static void run_host(void *context, unsigned index)
{
    struct rig *rig = context;
    struct host *host = &rig->hosts[index];
    while (!host->is_stopping) {
        int64_t sleep_ms = worker_begin_sleep(host->worker);
        if (sleep_ms != 0) {
            int64_t start_us = clock_steady_us();
            cores_sleep(rig->cores, index, sleep_ms);
            if (host->busy_clients > 0)
                host->asleep_us += clock_steady_us() - start_us;
        }
        worker_end_sleep(host->worker);
        worker_run(host->worker);
        int64_t now_us = clock_steady_us();
        for (struct session *session; (session = worker_next_notice(host->worker));)
            attend(host, CONTAINER_OF(session, struct client, session), now_us);
    }
}

static void stop_host(struct letter *letter, struct worker *worker)
{
    worker_stop(worker);
    CONTAINER_OF(letter, struct host, letter)->is_stopping = true;
}

static int64_t read_clock(void *context)
{
    (void)context;
    return cores_now_ms();
}

static void wake(void *context, unsigned worker_index)
{
    struct rig *rig = context;
    atomic_fetch_add_explicit(&rig->hosts[worker_index].wake_ups, 1, memory_order_relaxed);
    cores_wake(rig->cores, worker_index);
}

/* ---- On the main thread ---- */

struct cores *rig_cores(const struct rig *rig)
{
    return rig->cores;
}

static void read_batch_count(struct call *call, void *count)
{
    *(uint64_t *)count = engine_read_statistics(call).batches;
}

struct round_result rig_run(struct rig *rig, struct round round)
{
    struct host *const end = rig->hosts + rig->shape.threads;
    for (struct host *host = rig->hosts; host < end; host++) {
        host->letter.open = begin_round;
        host->commands = 0;
        host->wake_ups = 0;
        host->asleep_us = 0;
    }
    int64_t start_us = clock_steady_us();
    rig->round = round;
    rig->end_us = start_us + MIN(round.limit_us, INT64_MAX - start_us);
    worker_post(rig->hosts->worker, &rig->hosts->letter);
    for (unsigned finished = 0; finished < rig->shape.threads;)
        finished += sem_wait(&rig->finished_hosts) == 0;

    struct round_result result = {.elapsed_us = clock_steady_us() - start_us};
    for (const struct host *host = rig->hosts; host < end; host++) {
        result.commands += host->commands;
        result.asleep_us += host->asleep_us;
        /* The first only began the round. */
        result.wake_ups += host->wake_ups - (host->wake_ups > 0);
    }
    uint64_t batches = 0;
    job_run_and_wait(rig->engine, JOB_ALL_SHARDS, read_batch_count, &batches);
    result.batches = batches - rig->earlier_batches;
    rig->earlier_batches = batches;
    return result;
}

static void create_engine(struct rig *rig)
{
    struct settings *settings = &rig->config.settings;
    config_init(&rig->config);
    allocator_allow_huge_pages(!rig->config.disables_huge_pages);
    settings->threads = rig->shape.threads;
    if (rig->shape.has_no_slow_log)
        settings->slowlog_threshold_us = -1;

    rig->acl = acl_create(settings);
    rig->commands = command_table_create();
    commands_register(rig->commands);
    acl_register(rig->commands, rig->acl);
    rig->engine = engine_create(settings, rig->commands,
                                (struct engine_host){rig, .now_ms = read_clock, .wake = wake});
    struct buffer error = {0};
    INVARIANT(acl_start(rig->acl, rig->engine, &error));
}

static void create_host(struct rig *rig, unsigned index, struct key_source keys)
{
    struct host *host = &rig->hosts[index];
    unsigned count = rig->shape.sessions_per_thread;
    host->rig = rig;
    host->worker = engine_worker(rig->engine, index);
    host->clients = memory_alloc_lines(count * sizeof(struct client));
    for (unsigned i = 0; i < count; i++) {
        keys.client = index * count + i;
        host->clients[i].keys = keys;
        session_open(&host->clients[i].session, host->worker);
    }
}

struct rig *rig_create(struct rig_shape shape)
{
    struct rig *rig = memory_alloc_zeroed(sizeof *rig);
    rig->shape = shape;
    sem_init(&rig->finished_hosts, 0, 0);
    rig->cores = cores_create(shape.threads);
    create_engine(rig);

    struct key_source keys = {.client_count = shape.threads * shape.sessions_per_thread};
    keys.keys_per_client = (shape.keys + keys.client_count - 1) / keys.client_count;
    rig->hosts = memory_alloc_lines(shape.threads * sizeof(struct host));
    for (unsigned i = 0; i < shape.threads; i++)
        create_host(rig, i, keys);
    cores_start(rig->cores, run_host, rig);

    uint64_t pipelines = (keys.keys_per_client + shape.depth - 1) / shape.depth;
    rig_run(rig, (struct round){&filling_workload, INT64_MAX, pipelines});
    return rig;
}

/* The threads have ended, so this one takes the workers' last turns. */
static void close_sessions(struct rig *rig)
{
    struct host *const end = rig->hosts + rig->shape.threads;
    unsigned count = rig->shape.sessions_per_thread;
    for (struct host *host = rig->hosts; host < end; host++)
        for (unsigned i = 0; i < count; i++)
            session_abandon(&host->clients[i].session);
    for (bool is_idle = false; !is_idle;) {
        is_idle = true;
        for (struct host *host = rig->hosts; host < end; host++) {
            worker_run(host->worker);
            is_idle &= worker_is_idle(host->worker);
        }
    }
    for (struct host *host = rig->hosts; host < end; host++) {
        for (unsigned i = 0; i < count; i++) {
            session_close(&host->clients[i].session);
            pipeline_free(&host->clients[i].pipeline);
        }
        memory_free_lines(host->clients, count * sizeof(struct client));
    }
}

void rig_destroy(struct rig *rig)
{
    for (struct host *host = rig->hosts; host < rig->hosts + rig->shape.threads; host++) {
        host->letter.open = stop_host;
        worker_post(host->worker, &host->letter);
    }
    cores_destroy(rig->cores);
    close_sessions(rig);
    engine_destroy(rig->engine);
    acl_destroy(rig->acl);
    command_table_destroy(rig->commands);
    config_free(&rig->config);
    sem_destroy(&rig->finished_hosts);
    memory_free_lines(rig->hosts, rig->shape.threads * sizeof(struct host));
    memory_free(rig, sizeof *rig);
}
