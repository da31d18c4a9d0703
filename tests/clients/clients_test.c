/* Runs this folder's programs, which use real client libraries, against four threads. */
#include <signal.h>

#include "support/instance.h"

#define FOLDER SKERRY_SOURCE_ROOT "/tests/clients/"

/* Debian's libraries are for Debian's Python. */
#define PYTHON "/usr/bin/python3"

static void require_success(struct process *program)
{
    cr_assert_eq(process_wait(program)->status, 0, "%s", process_output(program));
}

static void run(const char *interpreter, const char *name)
{
    struct instance *server = instance_start("--threads 4");
    require_success(process_start((struct process_options){0}, "%s '" FOLDER "%s' %d", interpreter,
                                  name, server->port));
    instance_stop(server);
}

Test(clients, redis_py_and_rq)
{
    run(PYTHON, "redis_py.py");
}

Test(clients, ioredis)
{
    run("node", "ioredis.js");
}

Test(clients, node_redis_with_a_client_side_cache)
{
    run("node", "node-redis.js");
}

/* Each thousand gets the usual patience. */
static void await_jobs(struct instance *server, struct process *program, int count)
{
    struct client *client = instance_connect(server);
    for (int done = 1000; done <= count; done += 1000)
        WAIT_UNTIL(client_call(client, "ZCARD bull:work:completed")->integer >= done ||
                   process_has_ended(program));
    client_close(client);
}

static void run_bullmq(bool crashes)
{
    struct instance *server = instance_start("--threads 4 --appendonly %s", crashes ? "yes" : "no");
    struct process *program =
        process_start((struct process_options){0}, "node '" FOLDER "bullmq.js' %d %s", server->port,
                      crashes ? "crash" : "");
    if (crashes) {
        await_jobs(server, program, 10000);
        process_stop(server->process, SIGKILL);
        instance_restart(server);
    }
    await_jobs(server, program, 20000);
    require_success(program);
    instance_stop(server);
}

Test(clients, bullmq_finishes_each_job_once)
{
    run_bullmq(false);
}

Test(clients, bullmq_loses_no_job_to_a_crash)
{
    run_bullmq(true);
}
