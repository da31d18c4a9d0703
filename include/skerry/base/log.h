/* The server's log, in Redis's line format. Any thread may write to it. */
#pragma once

#include <stdbool.h>

#include "skerry/base/compiler.h"

enum log_level { LOG_DEBUG, LOG_VERBOSE, LOG_NOTICE, LOG_WARNING, LOG_NOTHING };

void log_set_level(enum log_level level);

/* Sends the log to a file instead of standard output. Call it before other threads start. Returns
 * false and sets errno if the file cannot be written. */
bool log_set_file(const char *path);

/* Also gives each line's text to `mirror`. Call it before other threads start. */
void log_set_mirror(void (*mirror)(unsigned level, const char *message));

/* Writes one line of at most 1 KB. Control characters are escaped, so a client's text cannot
 * forge a line. */
void log_line(enum log_level level, const char *format, ...) PRINTF_LIKE(2);
