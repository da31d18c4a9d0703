#pragma once

#include "server.h"

/* Makes the server's config file give the running settings, and leaves every line alone that does
 * not stand in the way of that. On failure it appends the cause to `error`, and the file is as it
 * was. Needs every shard. */
MUST_CHECK bool config_rewrite(struct server *server, struct buffer *error);
