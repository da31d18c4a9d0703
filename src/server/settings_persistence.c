/* Data lives in memory only. Tools read these settings, and a request to keep data on disk must
 * fail instead of being ignored. */
#include "failure.h"
#include "server.h"

static bool apply_save_rules(struct server *server, struct buffer *error)
{
    struct buffer copy = {0};
    bool is_off = !*setting_text_copy(&server->config.save_rules, &copy);
    buffer_free(&copy);
    return is_off || FAILURE(error, "snapshots are not supported, so the value must be \"\"");
}

static bool apply_append_only(struct server *server, struct buffer *error)
{
    return !server->config.append_only ||
           FAILURE(error, "the append-only file is not supported, so the value must be no");
}

// clang-format off
static const struct setting settings[] = {
    {"save", &text_type, FIELD(save_rules), "", SEVERAL_WORDS, .syntax = "only \"\"",
     .apply = apply_save_rules,
     .help = "When to write snapshots. Skerry writes none, and refuses any rule."},
    {"appendonly", &switch_type, FIELD(append_only), "no", .syntax = "only no",
     .apply = apply_append_only,
     .help = "Whether to log writes to a file. Skerry keeps no such file, and refuses yes."},
    {0},
};
// clang-format on

const struct setting_topic persistence_topic = {"Persistence", settings};
