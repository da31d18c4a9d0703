#include "skerry/persist/dump.h"

#include "skerry/base/clock.h"
#include "skerry/base/monitor.h"
#include "skerry/base/number.h"
#include "skerry/base/version.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/gates.h"
#include "skerry/engine/job.h"
#include "skerry/engine/snapshot.h"
#include "skerry/rdb/writer.h"

enum {
    /* With this much waiting to be written the walk rests, and with that much writes wait too. */
    REST_BYTES = 2 * 1024 * 1024,
    HOLD_WRITES_BYTES = 16 * 1024 * 1024,
    RETRY_US = 20 * 1000,
};

typedef VECTOR(struct buffer) buffer_list;

struct dump {
    struct engine *engine;
    struct dump_target *target;
    struct snapshot_sink sink;

    /* Written by the job that begins the snapshot. */
    bool has_begun;
    struct rdb_style style;
    bool has_checksums;
    struct buffer header;

    struct monitor monitor; /* guards the rest */
    buffer_list chunks;
    _Atomic size_t waiting_bytes; /* also read without it */
    bool holds_writes;
    bool has_finished;
};

static struct dump *dump_of(struct snapshot_sink *sink)
{
    return CONTAINER_OF(sink, struct dump, sink);
}

/* ---- On the workers ---- */

static void encode(struct snapshot_sink *sink, struct snapshot_chunk *chunk,
                   const struct entry *entry)
{
    if (chunk->entry_count == 0)
        rdb_write_select(&chunk->bytes, chunk->database);
    rdb_write_entry(&chunk->bytes, entry, dump_of(sink)->style);
}

static void queue_chunk(struct snapshot_sink *sink, struct snapshot_chunk chunk)
{
    struct dump *dump = dump_of(sink);
    monitor_enter(&dump->monitor);
    *VECTOR_PUSH(&dump->chunks) = chunk.bytes;
    dump->waiting_bytes += chunk.bytes.capacity;
    engine_set_uncounted(dump->engine, UNCOUNTED_SNAPSHOT_OUTPUT, dump->waiting_bytes);
    if (dump->waiting_bytes > HOLD_WRITES_BYTES && !dump->holds_writes) {
        dump->holds_writes = true;
        gate_close(dump->engine, GATE_SNAPSHOT_BEHIND, NULL);
    }
    monitor_wake_all(&dump->monitor);
    monitor_leave(&dump->monitor);
}

static bool is_full(struct snapshot_sink *sink)
{
    struct dump_target *target = dump_of(sink)->target;
    return !target->is_cancelled && (dump_of(sink)->waiting_bytes > REST_BYTES ||
                                     (target->is_full && target->is_full(target)));
}

static void finish(struct snapshot_sink *sink)
{
    struct dump *dump = dump_of(sink);
    monitor_enter(&dump->monitor);
    dump->has_finished = true;
    monitor_wake_all(&dump->monitor);
    monitor_leave(&dump->monitor);
}

static void write_header(struct call *call, struct dump *dump, struct bytes auxiliary)
{
    struct buffer *header = &dump->header, hints = {0};
    dump->style.compresses = call->settings->rdb_compression;
    dump->has_checksums = call->settings->rdb_checksum;
    for (unsigned number = 0; number < call->settings->databases; number++) {
        struct database_statistics database = engine_read_database(call, number);
        dump->style.has_field_deadlines |= database.keys_with_field_deadlines > 0;
        if (database.keys > 0)
            rdb_write_size_hint(&hints, number, database.keys, database.keys_with_deadline);
    }
    rdb_write_magic(header, dump->style);
    rdb_write_auxiliary(header, BYTES("redis-ver"), BYTES(COMPATIBLE_REDIS_VERSION));
    rdb_write_auxiliary(header, BYTES("skerry-ver"), BYTES(SKERRY_VERSION));
    rdb_write_auxiliary(header, BYTES("redis-bits"), BYTES("64"));
    rdb_write_auxiliary(header, BYTES("ctime"), INTEGER_BYTES(call->now_ms / 1000));
    rdb_write_auxiliary(header, BYTES("used-mem"), INTEGER_BYTES((int64_t)memory_used()));
    buffer_append(header, auxiliary);
    struct library_store *libraries = engine_library_store(dump->engine);
    libraries->save(libraries, header, dump->style);
    buffer_append(header, buffer_bytes(&hints));
    buffer_free(&hints);
}

