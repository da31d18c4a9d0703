/* Settings of scripts and functions. */
#include "config.h"

// clang-format off
static const struct setting settings[] = {
    {"busy-reply-threshold", &integer_type, FIELD(settings.busy_threshold_ms), "5000",
     .most = INT64_MAX, .alias = "lua-time-limit",
     .help = "Milliseconds after which a script can be killed and others get -BUSY. 0 is never."},
    {"lua-memory-limit", &size_type, FIELD(settings.script_memory_bytes), "1gb",
     .least = 1 << 20, .most = INT64_MAX,
     .help = "The most memory for Lua, and the largest reply of a script. A script that needs more "
             "fails."},
    {0},
};
// clang-format on

const struct setting_topic scripting_topic = {"Scripting", settings};
