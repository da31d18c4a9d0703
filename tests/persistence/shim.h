/* What a test shares, through a mapped file, with the shim that it preloads into a server. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* The variable names a folder. It holds the file, and a hard link to each file that the server has
 * synced, named by its inode. */
#define SHIM_VARIABLE "SKERRY_TEST_DISK"
#define SHIM_FILE "state"

enum disk_call {
    DISK_READ = 1 << 0,
    DISK_WRITE = 1 << 1,
    DISK_SYNC_FILE = 1 << 2,
    DISK_SYNC_FOLDER = 1 << 3,
    DISK_RENAME = 1 << 4,
    DISK_REMOVE = 1 << 5,
    DISK_CHANGES = DISK_WRITE | DISK_SYNC_FILE | DISK_SYNC_FOLDER | DISK_RENAME,
};

enum {
    /* What a fault can do besides failing with an errno. */
    FAULT_SHORT = -1, /* a write takes half of its bytes */
    FAULT_HANG = -2,  /* the call waits until the fault is lifted */

    FAULTS_MAX = 8,
    IMAGES_MAX = 256,
    IMAGE_FILES_MAX = 16,
    DISK_PATH_MAX = 96,
};

struct fault {
    _Atomic unsigned calls; /* written last, and so publishes the fields below; 0 lifts the fault */
    char path_part[DISK_PATH_MAX];
    int effect;    /* with 0, it only counts the calls */
    int only_step; /* if not 0, it spares all but this one of a task's matching calls */

    _Atomic int steps, hits;
};

/* What a power cut would leave. Files only grow, so each is the start of its hard link. */
struct image {
    int64_t acknowledged;
    int file_count;
    struct image_file {
        char path[DISK_PATH_MAX];
        uint64_t inode, size;
    } files[IMAGE_FILES_MAX];
};

/* A step is a call by the thread that saves and rewrites. Before each, the shim can take two
 * images. Both lack all unsynced data; the first also lacks all unsynced changes to folders. */
struct disk {
    struct fault faults[FAULTS_MAX];
    bool tracks_syncs; /* changed only while no server runs */

    _Atomic int64_t acknowledged; /* the test's count of its writes, which images note */
    _Atomic int steps_to_record;
    _Atomic int image_count; /* the shim's; it publishes the images */
    struct image images[IMAGES_MAX];
};
