/* INFO about the process: server and cpu. */
#include <limits.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "info.h"
#include "skerry/base/clock.h"
#include "skerry/base/ticks.h"
#include "skerry/base/version.h"

void info_write_server(struct report *report)
{
    const struct server *server = report->server;
    struct utsname system;
    INVARIANT(uname(&system) == 0);
    char executable[PATH_MAX];
    ssize_t executable_size = readlink("/proc/self/exe", executable, sizeof executable);
    uint64_t uptime_seconds = (uint64_t)(clock_steady_us() - server->started_us) / 1000000;

    info_add_field(report, "redis_version", "%s", COMPATIBLE_REDIS_VERSION);
    info_add_field(report, "skerry_version", "%s", SKERRY_VERSION);
    info_add_field(report, "redis_mode", "standalone");
    info_add_field(report, "os", "%s %s %s", system.sysname, system.release, system.machine);
    info_add_count(report, "arch_bits", sizeof(void *) * CHAR_BIT);
    info_add_field(report, "monotonic_clock", "%s",
                   tick_source.is_cpu_counter ? "CPU counter" : "POSIX clock_gettime");
    info_add_field(report, "multiplexing_api", "%s", network_backend_name(server->network));
    info_add_field(report, "gcc_version", "%d.%d.%d", __GNUC__, __GNUC_MINOR__,
                   __GNUC_PATCHLEVEL__);
    info_add_count(report, "threads", (uint64_t)server->config.settings.threads);
    info_add_count(report, "process_id", (uint64_t)getpid());
    info_add_field(report, "run_id", "%s", server->run_id);
    const struct settings *settings = &server->config.settings;
    info_add_count(report, "tcp_port",
                   (uint64_t)(settings->port ? settings->port : settings->tls.port));
    info_add_count(report, "server_time_usec", (uint64_t)clock_wall_us());
    info_add_count(report, "uptime_in_seconds", uptime_seconds);
    info_add_count(report, "uptime_in_days", uptime_seconds / 86400);
    info_add_field(report, "executable", "%.*s", (int)MAX(executable_size, 0), executable);
    info_add_field(report, "config_file", "%.*s",
                   BYTES_PRINTF(buffer_bytes(&server->config_path), PATH_MAX));
}

static void add_times(struct report *report, int whose, const char *suffix)
{
    struct rusage usage;
    INVARIANT(getrusage(whose, &usage) == 0);
    buffer_printf(&report->text, "used_cpu_sys%s:%ld.%06ld\r\nused_cpu_user%s:%ld.%06ld\r\n",
                  suffix, usage.ru_stime.tv_sec, usage.ru_stime.tv_usec, suffix,
                  usage.ru_utime.tv_sec, usage.ru_utime.tv_usec);
}

void info_write_cpu(struct report *report)
{
    add_times(report, RUSAGE_SELF, "");
    add_times(report, RUSAGE_CHILDREN, "_children");
}
