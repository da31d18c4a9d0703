#include "skerry/base/text_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { READ_BYTES = 4096 };

bool text_file_read_descriptor(int file, struct buffer *contents)
{
    contents->size = 0;
    while (contents->size <= TEXT_FILE_MAX_BYTES) {
        ssize_t got = read(file, buffer_reserve(contents, READ_BYTES), READ_BYTES);
        if (got == 0)
            return true;
        if (got > 0)
            contents->size += (size_t)got;
        else if (errno != EINTR)
            return false;
    }
    errno = EFBIG;
    return false;
}

bool text_file_read(const char *path, struct buffer *contents)
{
    int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    bool is_read = text_file_read_descriptor(file, contents);
    int cause = errno;
    close(file);
    errno = cause;
    return is_read;
}

/* ---- Writing ---- */

static bool write_all(int file, struct bytes contents)
{
    while (contents.size > 0) {
        ssize_t written = write(file, contents.data, contents.size);
        if (written < 0)
            return false;
        contents = (struct bytes){contents.data + written, contents.size - (size_t)written};
    }
    return true;
}

/* `temporary` is a pattern for mkostemp. */
static bool write_and_rename(char *temporary, const char *path, struct bytes contents)
{
    int file = mkostemp(temporary, O_CLOEXEC);
    if (file < 0)
        return false;
    struct stat old;
    bool is_done = (stat(path, &old) != 0 || fchmod(file, old.st_mode & ALLPERMS) == 0) &&
                   write_all(file, contents) && fsync(file) == 0 && rename(temporary, path) == 0;
    int cause = errno;
    close(file);
    if (!is_done)
        unlink(temporary);
    errno = cause;
    return is_done;
}

static bool sync_folder(const char *path)
{
    int folder = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool is_synced = folder >= 0 && fsync(folder) == 0;
    int cause = errno;
    if (folder >= 0)
        close(folder);
    errno = cause;
    return is_synced;
}

bool text_file_replace(const char *path, struct bytes contents)
{
    char resolved[PATH_MAX], temporary[PATH_MAX];
    if (realpath(path, resolved))
        path = resolved;
    if (snprintf(temporary, sizeof temporary, "%s.XXXXXX", path) >= (int)sizeof temporary) {
        errno = ENAMETOOLONG;
        return false;
    }
    return write_and_rename(temporary, path, contents) && sync_folder(dirname(temporary));
}

/* ---- Decoding ---- */

enum {
    BYTE_ORDER_MARK = 0xfeff,
    HIGH_SURROGATES = 0xd800,
    LOW_SURROGATES = 0xdc00,
    SURROGATE_BITS = 10,
    SURROGATES_END = 0xe000,
    CODE_POINTS_END = 0x110000,
};

struct encoding {
    size_t unit_bytes;
    bool is_big_endian;
};

static bool take_unit(struct bytes *text, struct encoding encoding, uint32_t *unit)
{
    size_t size = encoding.unit_bytes;
    if (text->size < size)
        return false;
    *unit = 0;
    for (size_t i = 0; i < size; i++)
        *unit = *unit << 8 | (unsigned char)text->data[encoding.is_big_endian ? i : size - 1 - i];
    *text = (struct bytes){text->data + size, text->size - size};
    return true;
}

/* Wide text starts with its mark, or else with an ASCII character padded by zeros. */
static const struct encoding *find_wide_encoding(struct bytes text)
{
    static const struct encoding encodings[] = {{4, false}, {4, true}, {2, false}, {2, true}};
    for (size_t i = 0; i < COUNT_OF(encodings); i++) {
        struct bytes rest = text;
        uint32_t first;
        if (take_unit(&rest, encodings[i], &first) &&
            (first == BYTE_ORDER_MARK || (first > 0 && first < 0x80)))
            return &encodings[i];
    }
    return NULL;
}

static bool take_code_point(struct bytes *text, struct encoding encoding, uint32_t *point)
{
    if (!take_unit(text, encoding, point))
        return false;
    if (*point < HIGH_SURROGATES || *point >= SURROGATES_END)
        return *point < CODE_POINTS_END;
    uint32_t low;
    if (*point >= LOW_SURROGATES || !take_unit(text, encoding, &low) || low < LOW_SURROGATES ||
        low >= SURROGATES_END)
        return false;
    *point = 0x10000 + ((*point - HIGH_SURROGATES) << SURROGATE_BITS) + (low - LOW_SURROGATES);
    return true;
}

static void append_utf8(struct buffer *out, uint32_t point)
{
    static const uint32_t leads[] = {0, 0xc0, 0xe0, 0xf0};
    int following = (point >= 0x80) + (point >= 0x800) + (point >= 0x10000);
    buffer_append_byte(out, (char)(leads[following] | point >> 6 * following));
    for (int shift = 6 * (following - 1); shift >= 0; shift -= 6)
        buffer_append_byte(out, (char)(0x80 | (point >> shift & 0x3f)));
}

static bool convert_to_utf8(struct buffer *text, struct encoding encoding)
{
    struct buffer converted = {0};
    for (struct bytes rest = buffer_bytes(text); rest.size > 0;) {
        uint32_t point;
        if (!take_code_point(&rest, encoding, &point)) {
            buffer_free(&converted);
            return false;
        }
        append_utf8(&converted, point);
    }
    buffer_free(text);
    *text = converted;
    return true;
}

bool text_decode(struct buffer *text)
{
    const struct encoding *encoding = find_wide_encoding(buffer_bytes(text));
    if (encoding && !convert_to_utf8(text, *encoding))
        return false;

    /* A mark can start any line of files that were joined. */
    const struct bytes mark = BYTES("\xef\xbb\xbf");
    size_t kept = 0;
    for (size_t at = 0; at < text->size;) {
        bool starts_line = kept == 0 || text->data[kept - 1] == '\n';
        struct bytes next = {text->data + at, MIN(text->size - at, mark.size)};
        if (starts_line && bytes_equal(next, mark)) {
            at += mark.size;
        } else if (next.data[0] == '\r') {
            at += next.size > 1 && next.data[1] == '\n' ? 2 : 1;
            text->data[kept++] = '\n';
        } else {
            text->data[kept++] = text->data[at++];
        }
    }
    text->size = kept;
    return true;
}

bool text_is_utf8(struct bytes text)
{
    int missing = 0;
    for (size_t i = 0; i < text.size; i++) {
        unsigned char byte = (unsigned char)text.data[i];
        if (((byte & 0xc0) == 0x80) != (missing > 0))
            return false;
        missing = missing > 0 ? missing - 1 : (byte >= 0xc0) + (byte >= 0xe0) + (byte >= 0xf0);
    }
    return missing == 0;
}

bool text_file_load(const char *path, struct buffer *text, struct buffer *error)
{
    if (!text_file_read(path, text))
        return FAILURE(error, "cannot read %s: %s", path, strerror(errno));
    return text_decode(text) ||
           FAILURE(error, "cannot read %s: its UTF-16 or UTF-32 is damaged; save it as UTF-8",
                   path);
}

struct bytes text_take_until(struct bytes *text, char separator)
{
    const char *found = memchr(text->data, separator, text->size);
    struct bytes front = {text->data, found ? (size_t)(found - text->data) : text->size};
    size_t taken = front.size + (found != NULL);
    *text = (struct bytes){text->data + taken, text->size - taken};
    return front;
}
