/* Runs a stream of commands, such as an AOF, through a session of its own. Its user is one thread
 * that is no worker. */
#pragma once

#include <stdint.h>

#include "skerry/base/bytes.h"

struct engine;
struct replayer;
struct session;

/* `session` is zeroed, but for what the caller wants it to start with: a database, or an address
 * and marks for CLIENT LIST. */
struct replayer *replayer_open(struct engine *engine, const struct session *session);

/* Copies the bytes. Blocks while the workers are far behind. */
void replayer_feed(struct replayer *replayer, struct bytes commands);

enum replay_outcome { REPLAYED, REPLAYED_IN_PART, NOT_REPLAYED };

/* Feeds whole commands and waits until they have run. CLIENT KILL can keep them from it. */
enum replay_outcome replayer_run(struct replayer *replayer, struct bytes commands);
bool replayer_has_ended(struct replayer *replayer);

/* Where the effects of what has run end in this server's own journal. */
uint64_t replayer_journal_offset(struct replayer *replayer);

/* Waits until all that was fed has run, and frees the replayer. Commands that were answered with an
 * error are logged. */
void replayer_close(struct replayer *replayer);
