/* Plays every transcript against every target. Each pair is one Criterion test, named FILE/TARGET,
 * whose cases share a server until one of them fails or changes more than the keys. */
#include <glob.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "skerry/base/glob.h"
#include "skerry/base/words.h"
#include "support/instance.h"
#include "support/transcript.h"

static const struct target {
    const char *name;
    const char *flags; /* NULL for Redis */
} targets[] = {
    {"io_uring_1", "--io-backend io_uring --threads 1"},
    {"io_uring_4", "--io-backend io_uring --threads 4"},
    {"epoll_1", "--io-backend epoll --threads 1"},
    {"epoll_4", "--io-backend epoll --threads 4"},
    {"redis", NULL},
};

/* Requests whose effects outlast FLUSHALL and their own connection. */
static const char *const lasting_requests[] = {
    "config set *", "acl *",   "client pause *", "script *",  "function *",  "eval*",     "debug *",
    "save",         "bgsave*", "bgrewriteaof",   "shutdown*", "replicaof *", "slaveof *",
};

struct player {
    const struct target *target;
    const struct transcript *transcript;
    struct instance *server;
    struct client *supervisor; /* cleans up between cases */
    struct client *connections[TRANSCRIPT_CONNECTIONS];
};

static void start_server(struct player *player)
{
    if (player->server)
        return;
    const struct transcript *transcript = player->transcript;
    player->server = player->target->flags
                         ? instance_start("%s %s %s", player->target->flags, transcript->flags,
                                          transcript->skerry_flags)
                         : instance_start_redis("%s", transcript->flags);
    player->supervisor = instance_connect(player->server);
}

static void stop_server(struct player *player)
{
    if (!player->server)
        return;
    client_close(player->supervisor);
    instance_stop(player->server);
    player->server = NULL;
}

static void close_connection(struct player *player, int number)
{
    client_close(player->connections[number]);
    player->connections[number] = NULL;
}

static void send_raw(const struct player *player, const struct step *step, struct client *client)
{
    struct bytes line = bytes_of(step->request);
    struct buffer word = {0};
    if (words_next(&line, &word) != WORD_FOUND || line.size > 0)
        check_fail(player->transcript->path, step->line, "Expected one quoted string");
    client_send_raw(client, buffer_bytes(&word));
    buffer_free(&word);
}

static const struct response *repeat(const struct step *step, struct client *client)
{
    struct wait wait = wait_begin();
    const struct response *response;
    do
        response = client_call(client, "%s", step->request);
    while (!response_matches(response, step->pattern) && response->type != RESPONSE_CLOSED &&
           wait_some_more(&wait));
    return response;
}

/* Returns the reply, or NULL if the step reads none. */
static const struct response *perform(struct player *player, const struct step *step)
{
    if (!player->connections[step->connection])
        player->connections[step->connection] = instance_connect(player->server);
    struct client *client = player->connections[step->connection];

    switch (step->kind) {
    case STEP_CALL:
        return client_call(client, "%s", step->request);
    case STEP_REPEAT:
        return repeat(step, client);
    case STEP_READ:
        return client_read(client);
    case STEP_SEND:
        client_send(client, "%s", step->request);
        break;
    case STEP_SEND_RAW:
        send_raw(player, step, client);
        break;
    case STEP_CLOSE:
        close_connection(player, step->connection);
        break;
    }
    return NULL;
}

static bool play_steps(struct player *player, const struct transcript_case *current)
{
    for (size_t i = 0; i < current->steps.count; i++) {
        const struct step *step = &current->steps.items[i];
        const struct response *response = perform(player, step);
        if (!response || response_matches(response, step->pattern))
            continue;
        struct buffer message = {0};
        buffer_printf(&message, "on %s, in \"%s\"\n> %s\n", player->target->name, current->title,
                      step->request);
        response_describe_mismatch(response, step->pattern, &message);
        check_report(player->transcript->path, step->line, buffer_text(&message));
        buffer_free(&message);
        return false;
    }
    return true;
}

