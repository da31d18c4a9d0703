#include "skerry/base/buffer.h"

#include <stdio.h>

#include "skerry/base/memory.h"

enum { SMALLEST_CAPACITY = 64 };

void buffer_grow(struct buffer *buffer, size_t extra)
{
    size_t wanted = MAX(buffer->size + extra, buffer->capacity * 2);
    size_t capacity = memory_size_class(MAX(wanted, SMALLEST_CAPACITY));
    buffer->data = memory_resize(buffer->data, buffer->capacity, capacity);
    buffer->capacity = capacity;
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    for (size_t needed = 1;;) {
        char *end = buffer_reserve(buffer, needed);
        size_t room = buffer->capacity - buffer->size;
        va_list copy;
        va_copy(copy, arguments);
        int length = vsnprintf(end, room, format, copy);
        va_end(copy);
        INVARIANT(length >= 0);
        if ((size_t)length < room) {
            buffer->size += (size_t)length;
            return;
        }
        needed = (size_t)length + 1;
    }
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

const char *buffer_text(struct buffer *buffer)
{
    *buffer_reserve(buffer, 1) = '\0';
    return buffer->data;
}

void buffer_free(struct buffer *buffer)
{
    memory_free(buffer->data, buffer->capacity);
    *buffer = (struct buffer){0};
}
