/* Small text files: config and ACL files, and those of /proc and /sys. */
#pragma once

#include "skerry/base/buffer.h"

enum { TEXT_FILE_MAX_BYTES = 16 << 20 };

/* Both put the whole file in place of `contents`' own, or return false and set errno. */
bool text_file_read(const char *path, struct buffer *contents);
bool text_file_read_descriptor(int file, struct buffer *contents);

/* Makes a file that a person saved plain: UTF-16 and UTF-32 become UTF-8, a byte-order mark goes,
 * and CRLF and CR become LF. Other bytes stay as they are. Returns false, with `text` unchanged, if
 * it is UTF-16 or UTF-32 and damaged. */
MUST_CHECK bool text_decode(struct buffer *text);

/* Whether its bytes have the shape of UTF-8. Accents in a legacy code page hardly ever do. */
bool text_is_utf8(struct bytes text);

/* Reads and decodes a file, or appends "cannot read PATH: why" to `error`. */
MUST_CHECK bool text_file_load(const char *path, struct buffer *text, struct buffer *error);

/* Gives the file new contents durably, all at once or not at all. It keeps its permissions, and a
 * new one is for its owner alone. A symbolic link is followed. Returns false and sets errno. */
MUST_CHECK bool text_file_replace(const char *path, struct bytes contents);

/* Takes the front of `text` up to the first separator, or all of it, and drops the separator. */
struct bytes text_take_until(struct bytes *text, char separator);
