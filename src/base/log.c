#include "skerry/base/log.h"

#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "skerry/base/clock.h"

enum { MESSAGE_MAX = 1024, PREFIX_MAX = 64, ESCAPE_SIZE = 4 };

static _Atomic enum log_level least_level = LOG_NOTICE;

void log_set_level(enum log_level level)
{
    atomic_store_explicit(&least_level, level, memory_order_relaxed);
}

static size_t write_prefix(char *line, enum log_level level)
{
    int64_t now_ms = clock_wall_ms();
    time_t seconds = now_ms / 1000;
    struct tm calendar;
    char date[32];
    strftime(date, sizeof date, "%d %b %Y %H:%M:%S", localtime_r(&seconds, &calendar));
    return (size_t)snprintf(line, PREFIX_MAX, "%d:M %s.%03d %c ", getpid(), date,
                            (int)(now_ms % 1000), ".-*#"[level]);
}

/* Allocates nothing, because it also reports running out of memory. */
void log_line(enum log_level level, const char *format, ...)
{
    if (level < atomic_load_explicit(&least_level, memory_order_relaxed))
        return;

    char message[MESSAGE_MAX];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);

    char line[PREFIX_MAX + MESSAGE_MAX * ESCAPE_SIZE + 1];
    size_t size = write_prefix(line, level);
    for (const char *at = message; *at; at++) {
        unsigned char byte = (unsigned char)*at;
        if (byte < ' ' || byte == 0x7f)
            size += (size_t)snprintf(line + size, ESCAPE_SIZE + 1, "\\x%02x", byte);
        else
            line[size++] = *at;
    }
    line[size++] = '\n';

    /* One write keeps threads' lines whole. There is nowhere to report its failure. */
    ssize_t ignored = write(STDOUT_FILENO, line, size);
    (void)ignored;
}

void invariant_failed(const char *condition, const char *file, int line)
{
    log_set_level(LOG_WARNING);
    log_line(LOG_WARNING, "Internal error at %s:%d: expected %s", file, line, condition);
    abort();
}
