/* Child processes. None outlives its test, however the test ends. Use them from the test's main
 * thread only. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

#include "skerry/base/buffer.h"

struct process_options {
    const char *folder;        /* to run in; a new scratch folder by default */
    const char *input_path;    /* for standard input; empty by default */
    void (*before_exec)(void); /* runs in the child, to set a limit or a filter */
    int activated_fd;          /* unless it is 0, a socket to pass on as systemd does */
};

struct process {
    pid_t id;
    bool has_ended;
    int status; /* once it has ended: its exit code, or 128 + the signal that killed it */
    const char *output_path;
    struct buffer output;
};

/* The command line is split as redis-cli splits one; no shell reads it. The process belongs to the
 * test. If the test ends first, the process is killed and its output is shown. */
struct process *process_start(struct process_options options, const char *format, ...)
    PRINTF_LIKE(2);

/* Starts a process and waits for it to end. */
#define PROCESS_RUN(...) process_wait(process_start((struct process_options){0}, __VA_ARGS__))

bool process_has_ended(struct process *process);

/* Waits for the end, and fails the test if a sanitizer reported anything. Returns its argument. */
struct process *process_wait(struct process *process);

/* Sends the signal, unless the process has ended, and waits. Returns the status. */
int process_stop(struct process *process, int signal_number);

/* Returns once all its threads have stopped. SIGCONT lets them go on. */
void process_suspend(const struct process *process);

/* Standard output and standard error so far. The text lasts until the next call. */
const char *process_output(struct process *process);

/* A number from the running process's /proc status, such as "VmRSS" in KB. */
int64_t process_status_number(const struct process *process, const char *field);

size_t process_count_descriptors(const struct process *process);

/* How many times its threads have gone to sleep, and how long they have run. */
int64_t process_sleep_count(const struct process *process);
int64_t process_cpu_us(const struct process *process);
