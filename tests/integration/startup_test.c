/* Starting: arguments, settings that act on the process, and each way that it can fail. */
#include <sched.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/instance.h"
#include "support/scratch.h"

static void require_part(const char *text, const char *part)
{
    REQUIRE(strstr(text, part), "Expected \"%s\" in:\n%s", part, text);
}

/* The server must exit with 1 and one line that holds `cause`. */
static void require_refusal(const char *cause, const char *format, ...) PRINTF_LIKE(2);

static void require_refusal(const char *cause, const char *format, ...)
{
    struct buffer flags = {0};
    APPEND_FORMATTED(&flags, format);
    struct process *process = PROCESS_RUN("'%s' %s", instance_program(false), buffer_text(&flags));
    const char *output = process_output(process);
    cr_assert_eq(process->status, 1, "%s", output);
    require_part(output, cause);
    cr_assert_eq(strchr(output, '\n'), output + strlen(output) - 1, "not one line:\n%s", output);
    buffer_free(&flags);
}

/* With these the server logs nothing on any machine, and ends even if it takes the other flags. */
#define QUIET "--port 0 --bind 127.0.0.1 --io-backend epoll --maxclients 10 "

Test(startup, help_and_version)
{
    struct process *help = PROCESS_RUN("'%s' --help", instance_program(false));
    cr_assert_eq(help->status, 0);
    require_part(process_output(help), "Usage: skerry-server");
    require_part(process_output(help), "--threads <1 to 128>");

    struct process *version = PROCESS_RUN("'%s' --version", instance_program(false));
    cr_assert_eq(version->status, 0);
    require_part(process_output(version), "Skerry " SKERRY_VERSION);
}

Test(startup, a_bad_setting_gives_one_line)
{
    require_refusal("unknown setting 'colour'", QUIET "--colour red");
    require_refusal("'threads': argument must be between 1 and 128", QUIET "--threads 129");
    require_refusal("bad value 'two?lines' for 'loglevel'", QUIET "--loglevel \"two\\nlines\"");
    require_refusal("Invalid save parameters", QUIET "--save 60");
    require_refusal("can't be a path", QUIET "--dbfilename ../dump.rdb");
    require_refusal("nothing to listen on", QUIET);

    const char *path = scratch_path(scratch_folder(), "bad.conf");
    file_write(path, BYTES("# fine\nport many\n"));
    require_refusal("bad.conf:2: bad value 'many' for 'port'", "'%s' " QUIET, path);
}

Test(startup, a_missing_file_or_folder_gives_one_line)
{
    require_refusal("cannot read missing.conf: No such file or directory", "missing.conf " QUIET);
    require_refusal("'missing' for 'dir': No such file or directory", QUIET "--dir missing");
    require_refusal("'missing/log' for 'logfile': No such file", QUIET "--logfile missing/log");
    require_refusal("missing/socket: No such file", QUIET "--unixsocket missing/socket");
}

Test(startup, a_port_in_use_gives_one_line_and_harms_nobody)
{
    struct instance *first = instance_start("--threads 1");
    require_refusal("Address already in use", QUIET "--port %d", first->port);
    struct client *client = instance_connect(first);
    EXPECT(client, "+PONG", "PING");
    client_close(client);
    instance_stop(first);
}

Test(startup, standard_input_comes_between_the_file_and_the_flags)
{
    const char *folder = scratch_folder();
    struct instance_options options = {.config_path = scratch_path(folder, "my.conf"),
                                       .process.input_path = scratch_path(folder, "input")};
    file_write(options.config_path, BYTES("databases 1\ntcp-keepalive 1\nmaxclients 11\n"));
    file_write(options.process.input_path, BYTES("tcp-keepalive 2\nmaxclients 12\n"));
    struct instance *server = instance_start_with(options, "--maxclients 13 -");
    struct client *client = instance_connect(server);
    EXPECT(client, "[? \"1\"]", "CONFIG GET databases");
    EXPECT(client, "[? \"2\"]", "CONFIG GET tcp-keepalive");
    EXPECT(client, "[? \"13\"]", "CONFIG GET maxclients");
    EXPECT(client, "matches \"*config_file:/*/my.conf\\r*\"", "INFO server");
    client_close(client);
    instance_stop(server);
}