static bool has_lasting_effect(const struct transcript_case *current)
{
    for (size_t i = 0; i < current->steps.count; i++)
        for (size_t j = 0; j < COUNT_OF(lasting_requests); j++)
            if (glob_match_any_case(bytes_of(lasting_requests[j]),
                                    bytes_of(current->steps.items[i].request)))
                return true;
    return false;
}

static void play_case(struct player *player, const struct transcript_case *current)
{
    start_server(player);
    /* Until the server has seen them go, old connections may still be blocked or subscribed. */
    WAIT_UNTIL(client_info_number(player->supervisor, "connected_clients") == 1);
    EXPECT(player->supervisor, "+OK", "FLUSHALL");

    bool passed = play_steps(player, current);
    for (int number = 0; number < TRANSCRIPT_CONNECTIONS; number++)
        close_connection(player, number);
    if (!passed || has_lasting_effect(current))
        stop_server(player);
}

static bool is_for_target(struct player *player, const struct transcript_case *current)
{
    if (player->target->flags)
        return true;
    if (current->skerry_only || current->least_redis_version == 0)
        return !current->skerry_only;

    start_server(player);
    const char *version = client_info_field(player->supervisor, "redis_version");
    return transcript_parse_version(version) >= current->least_redis_version;
}

static void play_current_test(void)
{
    const struct target *target = targets;
    while (strcmp(target->name, criterion_current_test->name) != 0)
        target++;
    if (strstr(target->name, "io_uring"))
        skip_without_io_uring();

    char path[PATH_MAX];
    snprintf(path, sizeof path, SKERRY_SOURCE_ROOT "/tests/transcripts/%s.txt",
             criterion_current_test->category);
    struct transcript transcript = transcript_read(path);
    struct player player = {.target = target, .transcript = &transcript};
    size_t played = 0;
    for (size_t i = 0; i < transcript.cases.count; i++) {
        if (is_for_target(&player, &transcript.cases.items[i])) {
            play_case(&player, &transcript.cases.items[i]);
            played++;
        }
    }
    stop_server(&player);
    transcript_free(&transcript);
    if (played == 0)
        cr_skip_test("No case is for this server");
}

/* What Criterion's Test() macro would write, for tests that are known only at run time. */
static void enter_test(void)
{
    criterion_internal_test_setup();
    criterion_internal_test_main(play_current_test);
    criterion_internal_test_teardown();
}

int main(int argument_count, char **arguments)
{
    glob_t files;
    if (glob(SKERRY_SOURCE_ROOT "/tests/transcripts/*.txt", 0, NULL, &files) != 0) {
        fprintf(stderr, "No transcripts in " SKERRY_SOURCE_ROOT "/tests/transcripts\n");
        return EXIT_FAILURE;
    }

    struct registration {
        struct criterion_test test;
        struct criterion_test_extra_data details;
        char identifier[NAME_MAX]; /* what --filter matches */
    };
    size_t count = files.gl_pathc * COUNT_OF(targets);
    struct registration *registrations = memory_alloc_zeroed(count * sizeof *registrations);
    struct criterion_test_set *tests = criterion_initialize();
    for (size_t i = 0; i < count; i++) {
        char *name = strrchr(files.gl_pathv[i / COUNT_OF(targets)], '/') + 1;
        *strchrnul(name, '.') = '\0';
        struct registration *next = &registrations[i];
        const char *target = targets[i % COUNT_OF(targets)].name;
        snprintf(next->identifier, sizeof next->identifier, "%s/%s", name, target);
        next->details = (struct criterion_test_extra_data){
            .lang_ = CR_LANG_C, .identifier_ = next->identifier, .file_ = __FILE__};
        next->test = (struct criterion_test){target, name, enter_test, &next->details};
        criterion_register_test(tests, &next->test);
    }

    bool passed =
        !criterion_handle_args(argument_count, arguments, true) || criterion_run_all_tests(tests);
    criterion_finalize(tests);
    memory_free(registrations, count * sizeof *registrations);
    globfree(&files);
    return passed ? EXIT_SUCCESS : EXIT_FAILURE;
}
