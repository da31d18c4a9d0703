#include "internal.h"
#include "pubsub_internal.h"
#include "tracking_internal.h"

struct engine *engine_create(const struct settings *settings, const struct command_table *commands,
                             struct engine_host host)
{
    unsigned count = (unsigned)settings->threads;
    INVARIANT(count >= 1 && count <= MAX_WORKERS);

    struct engine *engine = memory_alloc_lines(sizeof *engine);
    engine->settings = settings;
    engine->commands = commands;
    engine->host = host;
    engine->shard_count = count;
    engine->stations = memory_alloc_lines(count * sizeof(struct station));
    engine->workers = memory_alloc_lines(count * sizeof(struct worker));
    engine->pubsub = pubsub_create();
    engine->expires_in_background = true;
    engine->eviction.limit_bytes = (size_t)settings->max_memory_bytes;
    engine->journal.database = -1;
    pthread_mutex_init(&engine->registry_lock, NULL);
    pthread_mutex_init(&engine->slowlog.lock, NULL);
    ticks_calibrate();
    meters_configure(engine);
    pause_init(engine);

    for (unsigned i = 0; i < count; i++) {
        engine->all_shards |= shard_bit(i);
        shard_init(&engine->stations[i].shard, 2 * (unsigned)settings->databases);
        atomic_init(&engine->stations[i].chore_due_ms, TABLE_NEVER);
        engine->stations[i].engine = engine;
        engine->workers[i].engine = engine;
        engine->workers[i].index = i;
        meters_init(&engine->workers[i]);
    }
    tracking_init(engine);
    return engine;
}

static void destroy_worker(struct worker *worker)
{
    INVARIANT(worker_is_idle(worker));
    for (size_t i = 0; i < worker->spare_batches.count; i++)
        batch_destroy(worker->spare_batches.items[i]);
    VECTOR_FREE(&worker->spare_batches);
    meters_destroy(worker);
    VECTOR_FREE(&worker->timeouts);
    VECTOR_FREE(&worker->key_positions);
    VECTOR_FREE(&worker->joint_steps);
}

void engine_destroy(struct engine *engine)
{
    INVARIANT(chain_is_empty(&engine->registry));
    for (unsigned i = 0; i < engine->shard_count; i++) {
        destroy_worker(&engine->workers[i]);
        shard_destroy(&engine->stations[i].shard);
    }
    buffer_free(&engine->journal.gathered);
    pubsub_destroy(engine->pubsub);
    pause_destroy(engine);
    slowlog_clear(engine);
    VECTOR_FREE(&engine->latency_events);
    VECTOR_FREE(&engine->monitors);
    pthread_mutex_destroy(&engine->slowlog.lock);
    pthread_mutex_destroy(&engine->registry_lock);
    memory_free_lines(engine->stations, engine->shard_count * sizeof(struct station));
    memory_free_lines(engine->workers, engine->shard_count * sizeof(struct worker));
    memory_free_lines(engine, sizeof *engine);
}

unsigned engine_staging_database(const struct engine *engine, unsigned database)
{
    return (unsigned)engine->settings->databases + database;
}

struct worker *engine_worker(struct engine *engine, unsigned index)
{
    return &engine->workers[index];
}

const struct command_table *engine_commands(const struct engine *engine)
{
    return engine->commands;
}

/* A tag is what stands between the first '{' and the next '}', unless that is nothing. */
unsigned engine_shard_of_tagged(const struct engine *engine, struct bytes name, uint64_t hash)
{
    const char *open = memchr(name.data, '{', name.size);
    if (UNLIKELY(open)) {
        const char *tag = open + 1;
        const char *close = memchr(tag, '}', (size_t)(name.data + name.size - tag));
        if (close && close > tag)
            hash = keyhash((struct bytes){tag, (size_t)(close - tag)});
    }
    return (unsigned)((uint64_t)((uint32_t)hash >> 8) * engine->shard_count >> 24);
}
