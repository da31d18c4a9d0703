#include "service.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "skerry/base/allocator.h"
#include "skerry/base/clock.h"
#include "skerry/base/log.h"
#include "skerry/base/monitor.h"
#include "skerry/engine/job.h"

enum { STATUS_INTERVAL_US = 500 * 1000, PINGS_PER_WATCHDOG_PERIOD = 4 };

struct probe {
    struct letter letter;
    _Atomic bool is_out; /* cleared by the worker that opens it */
};

struct service {
    int parent_fd; /* the waiting parent's pipe, or -1 */
    struct buffer pid_path;
    bool has_pid_file;
    int64_t next_status_us;

    struct engine *engine;
    uint64_t watchdog_us;
    pthread_t watchdog;
    struct probe probes[MAX_WORKERS];
    struct monitor monitor; /* guards `is_watching` */
    bool is_watching;
};

/* ---- The background ---- */

static bool go_to_background(struct service *service, struct buffer *error)
{
    int ends[2];
    pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0)
        return FAILURE(error, "cannot daemonize: %s", strerror(errno));
    if (child > 0) {
        char signal_byte;
        close(ends[1]);
        _exit(read(ends[0], &signal_byte, 1) == 1 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    close(ends[0]);
    service->parent_fd = ends[1];
    setsid();
    allocator_resume_after_fork();
    return true;
}

/* Until now an error still reached the terminal. */
static void release_parent(struct service *service)
{
    if (service->parent_fd < 0)
        return;
    int nothing = open("/dev/null", O_RDWR | O_CLOEXEC);
    for (int fd = STDIN_FILENO; nothing >= 0 && fd <= STDERR_FILENO; fd++)
        dup2(nothing, fd);
    if (nothing > STDERR_FILENO)
        close(nothing);
    if (write(service->parent_fd, "", 1) != 1)
        log_line(LOG_VERBOSE, "The process that started this one is gone");
    close(service->parent_fd);
    service->parent_fd = -1;
}

/* It waits until the ports are ours, so that a second server leaves the first one's file alone. */
static void write_pid_file(struct service *service)
{
    if (service->has_pid_file || service->pid_path.size == 0)
        return;
    const char *path = buffer_text(&service->pid_path);
    FILE *file = fopen(path, "we");
    bool is_written = file && fprintf(file, "%d\n", getpid()) > 0;
    service->has_pid_file = file && fclose(file) == 0 && is_written;
    if (!service->has_pid_file) {
        log_line(LOG_WARNING, "Cannot write the pid file %s: %s", path, strerror(errno));
        buffer_free(&service->pid_path);
    }
}

struct service *service_begin(const struct config *config, struct buffer *error)
{
    struct service *service = memory_alloc_zeroed(sizeof *service);
    service->parent_fd = -1;
    setting_text_append(&config->pid_file, &service->pid_path);
    monitor_init(&service->monitor);

    /* systemd would take the parent's exit for the service's. */
    bool is_supervised = config->supervision != SUPERVISED_NO && getenv("NOTIFY_SOCKET");
    if (!config->daemonizes || is_supervised || go_to_background(service, error))
        return service;
    service_end(service);
    return NULL;
}

void service_end(struct service *service)
{
    if (!service)
        return;
    if (service->has_pid_file)
        unlink(buffer_text(&service->pid_path));
    buffer_free(&service->pid_path);
    monitor_destroy(&service->monitor);
    memory_free(service, sizeof *service);
}

/* ---- systemd ---- */

bool service_adopt_sockets(struct network *network, struct buffer *error)
{
    int count = sd_listen_fds(true);
    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + count; fd++) {
        if (sd_is_socket(fd, AF_UNSPEC, SOCK_STREAM, true) <= 0)
            return FAILURE(error, "descriptor %d from systemd is no listening stream socket", fd);
        if (!network_adopt_listener(network, fd, error))
            return false;
    }
    return true;
}

void service_report_loading(struct service *service, uint64_t loaded_bytes, uint64_t total_bytes)
{
    write_pid_file(service);
    release_parent(service);
    if (clock_steady_us() < service->next_status_us)
        return;
    service->next_status_us = clock_steady_us() + STATUS_INTERVAL_US;
    sd_notifyf(false, "STATUS=Loading: %" PRIu64 "%% done",
               loaded_bytes * 100 / MAX(total_bytes, 1));
}

void service_report_ready(struct service *service)
{
    write_pid_file(service);
    release_parent(service);
    sd_notify(false, "STATUS=Ready to accept connections\nREADY=1");
}

static void open_probe(struct letter *letter, struct worker *worker)
{
    (void)worker;
    CONTAINER_OF(letter, struct probe, letter)->is_out = false;
}

/* Returns whether every worker has opened its last probe, and then sends the next ones. */
static bool probe_workers(struct service *service)
{
    unsigned count = engine_shard_count(service->engine);
    for (unsigned i = 0; i < count; i++)
        if (service->probes[i].is_out)
            return false;
    for (unsigned i = 0; i < count; i++) {
        service->probes[i].is_out = true;
        service->probes[i].letter.open = open_probe;
        worker_post(engine_worker(service->engine, i), &service->probes[i].letter);
    }
    return true;
}

static void *feed_watchdog(void *argument)
{
    struct service *service = argument;
    monitor_enter(&service->monitor);
    while (service->is_watching) {
        if (probe_workers(service))
            sd_notify(false, "WATCHDOG=1");
        monitor_wait(&service->monitor, clock_steady_us() + (int64_t)(service->watchdog_us /
                                                                      PINGS_PER_WATCHDOG_PERIOD));
    }
    monitor_leave(&service->monitor);
    return NULL;
}

bool service_watch(struct service *service, struct engine *engine, struct buffer *error)
{
    if (sd_watchdog_enabled(false, &service->watchdog_us) <= 0)
        return true;
    service->engine = engine;
    service->is_watching = true;
    int failure = thread_start(&service->watchdog, "watchdog", feed_watchdog, service);
    if (failure)
        service->is_watching = false;
    return !failure || FAILURE(error, "cannot start the watchdog's thread: %s", strerror(failure));
}

void service_report_stopping(struct service *service)
{
    sd_notify(false, "STATUS=Stopping\nSTOPPING=1");
    monitor_enter(&service->monitor);
    bool was_watching = service->is_watching;
    service->is_watching = false;
    monitor_wake_all(&service->monitor);
    monitor_leave(&service->monitor);
    if (was_watching)
        pthread_join(service->watchdog, NULL);
}
