/* Snapshots into files. */

#include <errno.h>
#include <fcntl.h>

#include "files.h"
#include "internal.h"
#include "skerry/base/clock.h"
#include "skerry/engine/engine.h"
#include "skerry/rdb/writer.h"

enum { WRITEBACK_BYTES = 8 * 1024 * 1024 };

struct file_target {
    struct dump_target target;
    struct persistence *persistence;
    enum task_kind kind;
    int fd, error;
    uint64_t size, written_back;
};

static bool begin(struct dump_target *target, struct call *call, struct buffer *auxiliary)
{
    struct file_target *file = CONTAINER_OF(target, struct file_target, target);
    struct persistence *persistence = file->persistence;
    bool is_rewrite = file->kind == TASK_REWRITE;
    rdb_write_auxiliary(auxiliary, BYTES("aof-base"), is_rewrite ? BYTES("1") : BYTES("0"));
    if (is_rewrite && persistence->aof.next_increment)
        appender_cut(&persistence->appender, call);

    monitor_enter(&persistence->monitor);
    persistence->tasks[file->kind].snapshotted = persistence->tasks[file->kind].started;
    persistence->changes_at_snapshot = engine_count_changes(call->engine);
    monitor_leave(&persistence->monitor);
    condition_signal(persistence->progress);
    return true;
}

static bool write_bytes(struct dump_target *target, struct bytes bytes)
{
    struct file_target *file = CONTAINER_OF(target, struct file_target, target);
    if (!file_write_at(file->fd, file->size, bytes)) {
        file->error = errno;
        return false;
    }
    file->size += bytes.size;
    if (file->size - file->written_back >= WRITEBACK_BYTES) {
        file_begin_sync(file->fd, file->written_back, WRITEBACK_BYTES);
        file->written_back += WRITEBACK_BYTES;
    }
    return true;
}

static void set_running_dump(struct persistence *persistence, struct dump_target *target)
{
    monitor_enter(&persistence->monitor);
    persistence->running_dump = target;
    if (target)
        target->is_cancelled = persistence->is_task_cancelled;
    monitor_leave(&persistence->monitor);
}

bool save_to_file(struct persistence *persistence, enum task_kind kind, int folder,
                  const char *name, uint64_t *size, struct buffer *error)
{
    struct file_target file = {{begin, write_bytes}, persistence, kind, file_create(folder, name)};
    if (file.fd < 0)
        return FAILURE(error, "cannot create %s: %s", name, strerror(errno));

    set_running_dump(persistence, &file.target);
    if (!dump_stream(persistence->engine, &file.target))
        file.error = file.error ? file.error : ECANCELED;
    else if (!file_sync(file.fd))
        file.error = errno;
    set_running_dump(persistence, NULL);
    file_close(&file.fd);

    *size = file.size;
    if (!file.error)
        return true;
    file_remove(folder, name);
    return FAILURE(error, "cannot write %s: %s", name, strerror(file.error));
}

/* The folder and the name may have changed since the last claim. */
bool save_claim_dump(struct persistence *persistence, struct buffer *error)
{
    struct buffer name = {0};
    file_close(&persistence->dump_claim);
    persistence->dump_claim =
        folder_claim(setting_text_copy(&persistence->settings->dump_name, &name));
    if (persistence->dump_claim < 0)
        buffer_printf(error, "cannot use %s: %s", buffer_text(&name), claim_error_text(errno));
    buffer_free(&name);
    return persistence->dump_claim >= 0;
}

static bool replace_dump(struct persistence *persistence, int folder, struct buffer *error)
{
    struct buffer name = {0}, draft = {0};
    setting_text_copy(&persistence->settings->dump_name, &name);
    buffer_printf(&draft, "temp-%s", buffer_text(&name));

    uint64_t size;
    bool is_saved = save_to_file(persistence, TASK_SAVE, folder, buffer_text(&draft), &size, error);
    if (is_saved &&
        (!file_rename(folder, buffer_text(&draft), buffer_text(&name)) || !folder_sync(folder))) {
        is_saved = FAILURE(error, "cannot replace %s: %s", buffer_text(&name), strerror(errno));
        file_remove(folder, buffer_text(&draft));
    }
    buffer_free(&name);
    buffer_free(&draft);
    return is_saved;
}

bool save_dump(struct persistence *persistence, struct buffer *error)
{
    /* The claim is a descriptor of the folder. */
    bool is_saved = save_claim_dump(persistence, error) &&
                    replace_dump(persistence, persistence->dump_claim, error);
    if (!has_save_rules(persistence->settings))
        file_close(&persistence->dump_claim);
    if (!is_saved)
        return false;

    monitor_enter(&persistence->monitor);
    persistence->changes_at_save = persistence->changes_at_snapshot;
    persistence->last_save_seconds = clock_wall_ms() / 1000;
    persistence->last_save_us = clock_steady_us();
    monitor_leave(&persistence->monitor);
    return true;
}
