/* Stands between a server and libc's file calls, to make them fail and to note what is synced. */
#include "shim.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { NODES_MAX = 512, POLL_US = 500, PATIENT_POLLS = 20 };

/* A file or a folder, as of its last sync. */
struct node {
    uint64_t inode, size;
    bool has_failed; /* the kernel has dropped its dirty pages, so no later sync adds to it */
    struct listing {
        int count;
        struct {
            char name[DISK_PATH_MAX / 2];
            uint64_t inode;
            bool is_folder;
        } items[IMAGE_FILES_MAX];
    } listing;
};

static struct disk *disk;
static int links_folder;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER; /* guards the nodes and the images */
static struct node nodes[NODES_MAX];
static int node_count;

static void require(bool condition, const char *what)
{
    if (condition)
        return;
    fprintf(stderr, "The disk shim cannot %s\n", what);
    abort();
}

__attribute__((constructor)) static void attach(void)
{
    const char *folder = getenv(SHIM_VARIABLE);
    require(folder, "find its folder");
    links_folder = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    int fd = openat(links_folder, SHIM_FILE, O_RDWR | O_CLOEXEC);
    disk = mmap(NULL, sizeof *disk, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    require(disk != MAP_FAILED, "map its state");
    close(fd);
}

/* ---- What is durable ---- */

static struct node *node_of(uint64_t inode)
{
    for (int i = 0; i < node_count; i++)
        if (nodes[i].inode == inode)
            return &nodes[i];
    require(node_count < NODES_MAX, "follow so many files");
    nodes[node_count].inode = inode;
    return &nodes[node_count++];
}

/* The link keeps the contents after a removal, and the inode's number from being used again. */
static void keep(int folder, const char *name, uint64_t inode)
{
    char link[32];
    snprintf(link, sizeof link, "%" PRIu64, inode);
    linkat(folder, name, links_folder, link, 0);
}

static struct listing list_folder(int parent, const char *name)
{
    struct listing listing = {0};
    DIR *folder = fdopendir(openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    require(folder, "list a folder");
    for (struct dirent *entry; (entry = readdir(folder));) {
        struct stat status;
        if (entry->d_name[0] == '.' || fstatat(dirfd(folder), entry->d_name, &status, 0) != 0)
            continue;
        require(listing.count < IMAGE_FILES_MAX && strlen(entry->d_name) < DISK_PATH_MAX / 2,
                "hold a listing");
        memcpy(listing.items[listing.count].name, entry->d_name, strlen(entry->d_name));
        listing.items[listing.count].is_folder = S_ISDIR(status.st_mode);
        listing.items[listing.count++].inode = status.st_ino;
        keep(dirfd(folder), entry->d_name, status.st_ino);
    }
    closedir(folder);
    return listing;
}

static void add_folder(struct image *image, const char *path, uint64_t inode, bool is_current)
{
    struct listing listing = is_current ? list_folder(AT_FDCWD, path) : node_of(inode)->listing;
    for (int i = 0; i < listing.count; i++) {
        struct image_file file = {.inode = listing.items[i].inode};
        int size = snprintf(file.path, sizeof file.path, "%s/%s", path, listing.items[i].name);
        require(size < DISK_PATH_MAX && image->file_count < IMAGE_FILES_MAX, "hold an image");
        file.size = node_of(file.inode)->size;
        if (listing.items[i].is_folder)
            add_folder(image, file.path, file.inode, is_current);
        else
            image->files[image->file_count++] = file;
    }
}

static void take_images(void)
{
    /* Lets a write come between any two steps, unless it has to wait for this one. */
    int64_t before = disk->acknowledged;
    for (int i = 0; i < PATIENT_POLLS && disk->acknowledged < before + 2; i++)
        usleep(POLL_US);

    struct stat root;
    require(stat(".", &root) == 0 && disk->image_count + 2 <= IMAGES_MAX, "take an image");
    pthread_mutex_lock(&mutex);
    for (int i = 0; i < 2; i++) {
        struct image *image = &disk->images[disk->image_count + i];
        *image = (struct image){.acknowledged = disk->acknowledged};
        add_folder(image, ".", root.st_ino, i == 1);
    }
    disk->image_count += 2;
    disk->steps_to_record--;
    pthread_mutex_unlock(&mutex);
}

/* Nothing needs to reach the real disk. */
static void note_sync(int fd, const char *path, bool has_failed)
{
    struct stat status;
    require(fstat(fd, &status) == 0, "examine a file");
    pthread_mutex_lock(&mutex);
    struct node *node = node_of(status.st_ino);
    if (!S_ISDIR(status.st_mode)) {
        keep(AT_FDCWD, path, status.st_ino);
        node->has_failed |= has_failed;
        if (!node->has_failed)
            node->size = (uint64_t)status.st_size;
    } else if (!has_failed) {
        node->listing = list_folder(fd, ".");
    }
    pthread_mutex_unlock(&mutex);
}

/* ---- Faults ---- */

static bool is_step(void)
{
    char name[16] = "";
    prctl(PR_GET_NAME, name);
    return strstr(name, "persist-task") != NULL;
}

static const char *path_of(int fd, char path[PATH_MAX])
{
    char link[32];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    ssize_t size = readlink(link, path, PATH_MAX - 1);
    path[size < 0 ? 0 : size] = '\0';
    return path;
}

/* Returns an errno, FAULT_SHORT, or 0 to let the call through. */
static int judge(enum disk_call call, const char *path)
{
    if (!disk) /* another library's constructor is calling */
        return 0;
    if (disk->steps_to_record > 0 && is_step())
        take_images();
    for (struct fault *fault = disk->faults; fault < disk->faults + FAULTS_MAX; fault++) {
        if (!(fault->calls & call) || !strstr(path, fault->path_part) ||
            (fault->only_step && (!is_step() || ++fault->steps != fault->only_step)))
            continue;
        fault->hits++;
        if (fault->effect != FAULT_HANG)
            return fault->effect;
        while (fault->calls)
            usleep(POLL_US);
        break;
    }
    return 0;
}

static int fail_with(int error)
{
    errno = error;
    return -1;
}

static int sync_with_faults(enum disk_call call, int fd)
{
    char path[PATH_MAX];
    int error = judge(call, path_of(fd, path));
    if (disk->tracks_syncs)
        note_sync(fd, path, error != 0);
    return error ? fail_with(error) : 0;
}

/* ---- libc's functions, whose headers give the parameters reserved names ---- */

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name)
ssize_t pread(int fd, void *into, size_t size, off_t offset)
{
    char path[PATH_MAX];
    int error = judge(DISK_READ, path_of(fd, path));
    return error ? fail_with(error) : syscall(SYS_pread64, fd, into, size, offset);
}

ssize_t pwrite(int fd, const void *bytes, size_t size, off_t offset)
{
    char path[PATH_MAX];
    int effect = judge(DISK_WRITE, path_of(fd, path));
    /* A disk that fills up takes part of the last write. */
    ssize_t written = syscall(SYS_pwrite64, fd, bytes, effect ? (size + 1) / 2 : size, offset);
    return effect > 0 ? fail_with(effect) : written;
}

int fdatasync(int fd)
{
    return sync_with_faults(DISK_SYNC_FILE, fd);
}

int fsync(int fd)
{
    return sync_with_faults(DISK_SYNC_FOLDER, fd);
}

int renameat(int from_folder, const char *from, int to_folder, const char *to)
{
    int error = judge(DISK_RENAME, to);
    return error ? fail_with(error)
                 : (int)syscall(SYS_renameat2, from_folder, from, to_folder, to, 0);
}

int unlinkat(int folder, const char *name, int flags)
{
    int error = judge(DISK_REMOVE, name);
    return error ? fail_with(error) : (int)syscall(SYS_unlinkat, folder, name, flags);
}
// NOLINTEND(readability-inconsistent-declaration-parameter-name)
