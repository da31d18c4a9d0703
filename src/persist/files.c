#include "files.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

int folder_open(int parent, const char *name, bool create)
{
    if (create && mkdirat(parent, name, 0755) != 0 && errno != EEXIST)
        return -1;
    int folder = openat(parent, name, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0 || !create)
        return folder;
    int above = openat(folder, "..", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (above < 0 || !folder_sync(above))
        file_close(&folder);
    file_close(&above);
    return folder;
}

bool folder_sync(int folder)
{
    /* Some file systems cannot sync a folder, and do not need to. */
    return fsync(folder) == 0 || errno == EINVAL;
}

/* The mark is a lock on one byte of the folder, chosen by the name. A folder takes only shared
 * locks, so this takes one and then asks whether anybody else has one too. */
int folder_claim(const char *name)
{
    uint64_t hash = 0xcbf29ce484222325; /* FNV-1a, which is the same in every process */
    for (const char *at = name; *at; at++)
        hash = (hash ^ (unsigned char)*at) * 0x100000001b3;
    struct flock mark = {.l_type = F_RDLCK, .l_start = (off_t)(hash >> 2), .l_len = 1};
    struct flock rival = mark;
    rival.l_type = F_WRLCK;

    int folder = folder_open(AT_FDCWD, ".", false);
    if (folder >= 0 && fcntl(folder, F_OFD_SETLK, &mark) == 0 &&
        fcntl(folder, F_OFD_GETLK, &rival) == 0 && rival.l_type != F_UNLCK) {
        errno = EWOULDBLOCK;
        file_close(&folder);
    }
    return folder;
}

const char *claim_error_text(int error)
{
    return error == EWOULDBLOCK ? "it is in use by another server" : strerror(error);
}

/* A file that cannot be examined counts as there, so that opening it reports why. */
bool file_exists(int folder, const char *name)
{
    struct stat status;
    return fstatat(folder, name, &status, AT_SYMLINK_NOFOLLOW) == 0 || errno != ENOENT;
}

uint64_t file_size(int folder, const char *name)
{
    struct stat status;
    return fstatat(folder, name, &status, 0) == 0 ? (uint64_t)status.st_size : 0;
}

int file_create(int folder, const char *name)
{
    return openat(folder, name, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
}

int file_reopen(int folder, const char *name, uint64_t *size)
{
    int fd = openat(folder, name, O_RDWR | O_CLOEXEC);
    struct stat status = {0};
    if (fd >= 0 && fstat(fd, &status) != 0)
        file_close(&fd);
    *size = (uint64_t)status.st_size;
    return fd;
}

bool file_truncate(int fd, uint64_t size)
{
    return ftruncate(fd, (off_t)size) == 0;
}

bool file_write_at(int fd, uint64_t offset, struct bytes bytes)
{
    for (size_t done = 0; done < bytes.size;) {
        ssize_t written = pwrite(fd, bytes.data + done, bytes.size - done, (off_t)(offset + done));
        if (written > 0) {
            done += (size_t)written;
        } else if (written == 0 || errno != EINTR) {
            int failure = written == 0 ? ENOSPC : errno;
            file_truncate(fd, offset);
            errno = failure;
            return false;
        }
    }
    return true;
}

bool file_sync(int fd)
{
    return fdatasync(fd) == 0;
}

void file_begin_sync(int fd, uint64_t offset, uint64_t size)
{
    sync_file_range(fd, (off_t)offset, (off_t)size, SYNC_FILE_RANGE_WRITE);
}

bool file_rename(int folder, const char *from, const char *to)
{
    return renameat(folder, from, folder, to) == 0;
}

void file_remove(int folder, const char *name)
{
    int kept = errno;
    unlinkat(folder, name, 0);
    errno = kept;
}

void file_close(int *fd)
{
    int kept = errno;
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
    errno = kept;
}
