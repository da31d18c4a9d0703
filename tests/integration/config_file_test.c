/* Config files: Redis's own, as people save them, and rewritten by the server. */
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "support/instance.h"
#include "support/scratch.h"

static const char *write_config(const char *folder, const char *name, const char *text)
{
    const char *path = scratch_path(folder, name);
    file_write(path, bytes_of(text));
    return path;
}

static struct instance *start_from(const char *path, const char *flags)
{
    return instance_start_with((struct instance_options){.config_path = path}, "%s", flags);
}

static void require_check(const char *path, int status, const char *part)
{
    struct process *check = PROCESS_RUN("'%s' --check-config '%s'", instance_program(false), path);
    const char *output = process_output(check);
    REQUIRE(check->status == status && strstr(output, part), "Expected \"%s\" in:\n%s", part,
            output);
}

Test(config_file, debians_redis_conf_starts_a_server)
{
    if (access("/etc/redis/redis.conf", R_OK) != 0)
        cr_skip_test("Debian's redis.conf is not readable here");
    struct instance *server =
        start_from("/etc/redis/redis.conf", "--daemonize no --dir . --logfile '' --pidfile pid");
    struct client *client = instance_connect(server);
    EXPECT(client, "+OK", "SET a 1");
    client_close(client);
    instance_stop(server);
}

Test(config_file, every_setting_of_redis_is_known)
{
    struct instance *redis = instance_start_redis("--appendonly no");
    struct instance *server = instance_start("--threads 1");
    struct client *oracle = instance_connect(redis), *client = instance_connect(server);
    const struct response *all = client_call(oracle, "CONFIG GET *");
    cr_assert_gt(all->count, 300);
    for (size_t i = 0; i < all->count; i += 2)
        EXPECT(client, "[? ?]", "CONFIG GET %.*s", BYTES_PRINTF(all->elements[i].text, 99));
    client_close(oracle);
    client_close(client);
    instance_stop(redis);
    instance_stop(server);
}

Test(config_file, comments_includes_and_windows_line_ends)
{
    const char *folder = scratch_folder();
    write_config(folder, "more-1.conf", "save 300 10\nmaxclients 77");
    const char *path = write_config(folder, "main.conf",
                                    "\xef\xbb\xbfSAVE\t60 1 # often\r\nrequirepass a#b # strong\r\n"
                                    "masterauth #1\r\ninclude more-*.conf\r\nhz 50");
    struct instance *server = start_from(path, "--requirepass ''");
    struct client *client = instance_connect(server);
    EXPECT(client, "unordered-pairs [\"maxclients\" \"77\" \"masterauth\" \"#1\"]",
           "CONFIG GET maxclients masterauth");
    cr_assert_not_null(strstr(process_output(server->process), "have no effect: hz\n"));
    client_close(client);
    instance_stop(server);
}

Test(config_file, a_mistake_names_its_file_and_line)
{
    const char *folder = scratch_folder();
    require_check(write_config(folder, "good.conf", "port 7000\n"), 0, "valid");
    write_config(folder, "inner.conf", "\nmaxmemroy 1gb\n");
    require_check(write_config(folder, "outer.conf", "include inner.conf\n"), 1,
                  "inner.conf:2: unknown setting 'maxmemroy'; the nearest is 'maxmemory'");
    require_check(write_config(folder, "loop.conf", "include loop.conf\n"), 1, "more than 16 deep");
    require_check(write_config(folder, "gone.conf", "include nowhere.conf\n"), 1, "No such file");
    require_check(write_config(folder, "cluster.conf", "cluster-enabled yes\n"), 1,
                  "no cluster mode");
    require_check(write_config(folder, "module.conf", "loadmodule a.so\n"), 1,
                  "cannot load Redis modules");
    require_check(write_config(folder, "rename.conf", "rename-command GET SET\n"), 1,
                  "rename.conf:1");
}

Test(config_file, rewriting_changes_only_what_differs)
{
    const char *folder = scratch_folder();
    write_config(folder, "more.conf", "maxclients 50\n");
    const char *path = write_config(folder, "main.conf",
                                    "# Mine\nmaxclients 40\ninclude more.conf\n"
                                    "loglevel notice # kept\ntcp-keepalive 1\ntcp-keepalive 2\n");
    cr_assert_eq(chmod(path, 0640), 0);
    struct instance *server = start_from(path, "--threads 2");
    struct client *client = instance_connect(server);
    EXPECT(client, "+OK", "CONFIG SET maxclients 60 tcp-keepalive 3 masterauth \"x\\nport 1 #\"");
    EXPECT(client, "+OK", "CONFIG SET bio-cpulist \" 1  2 \"");
    EXPECT(client, "+OK", "ACL SETUSER ann on >secret +get ~a*");
    EXPECT(client, "+OK", "CONFIG REWRITE");

    struct buffer first = {0}, second = {0};
    const char *start = "# Mine\ninclude more.conf\nloglevel notice # kept\ntcp-keepalive 3\n#";
    cr_assert_eq(strncmp(file_read(path, &first), start, strlen(start)), 0, "%s", first.data);
    cr_assert_null(strstr(first.data, "secret"));
    EXPECT(client, "+OK", "CONFIG REWRITE");
    cr_assert_str_eq(file_read(path, &second), first.data);
    struct stat status;
    cr_assert(stat(path, &status) == 0 && (status.st_mode & 0777) == 0640);

    client_close(client);
    cr_assert_eq(process_stop(server->process, SIGTERM), 0);
    instance_restart(server);
    client = instance_connect(server);
    EXPECT(client, "unordered-pairs [\"maxclients\" \"60\" \"masterauth\" \"x\\nport 1 #\"]",
           "CONFIG GET maxclients masterauth");
    EXPECT(client, "[\"bio-cpulist\" \" 1  2 \"]", "CONFIG GET bio-cpulist");
    EXPECT(client, "+OK", "AUTH ann secret");
    buffer_free(&first);
    buffer_free(&second);
    client_close(client);
    instance_stop(server);
}

Test(config_file, a_renamed_command_is_journaled_under_its_own_name)
{
    const char *folder = scratch_folder();
    const char *text = "rename-command SET put\nrename-command FLUSHALL \"\"\nappendonly yes\n";
    const char *path = write_config(folder, "main.conf", text);
    struct instance *server = start_from(path, "--threads 2");
    struct client *client = instance_connect(server);
    EXPECT(client, "contains \"unknown command 'SET'\"", "SET a 1");
    EXPECT(client, "contains \"unknown command 'flushall'\"", "flushall");
    EXPECT(client, "contains \"unknown command ''\"", "''");
    EXPECT(client, "contains \"Unknown Redis command\"", "EVAL 'redis.call(\"flushall\")' 0");
    EXPECT(client, "+OK", "PUT a 1");
    client_close(client);

    for (int round = 0; round < 2; round++) {
        process_stop(server->process, SIGKILL);
        write_config(folder, "main.conf", round == 0 ? text : "appendonly yes\n");
        instance_restart(server);
        client = instance_connect(server);
        EXPECT_SOON(client, "\"1\"", "GET a");
        client_close(client);
    }
    instance_stop(server);
}
