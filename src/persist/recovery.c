/* Chooses the files to load, and loads them. */

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "files.h"
#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/gates.h"
#include "skerry/rdb/splitter.h"

enum { LOG_INTERVAL_US = 2 * 1000 * 1000, BLOCK_BYTES = 64 * 1024 };

struct input_file {
    struct source source;
    struct persistence *persistence;
    int folder, fd;
    const char *name;
    uint64_t size;
    uint64_t read_size, readable_size; /* reading stops before a tail of zeros */
    int64_t next_log_us;
};

/* ---- Reading a file ---- */

static bool report_progress(struct input_file *file, size_t more_bytes)
{
    struct persistence *persistence = file->persistence;
    monitor_enter(&persistence->monitor);
    uint64_t loaded = persistence->loaded_bytes += more_bytes;
    uint64_t total = MAX(persistence->loading_total_bytes, loaded);
    monitor_leave(&persistence->monitor);

    if (total > 0 && clock_steady_us() >= file->next_log_us) {
        log_line(LOG_NOTICE, "Loading %s: %" PRIu64 "%% done", file->name, loaded * 100 / total);
        file->next_log_us += LOG_INTERVAL_US;
    }
    const struct load_observer *observer = &persistence->observer;
    return !observer->progress || observer->progress(observer->context, loaded, total);
}

static ssize_t read_file(struct source *source, char *into, size_t room)
{
    struct input_file *file = CONTAINER_OF(source, struct input_file, source);
    size_t wanted = MIN(room, file->readable_size - file->read_size);
    ssize_t size = pread(file->fd, into, wanted, (off_t)file->read_size);
    if (size < 0)
        return size;
    file->read_size += (size_t)size;
    errno = ECANCELED;
    return report_progress(file, (size_t)size) ? size : -1;
}

/* A power cut can leave a file longer than the data that reached the disk. Leaves the zeros at its
 * end out of what is read. */
static bool drop_zero_tail(struct input_file *file)
{
    char block[BLOCK_BYTES];
    for (size_t kept = 0; kept == 0 && file->readable_size > file->source.offset;) {
        size_t size = MIN(sizeof block, file->readable_size - file->source.offset);
        file->readable_size -= size;
        if (pread(file->fd, block, size, (off_t)file->readable_size) < 0)
            return false;
        for (kept = size; kept > 0 && block[kept - 1] == '\0';)
            kept--;
        file->readable_size += kept;
    }
    source_free(&file->source);
    file->source.has_ended = false;
    file->read_size = file->source.offset;
    return true;
}

static bool load_rdb(struct input_file *file, bool keeps_expired, struct buffer *reason)
{
    struct persistence *persistence = file->persistence;
    struct rdb_load load = {persistence->engine, persistence->settings, keeps_expired};
    load.keeps_libraries = persistence->is_serving && !persistence->reload.flushes;
    bool is_loaded = loader_read_rdb(&load, &file->source, reason);
    monitor_enter(&persistence->monitor);
    persistence->keys_loaded = load.keys_loaded;
    persistence->keys_expired = load.keys_expired;
    monitor_leave(&persistence->monitor);
    return is_loaded;
}

/* ---- A torn tail ---- */

static bool copy_tail(const struct input_file *file, uint64_t from, int copy)
{
    char block[BLOCK_BYTES];
    for (uint64_t at = from; at < file->size;) {
        ssize_t size = pread(file->fd, block, sizeof block, (off_t)at);
        if (size <= 0 || !file_write_at(copy, at - from, (struct bytes){block, (size_t)size}))
            return false;
        at += (size_t)size;
    }
    return file_sync(copy) && folder_sync(file->folder);
}

static bool cut_tail(const struct input_file *file, uint64_t whole_size, struct buffer *reason)
{
    char copy_name[NAME_MAX + 1];
    snprintf(copy_name, sizeof copy_name, "cut-%" PRId64 "-%s", clock_wall_ms(), file->name);
    uint64_t size;
    int copy = file_create(file->folder, copy_name), fd = -1;
    bool is_copied = copy >= 0 && copy_tail(file, whole_size, copy);
    if (!is_copied)
        file_remove(file->folder, copy_name);
    bool is_cut = is_copied && (fd = file_reopen(file->folder, file->name, &size)) >= 0 &&
                  file_truncate(fd, whole_size) && file_sync(fd);
    file_close(&copy);
    file_close(&fd);
    if (!is_cut)
        return FAILURE(reason, "at offset %" PRIu64 ": its torn tail cannot be set aside: %s",
                       whole_size, strerror(errno));
    log_line(LOG_WARNING,
             "%s ends in an incomplete write. It was truncated to its last whole command or "
             "transaction, at offset %" PRIu64 "; the %" PRIu64 " bytes cut off are kept in %s",
             file->name, whole_size, file->size - whole_size, copy_name);
    return true;
}

