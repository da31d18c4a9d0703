/* syslog has names of its own for the log levels, so it is kept apart from log.h. */
#pragma once

/* The values of syslog-facility. Ends with NULL. */
extern const char *const system_log_facilities[];

/* `facility` is an index of the list above. The name is copied. */
void system_log_open(const char *name, unsigned facility);

/* `level` is an enum log_level. */
void system_log_write(unsigned level, const char *message);
