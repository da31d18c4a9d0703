/* Settings of memory: its limit, eviction, and pages. */
#include <errno.h>

#include "server.h"
#include "skerry/base/allocator.h"
#include "skerry/base/log.h"

const char *const eviction_policy_names[] = {
    [POLICY_VOLATILE_LRU] = "volatile-lru",
    [POLICY_VOLATILE_LFU] = "volatile-lfu",
    [POLICY_VOLATILE_RANDOM] = "volatile-random",
    [POLICY_VOLATILE_TTL] = "volatile-ttl",
    [POLICY_ALLKEYS_LRU] = "allkeys-lru",
    [POLICY_ALLKEYS_LFU] = "allkeys-lfu",
    [POLICY_ALLKEYS_RANDOM] = "allkeys-random",
    [POLICY_NO_EVICTION] = "noeviction",
    NULL,
};

static bool parse_policy(const struct setting *setting, void *field, struct bytes text,
                         struct buffer *error)
{
    return choice_type.parse(setting, field,
                             bytes_is(text, "no-eviction") ? BYTES("noeviction") : text, error);
}

static void format_policy(const struct setting *setting, const void *field, struct buffer *out)
{
    choice_type.format(setting, field, out);
}

static void describe_policy(const struct setting *setting, struct buffer *out)
{
    choice_type.describe(setting, out);
}

static const struct setting_type policy_type = {parse_policy, format_policy, describe_policy};

/* At start-up, a ban that the process inherited stays. Some sandboxes refuse the call, which is no
 * reason not to start. */
static bool apply_huge_pages(struct server *server, struct buffer *error)
{
    bool is_allowed = !server->config.disables_huge_pages;
    if ((is_allowed && !server->is_configured) || allocator_allow_huge_pages(is_allowed))
        return true;
    if (server->is_configured)
        return FAILURE(error, "%s", strerror(errno));
    log_line(LOG_WARNING, "Cannot apply disable-thp: %s", strerror(errno));
    return true;
}

// clang-format off
static const struct setting settings[] = {
    {"maxmemory", &size_type, FIELD(settings.max_memory_bytes), "0", 0, 0, INT64_MAX,
     .help = "The most memory that the whole server may use. With 0 there is no limit."},
    {"maxmemory-policy", &policy_type, FIELD(settings.eviction_policy), "noeviction",
     .choices = eviction_policy_names,
     .help = "Which keys are evicted at the limit. no-eviction is taken for noeviction."},
    {"maxmemory-samples", &integer_type, FIELD(settings.eviction_samples), "5", 0, 1, 64,
     .help = "How many keys are looked at for each one that is evicted."},
    {"lfu-log-factor", &integer_type, FIELD(settings.lfu_log_factor), "10", 0, 0, INT32_MAX,
     .help = "The higher it is, the more uses it takes to raise a key's LFU count."},
    {"lfu-decay-time", &integer_type, FIELD(settings.lfu_decay_minutes), "1", 0, 0, INT32_MAX,
     .help = "The minutes without use that take one from a key's LFU count. With 0 it stays."},
    {"replica-ignore-maxmemory", &switch_type, FIELD(settings.replica_ignores_max_memory), "yes",
     .alias = "slave-ignore-maxmemory",
     .help = "Whether a replica leaves eviction to its primary."},
    {"disable-thp", &switch_type, FIELD(disables_huge_pages), "no", .apply = apply_huge_pages,
     .help = "Whether to do without transparent huge pages, which large strings ask for."},
    {0},
};
// clang-format on

const struct setting_topic memory_topic = {"Memory", settings};