/* ---- Whole files ---- */

enum file_role { ROLE_DUMP, ROLE_AOF_PART, ROLE_LAST_AOF_PART };

static bool load_aof_part(struct input_file *file, enum file_role role, struct buffer *reason)
{
    struct persistence *persistence = file->persistence;
    char magic[RDB_MAGIC_BYTES];
    ssize_t magic_size = pread(file->fd, magic, sizeof magic, 0);
    /* Going by the name too keeps a base that has lost its bytes from passing as an empty one. */
    const char *suffix = strstr(file->name, ".base.rdb");
    bool is_rdb = (suffix && strcmp(suffix, ".base.rdb") == 0) ||
                  (magic_size > 0 && rdb_has_magic((struct bytes){magic, (size_t)magic_size}));
    if (is_rdb && !load_rdb(file, true, reason))
        return false;
    if (!drop_zero_tail(file))
        return FAILURE(reason, "at offset %" PRIu64 ": %s", file->readable_size, strerror(errno));

    uint64_t whole_size;
    if (!aof_replay(persistence->engine, persistence->settings, &file->source, &whole_size, reason))
        return false;
    if (whole_size == file->size)
        return true;
    if (role == ROLE_LAST_AOF_PART && persistence->settings->aof_load_truncated)
        return cut_tail(file, whole_size, reason);
    return FAILURE(reason, "at offset %" PRIu64 ": it ends in an incomplete write, and %s",
                   whole_size,
                   role == ROLE_AOF_PART ? "is not the last part" : "aof-load-truncated is off");
}

static bool load_file(struct persistence *persistence, int folder, const char *name,
                      enum file_role role, struct buffer *error)
{
    int64_t began_us = clock_steady_us();
    struct input_file file = {
        .source.read = read_file,
        .persistence = persistence,
        .folder = folder,
        .fd = openat(folder, name, O_RDONLY | O_CLOEXEC),
        .name = name,
        .next_log_us = began_us + LOG_INTERVAL_US,
    };
    if (file.fd < 0)
        return FAILURE(error, "cannot open %s: %s. Restore it from a backup", name,
                       strerror(errno));
    file.size = file.readable_size = file_size(folder, name);
    posix_fadvise(file.fd, 0, 0, POSIX_FADV_SEQUENTIAL);

    struct buffer reason = {0};
    bool is_loaded =
        role == ROLE_DUMP ? load_rdb(&file, false, &reason) : load_aof_part(&file, role, &reason);
    if (is_loaded)
        log_line(LOG_NOTICE, "Loaded %s in %.3f seconds", name,
                 (double)(clock_steady_us() - began_us) / 1e6);
    else
        buffer_printf(error,
                      "cannot load %s %s. No file was changed. Restore it from a backup, or %s",
                      name, buffer_text(&reason),
                      role == ROLE_DUMP ? "move it away to start without its data"
                                        : "keep a copy and repair it with redis-check-aof --fix");
    buffer_free(&reason);
    source_free(&file.source);
    file_close(&file.fd);
    return is_loaded;
}

static void expect_bytes(struct persistence *persistence, int folder, const char *name)
{
    uint64_t size = file_size(folder, name);
    monitor_enter(&persistence->monitor);
    persistence->loading_total_bytes += size;
    monitor_leave(&persistence->monitor);
}

static bool load_dump(struct persistence *persistence, struct buffer *error)
{
    struct buffer copy = {0};
    const char *name = setting_text_copy(&persistence->settings->dump_name, &copy);
    expect_bytes(persistence, AT_FDCWD, name);
    bool is_loaded =
        !file_exists(AT_FDCWD, name) || load_file(persistence, AT_FDCWD, name, ROLE_DUMP, error);
    buffer_free(&copy);
    return is_loaded;
}

/* The AOF wins over the dump, and its folder over the single file of Redis before 7. */
static bool load_aof_or_dump(struct persistence *persistence, struct buffer *error)
{
    struct aof *aof = &persistence->aof;
    if (!aof_open(aof, error))
        return false;
    const struct aof_part *parts = aof->manifest.parts.items;
    size_t count = aof->manifest.parts.count;
    if (count == 0) {
        const char *name = buffer_text(&aof->name);
        if (!file_exists(AT_FDCWD, name))
            return load_dump(persistence, error);
        expect_bytes(persistence, AT_FDCWD, name);
        return load_file(persistence, aof->claim, name, ROLE_LAST_AOF_PART, error);
    }
    for (size_t i = 0; i < count; i++)
        expect_bytes(persistence, aof->folder, parts[i].name);
    for (size_t i = 0; i < count; i++)
        if (!load_file(persistence, aof->folder, parts[i].name,
                       i + 1 == count ? ROLE_LAST_AOF_PART : ROLE_AOF_PART, error))
            return false;
    return true;
}

