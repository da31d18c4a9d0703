/* The AOF's folder: opening it, and replacing its files by a rewrite. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

#include "files.h"
#include "internal.h"

void aof_init(struct aof *aof, const struct settings *settings)
{
    *aof = (struct aof){.claim = -1, .folder = -1};
    const char *name = setting_text_copy(&settings->aof_name, &aof->name);
    setting_text_copy(&settings->aof_folder_name, &aof->folder_name);
    buffer_printf(&aof->manifest_name, "%s.manifest", name);
    buffer_printf(&aof->draft_name, "temp-%s.manifest", name);
}

static void close_folder(struct aof *aof)
{
    file_close(&aof->claim);
    file_close(&aof->folder);
    manifest_free(&aof->manifest);
}

void aof_free(struct aof *aof)
{
    close_folder(aof);
    buffer_free(&aof->name);
    buffer_free(&aof->folder_name);
    buffer_free(&aof->manifest_name);
    buffer_free(&aof->draft_name);
}

/* ---- Opening ---- */

static bool read_manifest(struct aof *aof, struct buffer *error)
{
    const char *name = buffer_text(&aof->manifest_name);
    struct buffer text = {0}, reason = {0};
    int fd = openat(aof->folder, name, O_RDONLY | O_CLOEXEC);
    ssize_t size =
        fd < 0 ? -1 : read(fd, buffer_reserve(&text, MANIFEST_MAX_BYTES), MANIFEST_MAX_BYTES);
    bool is_read = size >= 0 && size < MANIFEST_MAX_BYTES;
    if (is_read)
        is_read = manifest_parse(&aof->manifest, (struct bytes){text.data, (size_t)size}, &reason);
    else
        buffer_printf(&reason, "at offset 0: %s", strerror(size < 0 ? errno : EFBIG));
    if (!is_read)
        buffer_printf(error, "cannot load %s/%s %s. Correct it or restore it from a backup",
                      buffer_text(&aof->folder_name), name, buffer_text(&reason));
    file_close(&fd);
    buffer_free(&text);
    buffer_free(&reason);
    return is_read;
}

/* A first rewrite that was interrupted leaves parts too, but with the manifest's draft. */
static bool has_parts_without_manifest(struct aof *aof)
{
    if (file_exists(aof->folder, buffer_text(&aof->draft_name)))
        return false;
    DIR *listing = fdopendir(folder_open(aof->folder, ".", false));
    bool has_parts = false;
    for (struct dirent *file; listing && !has_parts && (file = readdir(listing));)
        has_parts = strncmp(file->d_name, buffer_text(&aof->name), aof->name.size) == 0 &&
                    (strstr(file->d_name + aof->name.size, ".base.") ||
                     strstr(file->d_name + aof->name.size, ".incr."));
    if (listing)
        closedir(listing);
    return has_parts;
}

static bool open_folder(struct aof *aof, struct buffer *error)
{
    const char *folder_name = buffer_text(&aof->folder_name);
    struct buffer path = {0};
    buffer_printf(&path, "%s/%s", folder_name, buffer_text(&aof->name));
    aof->claim = folder_claim(buffer_text(&path));
    int failure = errno;
    buffer_free(&path);
    if (aof->claim < 0)
        return FAILURE(error, "cannot use the AOF in %s: %s", folder_name,
                       claim_error_text(failure));

    aof->folder = folder_open(aof->claim, folder_name, false);
    if (aof->folder < 0)
        return errno == ENOENT ||
               FAILURE(error, "cannot open %s: %s", folder_name, strerror(errno));
    if (file_exists(aof->folder, buffer_text(&aof->manifest_name)))
        return read_manifest(aof, error);
    return !has_parts_without_manifest(aof) ||
           FAILURE(error, "%s has parts of an AOF but no %s. Restore it, or move the parts away",
                   folder_name, buffer_text(&aof->manifest_name));
}

bool aof_open(struct aof *aof, struct buffer *error)
{
    if (aof->claim >= 0 || open_folder(aof, error))
        return true;
    close_folder(aof);
    return false;
}

static void note_sizes(struct persistence *persistence, uint64_t earlier_bytes)
{
    monitor_enter(&persistence->monitor);
    const struct increment *increment = persistence->aof.increment;
    persistence->aof_earlier_bytes = earlier_bytes;
    persistence->aof_base_bytes = earlier_bytes + (increment ? increment->size : 0);
    monitor_leave(&persistence->monitor);
    appender_note_commit(&persistence->appender, increment != NULL);
}

static void cut_journal(struct call *call, void *appender)
{
    appender_cut(appender, call);
}

static bool sync_folder(struct aof *aof, struct buffer *error)
{
    return folder_sync(aof->folder) ||
           FAILURE(error, "cannot sync %s: %s", buffer_text(&aof->folder_name), strerror(errno));
}

bool aof_resume(struct persistence *persistence, struct buffer *error)
{
    struct aof *aof = &persistence->aof;
    size_t count = aof->manifest.parts.count;
    if (count == 0 || aof->manifest.parts.items[count - 1].type != AOF_INCREMENT)
        return aof_rewrite(persistence, error);

    /* The last server may have been killed between renaming the manifest and syncing that. */
    if (!sync_folder(aof, error))
        return false;
    const char *name = aof->manifest.parts.items[count - 1].name;
    uint64_t size;
    int fd = file_reopen(aof->folder, name, &size);
    if (fd < 0)
        return FAILURE(error, "cannot append to %s: %s", name, strerror(errno));
    aof->increment = appender_add(&persistence->appender, fd, size);
    job_run_and_wait(persistence->engine, JOB_ALL_SHARDS, cut_journal, &persistence->appender);
    if (!appender_bind(&persistence->appender, aof->increment))
        return FAILURE(error, "cannot sync %s: %s", name, strerror(errno));

    uint64_t earlier_bytes = 0;
    for (size_t i = 0; i + 1 < count; i++)
        earlier_bytes += file_size(aof->folder, aof->manifest.parts.items[i].name);
    note_sizes(persistence, earlier_bytes);
    return true;
}