static void try_to_begin(struct call *call, void *context)
{
    struct dump *dump = context;
    struct buffer auxiliary = {0};
    dump->has_begun =
        !snapshot_is_running(call) && dump->target->begin(dump->target, call, &auxiliary);
    if (dump->has_begun) {
        write_header(call, dump, buffer_bytes(&auxiliary));
        snapshot_begin(call, &dump->sink);
    }
    buffer_free(&auxiliary);
}

/* ---- On the caller's thread ---- */

static bool begin(struct dump *dump)
{
    while (!dump->target->is_cancelled) {
        job_run_and_wait(dump->engine, JOB_ALL_SHARDS, try_to_begin, dump);
        if (dump->has_begun)
            return true;
        monitor_enter(&dump->monitor);
        monitor_wait(&dump->monitor, clock_steady_us() + RETRY_US);
        monitor_leave(&dump->monitor);
    }
    return false;
}

/* Waits for chunks, and swaps them with the empty `taken`. Returns false once there are no more. */
static bool take_chunks(struct dump *dump, buffer_list *taken)
{
    monitor_enter(&dump->monitor);
    while (dump->chunks.count == 0 && !dump->has_finished)
        monitor_wait(&dump->monitor, NO_TIMEOUT);
    buffer_list spare = *taken;
    *taken = dump->chunks;
    dump->chunks = spare;
    monitor_leave(&dump->monitor);
    return taken->count > 0;
}

static void free_chunk(struct dump *dump, struct buffer *chunk)
{
    monitor_enter(&dump->monitor);
    dump->waiting_bytes -= chunk->capacity;
    engine_set_uncounted(dump->engine, UNCOUNTED_SNAPSHOT_OUTPUT, dump->waiting_bytes);
    if (dump->holds_writes && dump->waiting_bytes <= HOLD_WRITES_BYTES - REST_BYTES / 4) {
        dump->holds_writes = false;
        gate_open(dump->engine, GATE_SNAPSHOT_BEHIND);
    }
    monitor_leave(&dump->monitor);
    buffer_free(chunk);
}

static void cancel_if_walking(struct dump *dump)
{
    /* Once this snapshot has finished, the running one may be somebody else's. */
    monitor_enter(&dump->monitor);
    if (!dump->has_finished)
        snapshot_cancel(dump->engine);
    monitor_leave(&dump->monitor);
}

static bool pass_on(struct dump *dump, struct rdb_digest *digest, const struct buffer *bytes)
{
    rdb_digest_add(digest, buffer_bytes(bytes));
    if (!dump->target->is_cancelled && dump->target->write(dump->target, buffer_bytes(bytes)))
        return true;
    cancel_if_walking(dump);
    return false;
}

static bool pass_all_on(struct dump *dump)
{
    struct rdb_digest *digest = rdb_digest_create(dump->has_checksums);
    bool is_whole = pass_on(dump, digest, &dump->header);
    buffer_list taken = {0};
    for (; take_chunks(dump, &taken); taken.count = 0) {
        for (size_t i = 0; i < taken.count; i++) {
            is_whole = is_whole && pass_on(dump, digest, &taken.items[i]);
            free_chunk(dump, &taken.items[i]);
        }
    }
    VECTOR_FREE(&taken);

    struct buffer trailer = {0};
    rdb_digest_finish(digest, &trailer);
    is_whole = is_whole && dump->target->write(dump->target, buffer_bytes(&trailer));
    buffer_free(&trailer);
    rdb_digest_destroy(digest);
    return is_whole;
}

bool dump_stream(struct engine *engine, struct dump_target *target)
{
    struct dump dump = {engine, target, {encode, queue_chunk, is_full, finish}};
    monitor_init(&dump.monitor);
    bool is_whole = begin(&dump) && pass_all_on(&dump);
    monitor_destroy(&dump.monitor);
    VECTOR_FREE(&dump.chunks);
    buffer_free(&dump.header);
    return is_whole;
}