Test(startup, the_projects_config_file_works)
{
    struct instance *server = instance_start_with(
        (struct instance_options){.config_path = SKERRY_SOURCE_ROOT "/redis.conf"},
        "--threads 1 --dir .");
    struct client *client = instance_connect(server);
    EXPECT(client, "[? \"yes\"]", "CONFIG GET protected-mode");
    client_close(client);
    instance_stop(server);
}

static void keep_to_one_cpu(void)
{
    cpu_set_t cpus;
    CPU_ZERO(&cpus);
    CPU_SET((size_t)sched_getcpu(), &cpus);
    sched_setaffinity(0, sizeof cpus, &cpus);
}

Test(startup, threads_follow_the_affinity_mask)
{
    struct instance *server = instance_start_with(
        (struct instance_options){.process.before_exec = keep_to_one_cpu}, "--databases 1");
    struct client *client = instance_connect(server);
    cr_assert_eq(client_info_number(client, "threads"), 1);
    client_close(client);
    instance_stop(server);
}

static void allow_few_files(void)
{
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){64, 256});
}

/* A privileged server can raise the hard limit too, but never this far. */
Test(startup, the_file_limit_is_raised_or_maxclients_is_lowered)
{
    struct instance_options options = {.process.before_exec = allow_few_files};
    struct instance *server = instance_start_with(options, "--threads 1 --maxclients 4000000000");
    struct client *clients[100];
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        clients[i] = instance_connect(server);
        EXPECT(clients[i], "+PONG", "PING");
    }
    EXPECT(clients[0], "[? \"222\"]", "CONFIG GET maxclients");
    require_part(process_output(server->process), "Lowered maxclients from 4000000000 to 222");
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        client_close(clients[i]);
    instance_stop(server);
}

Test(startup, the_log_file_is_in_dir_and_survives_rotation)
{
    const char *folder = scratch_folder();
    const char *log = scratch_path(folder, "log");
    struct instance *server = instance_start(
        "--dir '%s' --logfile log --list-compress-depth 1 --enable-protected-configs yes", folder);
    struct buffer text = {0};
    WAIT_UNTIL(strstr(file_read(log, &text), "Ready to accept connections"));
    require_part(buffer_text(&text), "have no effect: list-compress-depth\n");
    cr_assert_str_eq(process_output(server->process), "");

    struct client *client = instance_connect(server);
    EXPECT(client, "+OK", "CONFIG SET dir '%s'", scratch_folder());
    client_close(client);
    cr_assert_eq(rename(log, scratch_path(folder, "log.1")), 0);
    instance_stop(server);
    require_part(file_read(log, &text), "Received SIGTERM");
    buffer_free(&text);
}

Test(startup, a_failed_config_set_returns_to_the_old_folder)
{
    const char *folder = scratch_folder();
    cr_assert_eq(mkdir(scratch_path(folder, "old"), 0700), 0);
    cr_assert_eq(mkdir(scratch_path(folder, "old/new"), 0700), 0);
    struct instance *server =
        instance_start("--dir '%s/old' --enable-protected-configs local", folder);
    struct client *client = instance_connect(server);
    EXPECT(client, "contains \"'dir') - No such file or directory\"", "CONFIG SET dir missing");
    EXPECT(client, "contains \"'maxclients')\"", "CONFIG SET dir new maxclients 2000000000");
    EXPECT(client, "[? matches \"/*/old\"]", "CONFIG GET dir");
    EXPECT(client, "+OK", "CONFIG SET dir new");
    EXPECT(client, "[? matches \"/*/old/new\"]", "CONFIG GET dir");
    client_close(client);
    instance_stop(server);
}
