/* Files for one test. Each test is a process of its own, whose files are removed when it exits. */
#pragma once

#include "skerry/base/buffer.h"

/* Creates an empty folder. Both return paths that last as long as the test. */
const char *scratch_folder(void);
const char *scratch_path(const char *folder, const char *name);

void file_write(const char *path, struct bytes contents);

/* Puts the file in place of `contents`' own, and returns it as text. */
const char *file_read(const char *path, struct buffer *contents);
