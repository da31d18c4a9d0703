/* What the two files of set commands share. */
#pragma once

#include "skerry/engine/call.h"
#include "skerry/store/limits.h"

static inline struct set_limits set_family_limits(const struct call *call)
{
    return set_limits_for(call->settings);
}

/* Opens a key for reading. A missing key gives an empty set; another type gives NULL, after the
 * error. */
const struct set *set_family_read(struct call *call, struct bytes name);

void set_family_reply_members(struct reply *reply, const struct set *set);
