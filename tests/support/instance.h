/* A Skerry or Redis server that belongs to one test, on a free loopback port and in a scratch
 * folder. Start and stop it on the test's main thread.
 *
 *     struct instance *server = instance_start("--threads 4");
 *     struct client *client = instance_connect(server);
 *     ...
 *     client_close(client);
 *     instance_stop(server);
 */
#pragma once

#include "support/client.h"
#include "support/process.h"

struct instance_options {
    bool redis;
    const char *config_path; /* the flags, and the test's port and address, override it */
    struct process_options process;
};

struct instance {
    struct process *process;         /* its output is the server's log */
    struct instance_options options; /* with the folder filled in */
    int port;
    int port_holder;
    struct buffer command_line;
};

/* The programs under test: $SKERRY_TEST_SERVER or this build's, $SKERRY_TEST_REDIS or the one on
 * the PATH. */
const char *instance_program(bool redis);

/* All return once the server answers. The flags come last, so they override `--bind 127.0.0.1`. */
struct instance *instance_start_with(struct instance_options options, const char *flags_format, ...)
    PRINTF_LIKE(2);
#define instance_start(...) instance_start_with((struct instance_options){0}, __VA_ARGS__)
#define instance_start_redis(...) \
    instance_start_with((struct instance_options){.redis = true}, __VA_ARGS__)

/* After its process has ended: starts it again with the same flags, port and folder. */
void instance_restart(struct instance *instance);

/* Frees the instance, and fails the test unless Skerry exits with 0, on SIGTERM or before it, and
 * with no sanitizer report. Redis is simply killed. */
void instance_stop(struct instance *instance);

/* Frees the instance after SIGKILL, and fails the test if it had ended in any other way. */
void instance_kill(struct instance *instance);

struct client *instance_connect(const struct instance *instance);

/* Finds a free port and returns a socket that keeps the kernel from giving it to anyone else.
 * A server that sets SO_REUSEADDR can still listen on it. */
int port_reserve(int *port);

/* Skips the test where the kernel blocks io_uring or is too old for Skerry's use of it. */
void skip_without_io_uring(void);

/* Starts Skerry with four threads and these flags, gives it and a client to `body`, and stops it.
 */
void instance_run(const char *backend, const char *flags,
                  void (*body)(struct instance *server, struct client *client));

/* Both define a test that runs once with each value of --io-backend. The first one's body gets that
 * as `backend`; the second one's gets `server` and `client` from instance_run. */
#define TEST_EACH_BACKEND(suite, name)               \
    static void suite##_##name(const char *backend); \
    Test(suite, name##_on_io_uring)                  \
    {                                                \
        skip_without_io_uring();                     \
        suite##_##name("io_uring");                  \
    }                                                \
    Test(suite, name##_on_epoll)                     \
    {                                                \
        suite##_##name("epoll");                     \
    }                                                \
    static void suite##_##name(const char *backend)

#define TEST_WITH_SERVER(suite, name, flags)                                           \
    static void suite##_##name##_body(struct instance *server, struct client *client); \
    TEST_EACH_BACKEND(suite, name)                                                     \
    {                                                                                  \
        instance_run(backend, flags, suite##_##name##_body);                           \
    }                                                                                  \
    static void suite##_##name##_body(__attribute__((unused)) struct instance *server, \
                                      __attribute__((unused)) struct client *client)
