/* A disk that fails on request: the test's side of the shim. A test has one at a time. */
#pragma once

#include "persistence/shim.h"
#include "persistence/site.h"

/* Servers that start at the site from now on use a new, sound disk. Its syncs take no time. */
struct disk *disk_attach(struct site *site);

/* These calls have the effect on any path that contains `path_part`, until the fault is lifted. */
struct fault *disk_break(unsigned calls, const char *path_part, int effect);

/* The change with this number, from 1, among those that saves and rewrites make, fails with EIO. */
struct fault *disk_break_step(int step);

void disk_mend(struct fault *fault);

/* Once the server has ended: mends the disk, and gives a new site with the files of an image. */
struct site disk_restore(const struct image *image);
