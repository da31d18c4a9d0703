/* Redis's own tools work, and have nothing to warn about. */
#include <signal.h>

#include "support/instance.h"
#include "support/scratch.h"

static const char *run_tool(const struct instance *server, const char *input_path, const char *tool,
                            const char *arguments)
{
    struct process *process =
        process_wait(process_start((struct process_options){.input_path = input_path},
                                   "%s -h 127.0.0.1 -p %d %s", tool, server->port, arguments));
    const char *output = process_output(process);
    cr_assert(process->status == 0 && !strcasestr(output, "warning"), "%s", output);
    return output;
}

static size_t count_lines(const char *text)
{
    size_t count = 0;
    for (; *text; text++)
        count += *text == '\n';
    return count;
}

TEST_WITH_SERVER(tools, redis_cli_pipes_keys_in_and_scans_them_out, "")
{
    struct buffer commands = {0};
    for (int i = 0; i < 10000; i++)
        buffer_printf(&commands, "*3\r\n$3\r\nSET\r\n$8\r\nkey:%04d\r\n$1\r\nv\r\n", i);
    const char *path = scratch_path(scratch_folder(), "commands");
    file_write(path, buffer_bytes(&commands));
    buffer_free(&commands);

    const char *output = run_tool(server, path, "redis-cli", "--pipe");
    cr_assert(strstr(output, "errors: 0, replies: 10000\n"), "%s", output);
    cr_assert_eq(count_lines(run_tool(server, NULL, "redis-cli", "--scan")), 10000);
    cr_assert_str_eq(run_tool(server, NULL, "redis-cli", "--scan --pattern *:1234"), "key:1234\n");
}

TEST_WITH_SERVER(tools, redis_cli_speaks_both_protocols, "")
{
    const char *path = scratch_path(scratch_folder(), "commands");
    file_write(path, BYTES("SET key \"a b\"\nMGET key missing\nCONFIG GET databases\n"));
    cr_assert_str_eq(run_tool(server, path, "redis-cli", "--no-raw"),
                     "OK\n1) \"a b\"\n2) (nil)\n1) \"databases\"\n2) \"16\"\n");
    cr_assert_str_eq(run_tool(server, path, "redis-cli", "--no-raw -3"),
                     "OK\n1) \"a b\"\n2) (nil)\n1# \"databases\" => \"16\"\n");
}

TEST_WITH_SERVER(tools, redis_benchmark_runs, "")
{
    static const char *const runs[] = {"--csv -n 1000 -t ping,set,get,incr,mset",
                                       "--csv -n 8000 -t ping,set,get,incr,mset -P 16"};
    for (size_t i = 0; i < COUNT_OF(runs); i++) {
        const char *output = run_tool(server, NULL, "redis-benchmark", runs[i]);
        cr_assert_eq(count_lines(output), 7, "Expected a heading and six results:\n%s", output);
    }
    EXPECT(client, "\"9000\"", "GET counter:__rand_int__");
}

/* Waits for a tool that never ends to write `wanted`. A terminal would flush its output. */
static void watch_tool(const struct instance *server, const char *arguments, const char *wanted)
{
    struct process *process =
        process_start((struct process_options){0}, "stdbuf -o0 redis-cli -h 127.0.0.1 -p %d %s",
                      server->port, arguments);
    WAIT_UNTIL(strstr(process_output(process), wanted));
    process_stop(process, SIGKILL);
}

TEST_WITH_SERVER(tools, redis_cli_watches_the_server, "")
{
    EXPECT(client, "+OK", "MSET a 1 b 22 c 333");
    EXPECT(client, ":2", "RPUSH list x y");
    const char *output = run_tool(server, NULL, "redis-cli", "--bigkeys");
    cr_assert(strstr(output, "Sampled 4 keys") && strstr(output, "has 3 bytes"), "%s", output);
    cr_assert_eq(count_lines(run_tool(server, NULL, "redis-cli", "--latency -i 0.1")), 1);
    watch_tool(server, "--stat -i 0.01", "\n4  ");
    watch_tool(server, "MONITOR", "OK\n");
}
