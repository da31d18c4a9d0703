/* Outgoing TCP connections. */
#pragma once

#include <stdbool.h>

/* Waits until the socket is writable. Returns false, with errno, to give that address up. */
typedef bool dial_waiter(void *context, int fd);

/* Tries each of the host's addresses, and returns a non-blocking socket. Otherwise it returns -1,
 * and `reason` lasts until the thread next calls strerror. Looking a name up may block. */
int dial(const char *host, const char *port, dial_waiter *wait, void *context, const char **reason);
