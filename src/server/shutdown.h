/* Being asked to stop, by a signal or by SHUTDOWN. */
#pragma once

#include "server.h"

/* On the main thread, before any other starts. */
void shutdown_take_signals(struct server *server);

bool shutdown_is_pending(void);

/* On the main thread: waits to be asked, and saves. Returns false if that failed, and the server
 * goes on so that nothing is lost. */
bool shutdown_wait(struct server *server);

/* For a worker, while a busy script holds the shards. The script may be half done, so nothing more
 * must be run, journaled or saved. `context` is the server. */
_Noreturn void shutdown_despite_script(void *context);