void aof_stop(struct persistence *persistence)
{
    struct aof *aof = &persistence->aof;
    /* The file stays open for its last sync, but misses the writes that come meanwhile. */
    appender_note_commit(&persistence->appender, false);
    if (aof->increment)
        appender_drop(&persistence->appender, aof->increment);
    aof->increment = NULL;
    note_sizes(persistence, 0);
    close_folder(aof);
}

/* ---- Rewriting. Until the manifest is renamed, only the old files count. ---- */

static bool write_draft(struct aof *aof, const struct manifest *manifest, struct buffer *error)
{
    if (aof->folder < 0)
        aof->folder = folder_open(aof->claim, buffer_text(&aof->folder_name), true);
    if (aof->folder < 0)
        return FAILURE(error, "cannot create %s: %s", buffer_text(&aof->folder_name),
                       strerror(errno));

    struct buffer text = {0};
    manifest_format(manifest, &text);
    const char *name = buffer_text(&aof->draft_name);
    int fd = file_create(aof->folder, name);
    bool is_written = (fd >= 0 && file_write_at(fd, 0, buffer_bytes(&text)) && file_sync(fd) &&
                       folder_sync(aof->folder)) ||
                      FAILURE(error, "cannot write %s: %s", name, strerror(errno));
    file_close(&fd);
    buffer_free(&text);
    return is_written;
}

static bool write_parts(struct persistence *persistence, const struct manifest *manifest,
                        uint64_t *base_bytes, struct buffer *error)
{
    struct aof *aof = &persistence->aof;
    const struct aof_part *base = &manifest->parts.items[0];
    const struct aof_part *increment = manifest->parts.count > 1 ? base + 1 : NULL;
    if (increment) {
        int fd = file_create(aof->folder, increment->name);
        if (fd < 0)
            return FAILURE(error, "cannot create %s: %s", increment->name, strerror(errno));
        aof->next_increment = appender_add(&persistence->appender, fd, 0);
    }
    if (!save_to_file(persistence, TASK_REWRITE, aof->folder, base->name, base_bytes, error))
        return false;
    if (!sync_folder(aof, error))
        return false;
    return !increment || appender_bind(&persistence->appender, aof->next_increment) ||
           FAILURE(error, "cannot write %s: %s", increment->name, strerror(errno));
}

static void remove_parts(const struct aof *aof, const struct manifest *manifest)
{
    for (size_t i = 0; i < manifest->parts.count; i++)
        file_remove(aof->folder, manifest->parts.items[i].name);
}

static void abandon(struct persistence *persistence, const struct manifest *manifest)
{
    struct aof *aof = &persistence->aof;
    if (aof->next_increment)
        appender_drop(&persistence->appender, aof->next_increment);
    remove_parts(aof, manifest);
    /* Parts with neither a manifest nor its draft would look like a damaged AOF. */
    if (aof->folder >= 0 && folder_sync(aof->folder))
        file_remove(aof->folder, buffer_text(&aof->draft_name));
}

/* If the folder cannot be synced, a power cut may bring either manifest back. Then both sets of
 * files stay, and nothing more is acknowledged until another rewrite has succeeded. */
static bool adopt(struct persistence *persistence, struct manifest *manifest, struct buffer *error)
{
    struct aof *aof = &persistence->aof;
    int failure = folder_sync(aof->folder) ? 0 : errno;
    if (failure && aof->next_increment)
        appender_distrust(&persistence->appender, aof->next_increment, failure);
    if (aof->increment)
        appender_drop(&persistence->appender, aof->increment);
    aof->increment = aof->next_increment;
    if (!failure)
        remove_parts(aof, &aof->manifest);

    struct manifest old = aof->manifest;
    aof->manifest = *manifest;
    *manifest = old;
    return !failure ||
           FAILURE(error, "cannot sync %s: %s", buffer_text(&aof->folder_name), strerror(failure));
}

bool aof_rewrite(struct persistence *persistence, struct buffer *error)
{
    struct aof *aof = &persistence->aof;
    if (!aof_open(aof, error))
        return false;
    struct manifest manifest = {0};
    const char *name = buffer_text(&aof->name);
    *VECTOR_PUSH(&manifest.parts) = manifest_next_part(&aof->manifest, name, AOF_BASE);
    if (persistence->settings->append_only || aof->increment)
        *VECTOR_PUSH(&manifest.parts) = manifest_next_part(&aof->manifest, name, AOF_INCREMENT);

    uint64_t base_bytes = 0;
    bool is_done = write_draft(aof, &manifest, error) &&
                   write_parts(persistence, &manifest, &base_bytes, error) &&
                   (file_rename(aof->folder, buffer_text(&aof->draft_name),
                                buffer_text(&aof->manifest_name)) ||
                    FAILURE(error, "cannot replace %s: %s", buffer_text(&aof->manifest_name),
                            strerror(errno)));
    if (is_done) {
        is_done = adopt(persistence, &manifest, error);
        note_sizes(persistence, base_bytes);
    } else {
        abandon(persistence, &manifest);
    }
    aof->next_increment = NULL;
    manifest_free(&manifest);
    if (!aof->increment)
        close_folder(aof);
    return is_done;
}
