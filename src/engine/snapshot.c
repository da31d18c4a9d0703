#include "skerry/engine/snapshot.h"

#include "run.h"
#include "skerry/store/walk.h"

enum {
    CHUNK_BYTES = 192 * 1024,
    /* Room for the entry that fills a chunk, so that its buffer seldom has to grow. */
    CHUNK_CAPACITY = CHUNK_BYTES + 32 * 1024,
    ENTRIES_PER_STRIDE = 128,
    STRIDES_PER_SLICE = 4,
};

static bool is_cancelled(const struct station *station)
{
    return atomic_load_explicit(&station->engine->is_snapshot_cancelled, memory_order_relaxed);
}

static void write_chunk(struct station *station)
{
    struct snapshot_sink *sink = station->engine->snapshot_sink;
    if (station->chunk.entry_count > 0)
        sink->write(sink, station->chunk);
    station->chunk = (struct snapshot_chunk){0};
    station->has_written_chunk = true;
}

/* A cancelled walk still marks every entry, so that the next one starts from a clean state. */
static size_t save_entry(void *context, unsigned database, const struct entry *entry)
{
    struct station *station = context;
    struct snapshot_chunk *chunk = &station->chunk;
    struct snapshot_sink *sink = station->engine->snapshot_sink;
    if (is_cancelled(station) || database >= engine_staging_database(station->engine, 0))
        return 0;
    /* Writes may alternate between databases, and then many chunks stay small. */
    bool is_switch = chunk->entry_count > 0 && chunk->database != database;
    if (is_switch)
        write_chunk(station);
    if (chunk->entry_count == 0 && !is_switch)
        buffer_grow(&chunk->bytes, CHUNK_CAPACITY);
    chunk->database = database;
    size_t start = chunk->bytes.size;
    sink->encode(sink, chunk, entry);
    size_t size = chunk->bytes.size - start;
    chunk->entry_count++;
    if (chunk->bytes.size >= CHUNK_BYTES)
        write_chunk(station);
    return size;
}

bool snapshot_is_running(const struct call *call)
{
    return atomic_load(&call->engine->walking_shards) > 0;
}

void snapshot_begin(struct call *call, struct snapshot_sink *sink)
{
    struct engine *engine = call->engine;
    INVARIANT(run_scope(call) == engine->all_shards && !snapshot_is_running(call));
    engine->snapshot_sink = sink;
    atomic_store(&engine->is_snapshot_cancelled, false);
    atomic_store(&engine->walking_shards, engine->shard_count);
    for (unsigned i = 0; i < engine->shard_count; i++) {
        engine->stations[i].walk_due_ms = 0;
        walk_begin(&engine->stations[i].shard, save_entry, &engine->stations[i]);
    }
}

void snapshot_cancel(struct engine *engine)
{
    atomic_store(&engine->is_snapshot_cancelled, true);
}

void snapshot_advance(struct station *station, int64_t now_ms)
{
    struct engine *engine = station->engine;
    struct snapshot_sink *sink = engine->snapshot_sink;
    station->walk_due_ms = 0;
    if (!is_cancelled(station) && sink->is_full(sink)) {
        station->walk_due_ms = now_ms + 1;
        return;
    }
    station->has_written_chunk = false;
    for (int i = 0; i < STRIDES_PER_SLICE && !station->has_written_chunk; i++) {
        if (walk_advance(&station->shard, ENTRIES_PER_STRIDE, CHUNK_BYTES)) {
            write_chunk(station);
            if (atomic_fetch_sub(&engine->walking_shards, 1) == 1)
                sink->finish(sink);
            return;
        }
    }
}

void engine_set_library_store(struct engine *engine, struct library_store *store)
{
    engine->library_store = store;
}

struct library_store *engine_library_store(const struct engine *engine)
{
    return engine->library_store;
}
