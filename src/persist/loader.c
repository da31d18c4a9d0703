#include "skerry/persist/loader.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

#include "skerry/base/keyhash.h"
#include "skerry/base/monitor.h"
#include "skerry/base/number.h"
#include "skerry/base/words.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/job.h"
#include "skerry/engine/snapshot.h"
#include "skerry/rdb/decoder.h"
#include "skerry/rdb/splitter.h"

enum {
    /* Records for one job: few enough that INFO is answered promptly in between. */
    CONSIGNMENT_RECORDS = 1024,
    MAX_BYTES_IN_FLIGHT = 16 * 1024 * 1024,
    PREFETCHED_RECORDS = 64,
};

struct consigned_record {
    struct rdb_record record;
    uint64_t hash; /* of its name */
};

/* Some records of one shard, from one block of the source. */
struct consignment {
    struct job job;
    struct loader *loader;
    struct blob *block;
    size_t bytes;
    VECTOR(struct consigned_record) records;
};

struct loader {
    struct rdb_load *load;
    struct source *source;
    struct consignment *filling[MAX_WORKERS];

    struct monitor monitor; /* guards the rest, and the load's results */
    size_t bytes_in_flight;
    bool has_failed;
    struct rdb_error error;
};

static void fail(struct loader *loader, const struct rdb_error *error)
{
    monitor_enter(&loader->monitor);
    if (!loader->has_failed || error->offset < loader->error.offset)
        loader->error = *error;
    loader->has_failed = true;
    monitor_leave(&loader->monitor);
}

/* ---- On the workers ---- */

static enum rdb_outcome store_record(struct call *call, struct loader *loader,
                                     struct rdb_decoder *decoder, const struct rdb_record *record)
{
    struct key key;
    struct rdb_error error;
    call->database = record->database;
    call_open_for_write(call, rdb_decode_name(decoder, record), TYPE_ANY, &key);
    enum rdb_outcome outcome = rdb_decode(decoder, record, &key, &error);
    if (outcome == RDB_STORED) {
        key.is_new = false; /* it has an age, and is no news to subscribers */
        call_changed(call, &key, EVENT_GENERIC, NULL);
    } else if (outcome == RDB_INVALID) {
        fail(loader, &error);
    }
    return outcome;
}

static void store_consignment(struct call *call, struct job *job)
{
    struct consignment *consignment = CONTAINER_OF(job, struct consignment, job);
    struct loader *loader = consignment->loader;
    struct rdb_decoder decoder = {call->settings, call->now_ms,
                                  loader->load->keeps_expired ? INT64_MIN : call->now_ms};
    const struct consigned_record *records = consignment->records.items;
    size_t count = consignment->records.count, outcomes[RDB_INVALID + 1] = {0};
    for (size_t i = 0; i < count; i++) {
        for (size_t j = i; i % PREFETCHED_RECORDS == 0 && j < MIN(count, i + PREFETCHED_RECORDS);
             j++)
            job_prefetch(call, records[j].record.database, records[j].hash);
        outcomes[store_record(call, loader, &decoder, &records[i].record)]++;
    }
    rdb_decoder_free(&decoder);

    size_t bytes = consignment->bytes;
    blob_release(consignment->block);
    VECTOR_FREE(&consignment->records);
    memory_free(consignment, sizeof *consignment);

    monitor_enter(&loader->monitor);
    loader->load->keys_loaded += outcomes[RDB_STORED];
    loader->load->keys_expired += outcomes[RDB_EXPIRED];
    loader->bytes_in_flight -= bytes;
    monitor_wake_all(&loader->monitor);
    monitor_leave(&loader->monitor);
}

bool loader_install_libraries(struct call *call, const struct rdb_load *load, struct buffer *error)
{
    struct library_store *store = engine_library_store(call->engine);
    struct buffer reason = {0};
    bool is_installed = store->replace(store, call, load->libraries.items, load->libraries.count,
                                       load->keeps_libraries, &reason);
    if (!is_installed) {
        buffer_printf(error, "a function library does not load: ");
        words_append_quoted(error, buffer_bytes(&reason));
    }
    buffer_free(&reason);
    return is_installed;
}

static void install_libraries(struct call *call, void *context)
{
    struct loader *loader = context;
    struct buffer reason = {0};
    if (!loader_install_libraries(call, loader->load, &reason)) {
        struct rdb_error error = {loader->source->offset};
        snprintf(error.reason, sizeof error.reason, "%s", buffer_text(&reason));
        fail(loader, &error);
    }
    buffer_free(&reason);
}

/* ---- On the caller's thread ---- */

