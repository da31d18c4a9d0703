#include <limits.h>

#include "server.h"

/* Leaves room for what is added to a name: "temp-", ".<number>.base.rdb". */
enum { FILE_NAME_MAX = NAME_MAX - 64 };

static bool apply_persistence(struct server *server, struct buffer *error)
{
    (void)error;
    if (server->persistence)
        persistence_reconfigure(server->persistence);
    return true;
}

static bool parse_rules(const struct setting *setting, void *field, struct bytes text,
                        struct buffer *error)
{
    return persistence_are_save_rules(text) ? text_type.parse(setting, field, text, error)
                                            : FAILURE(error, "Invalid save parameters");
}

static bool parse_file_name(const struct setting *setting, void *field, struct bytes text,
                            struct buffer *error)
{
    if (memchr(text.data, '/', text.size) || bytes_is(text, ".") || bytes_is(text, ".."))
        return FAILURE(error, "%s can't be a path, just a filename", setting->name);
    if (text.size == 0 || text.size > FILE_NAME_MAX)
        return FAILURE(error, "%s must have 1 to %d bytes", setting->name, FILE_NAME_MAX);
    return text_type.parse(setting, field, text, error);
}

static const struct setting_type rules_type = {parse_rules, setting_format_text, NULL,
                                               setting_release_text};
static const struct setting_type file_name_type = {parse_file_name, setting_format_text, NULL,
                                                   setting_release_text};

static const char *const fsync_policies[] = {
    [FSYNC_EVERY_SECOND] = "everysec", [FSYNC_ALWAYS] = "always", [FSYNC_NEVER] = "no", NULL};

// clang-format off
static const struct setting settings[] = {
    {"save", &rules_type, FIELD(settings.save_rules), "3600 1 300 100 60 10000",
     SEVERAL_WORDS | ADDS_UP, .syntax = "pairs of seconds and changes", .apply = apply_persistence,
     .help = "Saves a snapshot when any pair's time has passed with that many changes, and on "
             "stopping. Empty turns both off."},
    {"dbfilename", &file_name_type, FIELD(settings.dump_name), "dump.rdb", PROTECTED,
     .syntax = "a file name", .help = "The snapshot's file, in the working folder."},
    {"stop-writes-on-bgsave-error", &switch_type, FIELD(settings.stop_writes_on_save_error), "yes",
     .apply = apply_persistence,
     .help = "Whether to refuse writes while there are save rules and the last save has failed."},
    {"rdbcompression", &switch_type, FIELD(settings.rdb_compression), "yes",
     .help = "Whether snapshots and DUMP compress strings with LZF."},
    {"rdbchecksum", &switch_type, FIELD(settings.rdb_checksum), "yes", START_ONLY,
     .help = "Whether a snapshot's CRC-64 and SHA-256 are written and verified."},
    {"appendonly", &switch_type, FIELD(settings.append_only), "no", .apply = apply_persistence,
     .help = "Whether every change is added to the AOF before it is acknowledged."},
    {"appendfsync", &choice_type, FIELD(settings.append_fsync), "everysec",
     .choices = fsync_policies, .apply = apply_persistence,
     .help = "When the AOF is synced to disk: each second, before each reply, or when the kernel "
             "chooses."},
    {"appenddirname", &file_name_type, FIELD(settings.aof_folder_name), "appendonlydir", START_ONLY,
     .syntax = "a folder name", .help = "The AOF's folder, in the working folder."},
    {"appendfilename", &file_name_type, FIELD(settings.aof_name), "appendonly.aof", START_ONLY,
     .syntax = "a file name", .help = "What the names of the AOF's files start with."},
    {"auto-aof-rewrite-percentage", &integer_type, FIELD(settings.aof_rewrite_percentage), "100",
     .most = INT_MAX, .apply = apply_persistence,
     .help = "Rewrites the AOF once it has grown this much since the last time. 0 turns that off."},
    {"auto-aof-rewrite-min-size", &size_type, FIELD(settings.aof_rewrite_min_bytes), "64mb",
     .most = INT64_MAX, .apply = apply_persistence,
     .help = "The AOF is not rewritten by itself while it is smaller than this."},
    {"aof-load-truncated", &switch_type, FIELD(settings.aof_load_truncated), "yes",
     .help = "Whether an AOF that ends in an incomplete write is loaded up to there, or refused."},
    {"aof-use-rdb-preamble", &switch_type, FIELD(aof_use_rdb_preamble), "yes", NO_EFFECT,
     .help = "The form of the AOF's base. Skerry reads both, and always writes RDB."},
    {0},
};
// clang-format on

const struct setting_topic persistence_topic = {"Persistence", settings};
