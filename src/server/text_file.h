/* Small text files: config files, and those of /proc and /sys. */
#pragma once

#include "skerry/base/buffer.h"

enum { TEXT_FILE_MAX_BYTES = 16 << 20 };

/* Both put the whole file in place of `contents`' own, or return false and set errno. */
bool text_file_read(const char *path, struct buffer *contents);
bool text_file_read_descriptor(int file, struct buffer *contents);

/* Takes the front of `text` up to the first separator, or all of it, and drops the separator. */
struct bytes text_take_until(struct bytes *text, char separator);
