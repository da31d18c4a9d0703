/* Every change that persistence makes on disk goes through here. A name is relative to the
 * descriptor of its folder. Functions that return false or -1 set errno. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

/* With `create`, makes it first if it is missing, durably. */
int folder_open(int parent, const char *name, bool create);
bool folder_sync(int folder);

/* Marks a name in the working folder as this process's until the returned descriptor is closed.
 * Fails with EWOULDBLOCK if another process has marked it. Leaves nothing on disk. */
int folder_claim(const char *name);

const char *claim_error_text(int error);

bool file_exists(int folder, const char *name);

/* 0 if it cannot be examined. */
uint64_t file_size(int folder, const char *name);

/* Empties a file that exists. */
int file_create(int folder, const char *name);
int file_reopen(int folder, const char *name, uint64_t *size);

/* Writes all of it at `offset`, or fails and cuts the file back to `offset` if it can. */
bool file_write_at(int fd, uint64_t offset, struct bytes bytes);
bool file_truncate(int fd, uint64_t size);
bool file_sync(int fd);

/* Starts writing a range to disk without waiting, so that a later sync has little left to do. */
void file_begin_sync(int fd, uint64_t offset, uint64_t size);

bool file_rename(int folder, const char *from, const char *to);

/* Neither changes errno. `*fd` may be -1, and becomes so. */
void file_remove(int folder, const char *name);
void file_close(int *fd);
