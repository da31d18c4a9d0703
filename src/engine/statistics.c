#include "metering.h"
#include "run.h"
#include "skerry/base/clock.h"

/* For a shard's memory. The keys are of one database, over all shards. */
enum { KEY_SAMPLES = 512, LEAST_KEY_SAMPLES = 16, ELEMENT_SAMPLES = 5 };

static uint64_t total_tally(const struct engine *engine, enum tally tally)
{
    uint64_t total = 0;
    for (unsigned i = 0; i < engine->shard_count; i++)
        total += counter_read(&engine->workers[i].tallies[tally]);
    return total;
}

static uint64_t since_reset(const struct engine *engine, enum tally tally)
{
    return total_tally(engine, tally) - engine->tallies_at_reset[tally];
}

uint64_t engine_count_changes(const struct engine *engine)
{
    return total_tally(engine, TALLY_CHANGES);
}

void engine_reset_statistics(struct call *call)
{
    eviction_reset_times(call);
    for (enum tally tally = 0; tally < TALLY_COUNT; tally++)
        call->engine->tallies_at_reset[tally] = total_tally(call->engine, tally);
    SHARDS_FOR_EACH (shard, run_scope(call))
        call->engine->stations[shard].step_count = call->engine->stations[shard].busy_ticks = 0;
    counter_add(&call->engine->meter_era, 1);
    meters_catch_up(call->run->worker);
}

void statistics_end_turn(struct worker *worker)
{
    uint64_t commands = counter_read(&worker->tallies[TALLY_COMMANDS]);
    rate_add(&worker->command_rate, clock_coarse_wall_ms(), commands - worker->rated_commands);
    worker->rated_commands = commands;
}

static void count_interests(const struct database *database, struct engine_statistics *statistics)
{
    struct table_iterator iterator = {0};
    for (struct interest *interest; (interest = table_next(&database->interests, &iterator));) {
        statistics->watched_keys += !chain_is_empty(&interest->watches);
        statistics->blocking_keys += !chain_is_empty(&interest->waits);
        statistics->blocking_keys_on_removal += interest->removal_wait_count > 0;
    }
}

struct engine_statistics engine_read_statistics(struct call *call)
{
    const struct engine *engine = call->engine;
    /* Read first, so that a client that comes and goes meanwhile is not taken off twice. */
    uint64_t unblocked = total_tally(engine, TALLY_UNBLOCKED);
    struct engine_statistics statistics = {
        .commands = since_reset(engine, TALLY_COMMANDS),
        .batches = since_reset(engine, TALLY_BATCHES),
        .keyspace_hits = since_reset(engine, TALLY_HITS),
        .keyspace_misses = since_reset(engine, TALLY_MISSES),
        .expired_keys = since_reset(engine, TALLY_EXPIRED_KEYS),
        .expired_fields = since_reset(engine, TALLY_EXPIRED_FIELDS),
        .evicted_keys = since_reset(engine, TALLY_EVICTED_KEYS),
        .lazily_freed = since_reset(engine, TALLY_LAZILY_FREED),
        .blocked_clients = total_tally(engine, TALLY_BLOCKED) - unblocked,
    };
    eviction_read_times(call, &statistics);
    for (unsigned i = 0; i < engine->shard_count; i++)
        statistics.commands_per_second +=
            rate_per_second(&engine->workers[i].command_rate, clock_coarse_wall_ms());
    SHARDS_FOR_EACH (index, run_scope(call)) {
        const struct shard *shard = &engine->stations[index].shard;
        statistics.lazy_free_pending += shard_garbage_count(shard);
        for (unsigned number = 0; number < shard->database_count; number++)
            count_interests(&shard->databases[number], &statistics);
    }
    return statistics;
}

struct database_statistics engine_read_database(struct call *call, unsigned number)
{
    struct database_statistics statistics = {0};
    __int128 deadline_sum_ms = 0;
    SHARDS_FOR_EACH (shard, run_scope(call)) {
        const struct database *database = run_database(call, shard, number);
        statistics.keys += database->keys.count;
        statistics.keys_with_deadline += database->keys_with_deadline;
        statistics.keys_with_field_deadlines += database->keys_with_field_deadlines;
        statistics.table_bytes += table_allocated_bytes(&database->keys);
        deadline_sum_ms += database->deadline_sum_ms;
    }
    if (statistics.keys_with_deadline > 0) {
        int64_t average_ms = (int64_t)(deadline_sum_ms / statistics.keys_with_deadline);
        statistics.average_ttl_ms = MAX(average_ms - call->now_ms, 0);
    }
    return statistics;
}

/* A table is in the order of its keys' hashes, so the first keys are a fair sample. */
static size_t estimate_bytes(struct database *database, size_t samples)
{
    size_t bytes = 0, sampled = 0;
    struct table_iterator iterator = {0};
    for (struct entry *entry; sampled < samples && (entry = table_next(&database->keys, &iterator));
         sampled++) {
        struct key key = {entry_key(entry), .database = database, .entry = entry};
        bytes += key_allocated_bytes(&key, ELEMENT_SAMPLES);
    }
    return memory_extrapolate(bytes, sampled, database->keys.count);
}

struct shard_statistics engine_read_shard(struct call *call, unsigned index)
{
    INVARIANT(run_scope(call) & shard_bit(index));
    const struct station *station = &call->engine->stations[index];
    struct shard_statistics statistics = {
        .steps = station->step_count,
        .busy_us = (uint64_t)ticks_to_us(station->busy_ticks),
    };
    size_t samples = MAX(KEY_SAMPLES / call->engine->shard_count, LEAST_KEY_SAMPLES);
    for (unsigned number = 0; number < call->settings->databases; number++) {
        struct database *database = run_database(call, index, number);
        statistics.keys += database->keys.count;
        statistics.keys_with_deadline += database->keys_with_deadline;
        statistics.memory_bytes += estimate_bytes(database, samples);
    }
    return statistics;
}