/* ---- Loading as a whole ---- */

static void hold_expiry(struct call *call, void *is_held)
{
    engine_hold_changes(call, HOLD_LOADING, *(bool *)is_held);
}

void recovery_set_loading(struct persistence *persistence, bool is_loading)
{
    monitor_enter(&persistence->monitor);
    persistence->is_loading = is_loading;
    persistence->loading_began_seconds = clock_wall_ms() / 1000;
    persistence->loaded_bytes = persistence->loading_total_bytes = 0;
    if (is_loading)
        gate_close(persistence->engine, GATE_LOADING,
                   "LOADING Redis is loading the dataset in memory");
    else
        gate_open(persistence->engine, GATE_LOADING);
    monitor_leave(&persistence->monitor);
}

/* A key that is past its deadline now may get a later one further on in the AOF. And once expiry
 * runs again, the AOF must be there to record it. */
static bool load(struct persistence *persistence, bool from_aof, struct buffer *error)
{
    job_run_and_wait(persistence->engine, JOB_ALL_SHARDS, hold_expiry, &(bool){true});
    bool is_loaded =
        from_aof ? load_aof_or_dump(persistence, error) : load_dump(persistence, error);
    if (is_loaded && from_aof && persistence->settings->append_only)
        is_loaded = aof_resume(persistence, error);
    job_run_and_wait(persistence->engine, JOB_ALL_SHARDS, hold_expiry, &(bool){false});

    monitor_enter(&persistence->monitor);
    persistence->changes_at_save = engine_count_changes(persistence->engine);
    monitor_leave(&persistence->monitor);
    return is_loaded;
}

static int64_t modified_ns(int folder, const char *name)
{
    struct stat status;
    if (fstatat(folder, name, &status, 0) != 0)
        return 0;
    return status.st_mtim.tv_sec * 1000000000 + status.st_mtim.tv_nsec;
}

static void warn_of_newer_aof(struct persistence *persistence)
{
    struct aof *aof = &persistence->aof;
    struct buffer ignored = {0}, copy = {0};
    int64_t aof_ns = modified_ns(AT_FDCWD, buffer_text(&aof->name));
    if (aof_open(aof, &ignored)) {
        for (size_t i = 0; i < aof->manifest.parts.count; i++) {
            int64_t part_ns = modified_ns(aof->folder, aof->manifest.parts.items[i].name);
            aof_ns = MAX(aof_ns, part_ns);
        }
    }
    aof_stop(persistence);

    const char *dump_name = setting_text_copy(&persistence->settings->dump_name, &copy);
    if (aof_ns > modified_ns(AT_FDCWD, dump_name))
        log_line(LOG_WARNING,
                 "WARNING: appendonly is no, so the AOF here is NOT loaded, although it is newer "
                 "than %s. To get its data, stop the server and start it with appendonly yes",
                 dump_name);
    buffer_free(&ignored);
    buffer_free(&copy);
}

bool recover_at_start(struct persistence *persistence, struct buffer *error)
{
    const struct settings *settings = persistence->settings;
    if (has_save_rules(settings) && !save_claim_dump(persistence, error))
        return false;
    bool from_aof = settings->append_only;
    if (!from_aof)
        warn_of_newer_aof(persistence);
    return load(persistence, from_aof, error);
}

static void flush_all(struct call *call, void *context)
{
    (void)context;
    for (unsigned number = 0; number < call->settings->databases; number++)
        call_flush_database(call, number, true);
}

bool recover_again(struct persistence *persistence, struct reload reload, struct buffer *error)
{
    recovery_set_loading(persistence, true);
    jobs_wait_for_planned(persistence->engine);
    bool is_done = !reload.saves || save_dump(persistence, error);
    if (is_done) {
        if (reload.from_aof)
            aof_stop(persistence);
        if (reload.flushes)
            job_run_and_wait(persistence->engine, JOB_ALL_SHARDS, flush_all, NULL);
        is_done = load(persistence, reload.from_aof, error);
        if (!persistence->aof.increment)
            aof_stop(persistence);
    }
    recovery_set_loading(persistence, false);
    return is_done;
}
