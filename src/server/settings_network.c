/* Settings of listeners and connections. */
#include <inttypes.h>
#include <sys/resource.h>

#include "server.h"
#include "skerry/base/log.h"
#include "skerry/base/number.h"
#include "skerry/base/words.h"
#include "skerry/net/http.h"

/* ---- maxclients ---- */

/* Descriptors that are not clients': listeners and files, and each worker's ring and wake-up. */
enum { SPARE_DESCRIPTORS = 32, DESCRIPTORS_PER_WORKER = 2 };

/* Returns the limit, after raising it as far towards `wanted` as the process may. */
static int64_t raise_descriptor_limit(rlim_t wanted)
{
    struct rlimit limit;
    INVARIANT(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    if (limit.rlim_cur >= wanted)
        return (int64_t)wanted;
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){wanted, MAX(wanted, limit.rlim_max)}) == 0)
        return (int64_t)wanted;
    rlim_t allowed = MIN(wanted, limit.rlim_max);
    if (setrlimit(RLIMIT_NOFILE, &(struct rlimit){allowed, limit.rlim_max}) == 0)
        return (int64_t)allowed;
    return (int64_t)limit.rlim_cur;
}

/* Start-up settles for fewer clients, whereas CONFIG SET refuses. */
static bool apply_max_clients(struct server *server, struct buffer *error)
{
    struct settings *settings = &server->config.settings;
    int64_t reserved = SPARE_DESCRIPTORS + DESCRIPTORS_PER_WORKER * settings->threads;
    if (server->config.metrics_port)
        reserved += HTTP_MAX_CONNECTIONS;
    int64_t wanted = settings->max_clients;
    int64_t limit = raise_descriptor_limit((rlim_t)(wanted + reserved));
    int64_t possible = limit - reserved;
    if (possible >= wanted)
        return true;
    if (possible < 1)
        return FAILURE(error,
                       "the limit of %" PRId64 " open files leaves none for clients; raise it "
                       "above %" PRId64 " (ulimit -n)",
                       limit, reserved);
    if (server->is_configured)
        return FAILURE(error,
                       "The operating system is not able to handle the specified number of "
                       "clients, try with %" PRId64,
                       possible);

    settings->max_clients = possible;
    log_line(LOG_WARNING,
             "Lowered maxclients from %" PRId64 " to %" PRId64 " to fit the limit of %" PRId64
             " open files (ulimit -n)",
             wanted, possible, limit);
    return true;
}

/* ---- timeout and client-output-buffer-limit ---- */

static bool apply_limits(struct server *server, struct buffer *error)
{
    (void)error;
    if (server->network)
        network_review_limits(server->network);
    return true;
}

static const char *const class_names[CLIENT_CLASS_COUNT] = {"normal", "slave", "pubsub"};

enum { WORD_CLASS, WORD_HARD, WORD_SOFT, WORD_SECONDS, WORDS_PER_LIMIT };

static bool parse_output_limit(struct output_limit *limits, const struct buffer *words,
                               struct buffer *error)
{
    struct bytes name = buffer_bytes(&words[WORD_CLASS]);
    enum client_class class = bytes_is(name, "replica") ? CLIENT_REPLICA : CLIENT_CLASS_COUNT;
    for (enum client_class each = 0; each < CLIENT_CLASS_COUNT; each++)
        if (bytes_is(name, class_names[each]))
            class = each;
    if (class == CLIENT_CLASS_COUNT)
        return FAILURE(error, "Invalid client class specified in buffer limit configuration.");

    uint64_t hard, soft, seconds;
    if (!setting_parse_size(buffer_bytes(&words[WORD_HARD]), &hard) || hard > INT64_MAX ||
        !setting_parse_size(buffer_bytes(&words[WORD_SOFT]), &soft) || soft > INT64_MAX ||
        !number_parse_unsigned(buffer_bytes(&words[WORD_SECONDS]), &seconds) || seconds > INT32_MAX)
        return FAILURE(error, "Error in hard, soft or soft_seconds setting in buffer limit "
                              "configuration.");
    limits[class].hard_bytes = (int64_t)hard;
    limits[class].soft_bytes = (int64_t)soft;
    limits[class].soft_seconds = (int64_t)seconds;
    return true;
}