static void send_consignment(struct loader *loader, unsigned shard)
{
    struct consignment *consignment = loader->filling[shard];
    if (!consignment)
        return;
    loader->filling[shard] = NULL;
    monitor_enter(&loader->monitor);
    loader->bytes_in_flight += consignment->bytes;
    monitor_leave(&loader->monitor);
    job_post(loader->load->engine, &consignment->job);
}

static void consign(void *context, const struct rdb_record *record, struct bytes name)
{
    struct loader *loader = context;
    if (record->database >= loader->load->settings->databases) {
        struct rdb_error error = {record->offset};
        snprintf(error.reason, sizeof error.reason,
                 "it has a key in database %" PRIu32 ", which the setting 'databases' leaves out",
                 record->database);
        fail(loader, &error);
        return;
    }
    uint64_t hash = keyhash(name);
    unsigned shard = engine_shard_of_key(loader->load->engine, name, hash);
    struct consignment *consignment = loader->filling[shard];
    if (!consignment) {
        consignment = loader->filling[shard] = memory_alloc(sizeof *consignment);
        *consignment = (struct consignment){
            {store_consignment, (int)shard}, loader, blob_retain(loader->source->block)};
    }
    *VECTOR_PUSH(&consignment->records) = (struct consigned_record){*record, hash};
    if (loader->load->is_staged)
        consignment->records.items[consignment->records.count - 1].record.database =
            engine_staging_database(loader->load->engine, record->database);
    consignment->bytes += record->body.size;
    if (consignment->records.count == CONSIGNMENT_RECORDS)
        send_consignment(loader, shard);
}

static void keep_library(void *context, struct bytes source)
{
    struct loader *loader = context;
    *VECTOR_PUSH(&loader->load->libraries) = blob_copy_of(source);
}

static void note_auxiliary(void *context, struct bytes name, struct bytes value)
{
    struct rdb_load *load = ((struct loader *)context)->load;
    int64_t number;
    if (bytes_is(name, "repl-stream-db") && number_parse_integer(value, &number) && number >= 0 &&
        number < load->settings->databases)
        load->stream_database = number;
}

/* Returns false if a record has failed. */
static bool wait_for_workers(struct loader *loader, size_t bytes_in_flight)
{
    monitor_enter(&loader->monitor);
    while (loader->bytes_in_flight > bytes_in_flight)
        monitor_wait(&loader->monitor, NO_TIMEOUT);
    bool is_sound = !loader->has_failed;
    monitor_leave(&loader->monitor);
    return is_sound;
}

static void split_all(struct loader *loader, struct rdb_splitter *splitter)
{
    struct source *source = loader->source;
    do {
        size_t used;
        struct rdb_error error;
        enum rdb_progress progress =
            rdb_split(splitter, source_unused(source), source->has_ended, &used, &error);
        source_use(source, used);
        for (unsigned shard = 0; shard < engine_shard_count(loader->load->engine); shard++)
            send_consignment(loader, shard);

        if (progress == RDB_NEEDS_MORE && !source_read_more(source)) {
            progress = RDB_FAILED;
            error.offset = source->offset + source_unused(source).size;
            snprintf(error.reason, sizeof error.reason, "%s", strerror(errno));
        }
        if (progress == RDB_FAILED)
            fail(loader, &error);
        if (progress != RDB_NEEDS_MORE)
            return;
    } while (wait_for_workers(loader, MAX_BYTES_IN_FLIGHT));
}

void loader_free_libraries(struct rdb_load *load)
{
    for (size_t i = 0; i < load->libraries.count; i++)
        blob_release(load->libraries.items[i]);
    VECTOR_FREE(&load->libraries);
}

bool loader_read_rdb(struct rdb_load *load, struct source *source, struct buffer *error)
{
    struct loader loader = {load, source};
    monitor_init(&loader.monitor);
    struct rdb_splitter *splitter = rdb_splitter_create(
        (struct rdb_visitor){&loader, .record = consign, .auxiliary = note_auxiliary,
                             .function = keep_library},
        load->settings->rdb_checksum);
    split_all(&loader, splitter);
    rdb_splitter_destroy(splitter);

    if (wait_for_workers(&loader, 0) && !load->is_staged)
        job_run_and_wait(load->engine, JOB_ALL_SHARDS, install_libraries, &loader);
    if (!load->is_staged)
        loader_free_libraries(load);

    bool is_sound = !loader.has_failed;
    monitor_destroy(&loader.monitor);
    return is_sound ||
           FAILURE(error, "at offset %" PRIu64 ": %s", loader.error.offset, loader.error.reason);
}
