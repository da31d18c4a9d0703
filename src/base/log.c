#include "skerry/base/log.h"

#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "skerry/base/clock.h"

enum { MESSAGE_MAX = 1024, PREFIX_MAX = 64, ESCAPE_SIZE = 4 };

static _Atomic enum log_level least_level = LOG_NOTICE;
static char file_path[PATH_MAX]; /* absolute; empty for standard output */

static void (*line_mirror)(unsigned level, const char *message);

void log_set_mirror(void (*mirror)(unsigned level, const char *message))
{
    line_mirror = mirror;
}

void log_set_level(enum log_level level)
{
    atomic_store_explicit(&least_level, level, memory_order_relaxed);
}

static int open_file(const char *path)
{
    return open(path, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0666);
}

bool log_set_file(const char *path)
{
    int file = open_file(path);
    if (file < 0)
        return false;
    close(file);
    /* A device such as /dev/stderr may have no real path. */
    if (path[0] == '/') {
        snprintf(file_path, sizeof file_path, "%s", path);
        return true;
    }
    return realpath(path, file_path) != NULL;
}

/* The file is opened for each line, so that it can be rotated without telling the server. */
static void write_line(const char *line, size_t size)
{
    int file = file_path[0] ? open_file(file_path) : -1;
    /* One write keeps threads' lines whole. There is nowhere to report its failure. */
    ssize_t ignored = write(file >= 0 ? file : STDOUT_FILENO, line, size);
    (void)ignored;
    if (file >= 0)
        close(file);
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
    size_t prefix_size = write_prefix(line, level), size = prefix_size;
    for (const char *at = message; *at; at++) {
        unsigned char byte = (unsigned char)*at;
        if (byte < ' ' || byte == 0x7f)
            size += (size_t)snprintf(line + size, ESCAPE_SIZE + 1, "\\x%02x", byte);
        else
            line[size++] = *at;
    }
    line[size] = '\0';
    if (line_mirror)
        line_mirror(level, line + prefix_size);
    line[size++] = '\n';
    write_line(line, size);
}

void invariant_failed(const char *condition, const char *file, int line)
{
    log_set_level(LOG_WARNING);
    log_line(LOG_WARNING, "Internal error at %s:%d: expected %s", file, line, condition);
    abort();
}
