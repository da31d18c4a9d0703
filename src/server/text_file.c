#include "text_file.h"

#include <errno.h>
#include <fcntl.h>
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

struct bytes text_take_until(struct bytes *text, char separator)
{
    const char *found = memchr(text->data, separator, text->size);
    struct bytes front = {text->data, found ? (size_t)(found - text->data) : text->size};
    size_t taken = front.size + (found != NULL);
    *text = (struct bytes){text->data + taken, text->size - taken};
    return front;
}
