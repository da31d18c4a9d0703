/* Client names as arguments. */
#pragma once

#include "skerry/engine/call.h"

/* Returns false after replying with an error. */
MUST_CHECK bool client_check_name(struct call *call, struct bytes name);
