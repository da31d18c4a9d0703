/* Settings of the process as a whole. */
#include <errno.h>
#include <limits.h>
#include <unistd.h>

#include "cpus.h"
#include "server.h"
#include "skerry/base/log.h"

static int64_t default_threads(void)
{
    return MIN(cpus_usable(), MAX_WORKERS);
}

/* The setting becomes an absolute path, so that applying it again goes to the same place. */
static bool apply_folder(struct server *server, struct buffer *error)
{
    struct buffer copy = {0};
    const char *path = setting_text_copy(&server->config.folder, &copy);
    char absolute[PATH_MAX];
    bool entered = chdir(path) == 0 && getcwd(absolute, sizeof absolute);
    if (entered)
        setting_text_replace(&server->config.folder, bytes_of(absolute));
    else
        buffer_printf(error, "%s", strerror(errno));
    buffer_free(&copy);
    return entered;
}

static bool apply_log_level(struct server *server, struct buffer *error)
{
    (void)error;
    log_set_level((enum log_level)server->config.log_level);
    return true;
}

static bool apply_log_file(struct server *server, struct buffer *error)
{
    struct buffer copy = {0};
    const char *path = setting_text_copy(&server->config.log_file, &copy);
    bool usable = !*path || log_set_file(path) || FAILURE(error, "%s", strerror(errno));
    buffer_free(&copy);
    return usable;
}

/* In the order of their enums. */
static const char *const io_backends[] = {"auto", "io_uring", "epoll", NULL};
static const char *const log_levels[] = {"debug", "verbose", "notice", "warning", "nothing", NULL};
static const char *const accesses[] = {"no", "yes", "local", NULL};

// clang-format off
static const struct setting settings[] = {
    {"threads", &integer_type, FIELD(settings.threads), "one for each usable CPU", START_ONLY,
     1, MAX_WORKERS, .find_default = default_threads,
     .help = "Worker threads, each with a shard. The default heeds CPU affinity and cgroup quotas."},
    {"io-backend", &choice_type, FIELD(settings.io_backend), "auto", START_ONLY,
     .choices = io_backends,
     .help = "How sockets are driven. With auto it is io_uring, or epoll where that is blocked."},
    {"dir", &text_type, FIELD(folder), "./", PROTECTED, .syntax = "a path", .apply = apply_folder,
     .help = "The working folder, where relative paths start. It must exist."},
    {"loglevel", &choice_type, FIELD(log_level), "notice", .choices = log_levels,
     .apply = apply_log_level,
     .help = "The least important kind of line that is logged."},
    {"logfile", &text_type, FIELD(log_file), "", START_ONLY, .syntax = "a path",
     .apply = apply_log_file,
     .help = "The file that the log is added to. If empty, the log goes to standard output."},
    {"enable-debug-command", &choice_type, FIELD(settings.debug_access), "no", START_ONLY,
     .choices = accesses,
     .help = "Who may run DEBUG. Local clients are those on loopback or the Unix socket."},
    {"enable-protected-configs", &choice_type, FIELD(protected_configs_access), "no", START_ONLY,
     .choices = accesses,
     .help = "Who may change a protected setting, such as dir, with CONFIG SET."},
    {0},
};
// clang-format on

const struct setting_topic process_topic = {"Process", settings};
