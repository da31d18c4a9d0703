#include "persistence/disk.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static struct disk *disk;
static const char *folder;
static size_t fault_count;

static void preload(void)
{
    /* AddressSanitizer would insist on being loaded first. */
    struct buffer options = {0};
    buffer_printf(&options, "%s:verify_asan_link_order=0", getenv("ASAN_OPTIONS") ?: "");
    setenv("ASAN_OPTIONS", buffer_text(&options), true);
    setenv("LD_PRELOAD", SKERRY_BUILD_ROOT "/tests/libdisk-shim.so", true);
    setenv(SHIM_VARIABLE, folder, true);
    buffer_free(&options);
}

struct disk *disk_attach(struct site *site)
{
    if (disk)
        munmap(disk, sizeof *disk);
    folder = scratch_folder();
    fault_count = 0;
    int fd = open(scratch_path(folder, SHIM_FILE), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(fd >= 0 && ftruncate(fd, sizeof *disk) == 0, "Cannot create: %s", strerror(errno));
    disk = mmap(NULL, sizeof *disk, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    REQUIRE(disk != MAP_FAILED, "Cannot map: %s", strerror(errno));
    close(fd);
    site->options.process.before_exec = preload;
    return disk;
}

static struct fault *add_fault(unsigned calls, const char *path_part, int effect, int only_step)
{
    REQUIRE(fault_count < FAULTS_MAX, "A disk has too many faults");
    struct fault *fault = &disk->faults[fault_count++];
    snprintf(fault->path_part, sizeof fault->path_part, "%s", path_part);
    fault->effect = effect;
    fault->only_step = only_step;
    fault->calls = calls;
    return fault;
}

struct fault *disk_break(unsigned calls, const char *path_part, int effect)
{
    return add_fault(calls, path_part, effect, 0);
}

struct fault *disk_break_step(int step)
{
    return add_fault(DISK_CHANGES, "", EIO, step);
}

void disk_mend(struct fault *fault)
{
    fault->calls = 0;
}

struct site disk_restore(const struct image *image)
{
    disk->tracks_syncs = false;
    disk->steps_to_record = 0;
    for (size_t i = 0; i < fault_count; i++)
        disk_mend(&disk->faults[i]);

    struct site site = {.options.process.before_exec = preload};
    struct buffer contents = {0};
    for (const struct image_file *file = image->files; file < image->files + image->file_count;
         file++) {
        if (strstr(file->path, AOF_FOLDER))
            mkdir(site_path(&site, AOF_FOLDER), 0700);
        char link[32];
        snprintf(link, sizeof link, "%" PRIu64, file->inode);
        file_read(scratch_path(folder, link), &contents);
        file_write(site_path(&site, file->path),
                   (struct bytes){contents.data, MIN(contents.size, file->size)});
    }
    buffer_free(&contents);
    return site;
}
