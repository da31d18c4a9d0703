#include "support/process.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "skerry/base/vector.h"
#include "skerry/base/words.h"
#include "support/check.h"
#include "support/scratch.h"

enum { CANNOT_RUN = 127, KILLED_BY = 128, ARGUMENTS_MAX = 256 };

static VECTOR(struct process *) processes;

static void end_leftovers(void)
{
    for (size_t i = 0; i < processes.count; i++) {
        struct process *process = processes.items[i];
        if (process->has_ended)
            continue;
        kill(process->id, SIGKILL);
        waitpid(process->id, NULL, 0);
        fprintf(stderr, "The test ended before process %d, which wrote:\n%s", process->id,
                process_output(process));
    }
}

/* Keeps the words in `storage`, each followed by a NUL. */
static void split(struct bytes line, struct buffer *storage, char *arguments[ARGUMENTS_MAX])
{
    buffer_grow(storage, line.size + 1); /* so that the words never move */
    struct buffer word = {0};
    size_t count = 0;
    enum word_result result;
    while ((result = words_next(&line, &word)) == WORD_FOUND && count < ARGUMENTS_MAX - 1) {
        arguments[count++] = storage->data + storage->size;
        buffer_append(storage, buffer_bytes(&word));
        buffer_append_byte(storage, '\0');
    }
    buffer_free(&word);
    REQUIRE(result == WORD_END && count > 0, "A command line is empty, too long or badly quoted");
    arguments[count] = NULL;
}

static void activate(int socket, int descriptor)
{
    dup2(dup(socket), descriptor);
    char id[16];
    snprintf(id, sizeof id, "%d", getpid());
    setenv("LISTEN_PID", id, true);
    setenv("LISTEN_FDS", "1", true);
}

static _Noreturn void become(char **arguments, struct process_options options, int output,
                             pid_t parent)
{
    int input = open(options.input_path ? options.input_path : "/dev/null", O_RDONLY | O_CLOEXEC);
    if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent &&
        dup2(output, STDOUT_FILENO) >= 0 && dup2(output, STDERR_FILENO) >= 0 && input >= 0 &&
        dup2(input, STDIN_FILENO) >= 0 && chdir(options.folder) == 0) {
        int first_unused = STDERR_FILENO + 1;
        if (options.activated_fd)
            activate(options.activated_fd, first_unused++);
        closefrom(first_unused);
        /* A child that is a Criterion program itself must not take itself for this test. */
        unsetenv("BXFI_MAP");
        if (options.before_exec)
            options.before_exec();
        execvp(arguments[0], arguments);
    }
    dprintf(STDERR_FILENO, "Cannot run %s: %s\n", arguments[0], strerror(errno));
    _exit(CANNOT_RUN);
}

struct process *process_start(struct process_options options, const char *format, ...)
{
    struct buffer line = {0}, storage = {0};
    APPEND_FORMATTED(&line, format);
    char *arguments[ARGUMENTS_MAX];
    split(buffer_bytes(&line), &storage, arguments);

    if (!options.folder)
        options.folder = scratch_folder();
    const char *output_path = scratch_path(scratch_folder(), "output");
    int output = open(output_path, O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
    REQUIRE(output >= 0, "Cannot create %s: %s", output_path, strerror(errno));

    pid_t parent = getpid(), child = fork();
    REQUIRE(child >= 0, "Cannot fork: %s", strerror(errno));
    if (child == 0)
        become(arguments, options, output, parent);
    close(output);
    buffer_free(&line);
    buffer_free(&storage);

    /* Registered after the scratch folder's removal, so it runs before that. */
    if (processes.count == 0)
        atexit(end_leftovers);
    struct process *process = memory_alloc(sizeof *process);
    *process = (struct process){.id = child, .output_path = output_path};
    *VECTOR_PUSH(&processes) = process;
    return process;
}

bool process_has_ended(struct process *process)
{
    int status;
    if (!process->has_ended && waitpid(process->id, &status, WNOHANG) == process->id) {
        process->has_ended = true;
        process->status = WIFEXITED(status) ? WEXITSTATUS(status) : KILLED_BY + WTERMSIG(status);
    }
    return process->has_ended;
}

struct process *process_wait(struct process *process)
{
    WAIT_UNTIL(process_has_ended(process));
    const char *output = process_output(process);
    REQUIRE(!strstr(output, "Sanitizer: ") && !strstr(output, ": runtime error: "),
            "A sanitizer reported:\n%s", output);
    return process;
}

int process_stop(struct process *process, int signal_number)
{
    if (!process_has_ended(process))
        kill(process->id, signal_number);
    return process_wait(process)->status;
}

void process_suspend(const struct process *process)
{
    siginfo_t news;
    REQUIRE(kill(process->id, SIGSTOP) == 0 &&
                waitid(P_PID, (id_t)process->id, &news, WSTOPPED) == 0,
            "Cannot stop process %d: %s", process->id, strerror(errno));
}

const char *process_output(struct process *process)
{
    return file_read(process->output_path, &process->output);
}

/* The files that match /proc/ID/`pattern`. The caller calls globfree. */
static glob_t find_files(const struct process *process, const char *pattern)
{
    struct buffer path = {0};
    buffer_printf(&path, "/proc/%d/%s", process->id, pattern);
    glob_t files;
    REQUIRE(glob(buffer_text(&path), 0, NULL, &files) == 0, "There is no %s", path.data);
    buffer_free(&path);
    return files;
}

size_t process_count_descriptors(const struct process *process)
{
    glob_t files = find_files(process, "fd/*");
    size_t count = files.gl_pathc;
    globfree(&files);
    return count;
}

/* Adds up a field over status files. */
static int64_t sum_status(const struct process *process, const char *pattern, const char *field)
{
    struct buffer label = {0}, status = {0};
    buffer_printf(&label, "\n%s:", field);
    glob_t files = find_files(process, pattern);
    int64_t sum = 0;
    for (size_t i = 0; i < files.gl_pathc; i++) {
        const char *found = strstr(file_read(files.gl_pathv[i], &status), buffer_text(&label));
        REQUIRE(found, "%s has no %s", files.gl_pathv[i], field);
        sum += strtoll(found + label.size, NULL, 10);
    }
    globfree(&files);
    buffer_free(&label);
    buffer_free(&status);
    return sum;
}

int64_t process_status_number(const struct process *process, const char *field)
{
    return sum_status(process, "status", field);
}

int64_t process_sleep_count(const struct process *process)
{
    return sum_status(process, "task/*/status", "voluntary_ctxt_switches");
}

int64_t process_cpu_us(const struct process *process)
{
    clockid_t clock;
    REQUIRE(clock_getcpuclockid(process->id, &clock) == 0, "Cannot read the CPU time of process %d",
            process->id);
    return clock_cpu_ns(clock) / 1000;
}
