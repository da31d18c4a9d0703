/* Handlers of DEBUG that have a file of their own. */
#pragma once

#include "server.h"

void debug_object(struct call *call);
void debug_populate(struct call *call);
void debug_digest(struct call *call);
void debug_digest_value(struct call *call);