/* Classes that the text does not name keep their limits. */
static bool parse_output_limits(const struct setting *setting, void *field, struct bytes text,
                                struct buffer *error)
{
    (void)setting;
    struct buffer words[WORDS_PER_LIMIT] = {0};
    size_t count = 0;
    enum word_result result = WORD_END;
    bool valid = true;
    while (valid && (result = words_next(&text, &words[count])) == WORD_FOUND) {
        count = (count + 1) % WORDS_PER_LIMIT;
        valid = count > 0 || parse_output_limit(field, words, error);
    }
    if (valid && (count > 0 || result != WORD_END))
        valid = FAILURE(error, "Wrong number of arguments in buffer limit configuration.");
    for (size_t i = 0; i < WORDS_PER_LIMIT; i++)
        buffer_free(&words[i]);
    return valid;
}

static void format_output_limits(const struct setting *setting, const void *field,
                                 struct buffer *out)
{
    (void)setting;
    const struct output_limit *limits = field;
    for (size_t i = 0; i < CLIENT_CLASS_COUNT; i++)
        buffer_printf(out, "%s%s %" PRId64 " %" PRId64 " %" PRId64, i > 0 ? " " : "",
                      class_names[i], limits[i].hard_bytes, limits[i].soft_bytes,
                      limits[i].soft_seconds);
}

static const struct setting_type output_limits_type = {parse_output_limits, format_output_limits};

// clang-format off
static const struct setting settings[] = {
    {"port", &integer_type, FIELD(settings.port), "6379", START_ONLY, 0, UINT16_MAX,
     .help = "The TCP port. With 0 the server does not listen on TCP."},
    {"bind", &text_type, FIELD(bind), "* -::*", START_ONLY | SEVERAL_WORDS, .syntax = "addresses",
     .help = "Where to listen: * is all of IPv4 and ::* of IPv6. A leading - makes one optional."},
    {"unixsocket", &text_type, FIELD(unix_socket), "", START_ONLY, .syntax = "a path",
     .help = "A Unix socket to listen on, if not empty."},
    {"unixsocketperm", &octal_type, FIELD(unix_socket_permissions), "0", START_ONLY, 0, 0777,
     .help = "The Unix socket's permissions. With 0 the umask decides."},
    {"tcp-backlog", &integer_type, FIELD(tcp_backlog), "511", START_ONLY, 0, INT32_MAX,
     .help = "How many connections may wait to be accepted. Linux caps it at net.core.somaxconn."},
    {"timeout", &integer_type, FIELD(settings.idle_timeout_seconds), "0", 0, 0, INT32_MAX,
     .apply = apply_limits,
     .help = "Seconds of silence before a client is closed, or 0 for never. Blocked clients, "
             "subscribers, monitors and replicas stay."},
    {"tcp-keepalive", &integer_type, FIELD(settings.tcp_keepalive_seconds), "300", 0, 0, INT32_MAX,
     .help = "Seconds of silence before TCP checks that a client is still there, or 0 for never."},
    {"protected-mode", &switch_type, FIELD(settings.protected_mode), "yes",
     .help = "While the default user has no password, refuses all but local clients."},
    {"maxclients", &integer_type, FIELD(settings.max_clients), "10000", 0, 1, UINT32_MAX,
     .apply = apply_max_clients,
     .help = "The most connections at once. Start-up lowers it if too few files may be open."},
    {"proto-max-bulk-len", &size_type, FIELD(settings.max_bulk_bytes), "512mb", 0,
     1 << 20, INT64_MAX,
     .help = "The longest argument, and the longest string that a command may build."},
    {"client-query-buffer-limit", &size_type, FIELD(settings.max_query_buffer_bytes), "1gb", 0,
     1 << 20, INT64_MAX,
     .help = "Closes a connection that has more input than this waiting to run."},
    {"client-output-buffer-limit", &output_limits_type, FIELD(settings.output_limits),
     "normal 0 0 0 replica 256mb 64mb 60 pubsub 32mb 8mb 60", SEVERAL_WORDS,
     .apply = apply_limits,
     .syntax = "a class (normal, replica, pubsub), hard bytes, soft bytes and seconds, repeated",
     .help = "Closes a client whose unsent output passes hard, or stays above soft. 0 is no limit."},
    {0},
};
// clang-format on

const struct setting_topic network_topic = {"Network", settings};
