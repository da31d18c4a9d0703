/* Runs a stream of commands, such as an AOF, through a session of its own. Its user is one thread
 * that is no worker. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

struct engine;
struct replayer;

struct replayer *replayer_open(struct engine *engine);

/* Copies the bytes. Blocks while the workers are far behind. */
void replayer_feed(struct replayer *replayer, struct bytes commands);

/* Waits until all that was fed has run, and frees the replayer. Commands that were answered with an
 * error are logged. */
void replayer_close(struct replayer *replayer);
