/* Numbered databases as arguments. */
#pragma once

#include "skerry/engine/call.h"

/* Returns false after replying with an error. */
MUST_CHECK bool database_parse_index(struct call *call, struct bytes text, unsigned *index);
