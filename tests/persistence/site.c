#include "persistence/site.h"

#include <fnmatch.h>
#include <glob.h>
#include <unistd.h>

#define COMMON_FLAGS "--enable-debug-command yes"

const char *site_folder(struct site *site)
{
    if (!site->options.process.folder)
        site->options.process.folder = scratch_folder();
    return site->options.process.folder;
}

void site_start(struct site *site, const char *flags_format, ...)
{
    struct buffer flags = {0};
    APPEND_FORMATTED(&flags, flags_format);
    site_folder(site);
    site->server =
        instance_start_with(site->options, COMMON_FLAGS " %s %s",
                            site->options.redis ? "" : "--threads 2", buffer_text(&flags));
    site->client = instance_connect(site->server);
    buffer_free(&flags);
}

void site_stop(struct site *site)
{
    client_close(site->client);
    instance_stop(site->server);
}

void site_kill(struct site *site)
{
    instance_kill(site->server);
    client_close(site->client);
}

void site_expect_refusal(struct site *site, const char *flags, const char *error_pattern)
{
    int port, holder = port_reserve(&port);
    struct process *process = process_wait(process_start(
        (struct process_options){site_folder(site)},
        "\"%s\" --bind 127.0.0.1 --port %d --threads 2 %s", instance_program(false), port, flags));
    close(holder);
    const char *output = process_output(process);
    REQUIRE(process->status == 1 && fnmatch(error_pattern, output, 0) == 0,
            "Expected %s, but the server exited with %d:\n%s", error_pattern, process->status,
            output);
}

const char *site_path(struct site *site, const char *name)
{
    return scratch_path(site_folder(site), name);
}

bool site_has_file(struct site *site, const char *name)
{
    return access(site_path(site, name), F_OK) == 0;
}

bool site_has_logged(const struct site *site, const char *text)
{
    return strstr(process_output(site->server->process), text) != NULL;
}

size_t site_count_files(struct site *site, const char *pattern)
{
    glob_t files = {0};
    glob(site_path(site, pattern), 0, NULL, &files);
    size_t count = files.gl_pathc;
    globfree(&files);
    return count;
}

const char *site_find_file(struct site *site, const char *pattern)
{
    glob_t files = {0};
    glob(site_path(site, pattern), 0, NULL, &files);
    REQUIRE(files.gl_pathc == 1, "%zu files match %s", files.gl_pathc, pattern);
    const char *path = site_path(site, files.gl_pathv[0] + strlen(site_folder(site)) + 1);
    globfree(&files);
    return path;
}

void site_await_tasks(const struct site *site)
{
    client_await_tasks(site->client);
}

bool site_is_ok(const struct site *site, const char *field)
{
    return strncmp(client_info_field(site->client, field), "ok", 2) == 0;
}

void site_fill(const struct site *site, int count, int value_bytes)
{
    EXPECT(site->client, "nil",
           "EVAL \"for i = 1, %d do redis.call('SET', 'filler:' .. i, ('x'):rep(%d)) end\" 0",
           count, value_bytes);
}
