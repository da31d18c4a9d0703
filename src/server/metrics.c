#include "metrics.h"

#include "skerry/base/clock.h"
#include "skerry/base/monitor.h"
#include "skerry/base/text_file.h"
#include "skerry/engine/gates.h"
#include "skerry/engine/pubsub.h"
#include "skerry/net/http.h"

/* If the shards are held for longer, a scrape gets the keyspace's figures from the last one. */
enum { FIGURES_WAIT_US = 250 * 1000 };

struct metrics {
    struct server *server;
    struct http_server *http;
    _Atomic bool is_ready;

    struct monitor monitor; /* guards the rest */
    struct job job;
    int64_t job_posted_us; /* 0 unless it is on its way */
    struct keyspace_figures figures;
};

static void free_figures(struct keyspace_figures *figures)
{
    VECTOR_FREE(&figures->databases);
    VECTOR_FREE(&figures->shards);
}

static void take_figures(struct call *call, struct job *job)
{
    struct metrics *metrics = CONTAINER_OF(job, struct metrics, job);
    struct keyspace_figures figures = {clock_steady_us(), engine_read_statistics(call),
                                       pubsub_count_clients(call)};
    for (unsigned number = 0; number < call->settings->databases; number++)
        *VECTOR_PUSH(&figures.databases) = engine_read_database(call, number);
    for (unsigned shard = 0; shard < engine_shard_count(call->engine); shard++)
        *VECTOR_PUSH(&figures.shards) = engine_read_shard(call, shard);

    monitor_enter(&metrics->monitor);
    free_figures(&metrics->figures);
    metrics->figures = figures;
    metrics->job_posted_us = 0;
    monitor_wake_all(&metrics->monitor);
    monitor_leave(&metrics->monitor);
}

/* Returns a copy, so that no shard waits while the page is written. */
static struct keyspace_figures read_figures(struct metrics *metrics)
{
    monitor_enter(&metrics->monitor);
    if (!metrics->job_posted_us) {
        metrics->job_posted_us = clock_steady_us();
        job_post(metrics->server->engine, &metrics->job);
    }
    while (metrics->job_posted_us && clock_steady_us() < metrics->job_posted_us + FIGURES_WAIT_US)
        monitor_wait(&metrics->monitor, metrics->job_posted_us + FIGURES_WAIT_US);

    const struct keyspace_figures *latest = &metrics->figures;
    struct keyspace_figures copy = {latest->taken_us, latest->engine, latest->pubsub_clients};
    for (size_t i = 0; i < latest->databases.count; i++)
        *VECTOR_PUSH(&copy.databases) = latest->databases.items[i];
    for (size_t i = 0; i < latest->shards.count; i++)
        *VECTOR_PUSH(&copy.shards) = latest->shards.items[i];
    monitor_leave(&metrics->monitor);
    return copy;
}

/* Why the server refuses reads, or NULL. */
static const char *find_trouble(const struct metrics *metrics)
{
    struct engine *engine = metrics->server->engine;
    if (!metrics->is_ready || gate_is_closed(engine, GATE_LOADING))
        return "loading";
    if (gate_is_closed(engine, GATE_BUSY))
        return "busy";
    return gate_is_closed(engine, GATE_STALE) ? "stale" : NULL;
}

static enum http_status handle(void *context, struct bytes path, struct buffer *body)
{
    struct metrics *metrics = context;
    if (bytes_equal(path, BYTES("/health"))) {
        const char *trouble = find_trouble(metrics);
        buffer_printf(body, "%s\n", trouble ? trouble : "ok");
        return trouble ? HTTP_UNAVAILABLE : HTTP_OK;
    }
    if (!bytes_equal(path, BYTES("/metrics"))) {
        buffer_append(body, BYTES("There are /metrics and /health.\n"));
        return HTTP_NOT_FOUND;
    }
    struct keyspace_figures figures = read_figures(metrics);
    metrics_write_page(metrics->server, &figures, body);
    free_figures(&figures);
    /* Before either, persistence has not started. */
    if (gate_is_closed(metrics->server->engine, GATE_LOADING) || metrics->is_ready)
        metrics_write_persistence(metrics->server, body);
    return HTTP_OK;
}

bool metrics_start(struct server *server, struct buffer *error)
{
    int port = (int)server->config.metrics_port;
    if (port == 0)
        return true;
    struct metrics *metrics = memory_alloc(sizeof *metrics);
    *metrics = (struct metrics){server, http_create(handle, metrics),
                                .job = {take_figures, JOB_ALL_SHARDS}};
    monitor_init(&metrics->monitor);
    server->metrics = metrics;

    struct buffer copy = {0}, address = {0};
    struct bytes addresses = bytes_of(setting_text_copy(&server->config.bind, &copy));
    bool succeeded = true;
    for (; succeeded && addresses.size > 0; address.size = 0) {
        buffer_append(&address, text_take_until(&addresses, ' '));
        succeeded =
            address.size == 0 || http_listen(metrics->http, buffer_text(&address), port, error);
    }
    buffer_free(&copy);
    buffer_free(&address);
    return succeeded && http_start(metrics->http, error);
}

void metrics_note_ready(struct metrics *metrics)
{
    if (metrics)
        metrics->is_ready = true;
}

void metrics_stop(struct metrics *metrics)
{
    if (metrics)
        http_destroy(metrics->http);
}

void metrics_destroy(struct metrics *metrics)
{
    if (!metrics)
        return;
    free_figures(&metrics->figures);
    monitor_destroy(&metrics->monitor);
    memory_free(metrics, sizeof *metrics);
}
