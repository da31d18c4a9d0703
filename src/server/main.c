#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "config_load.h"
#include "server.h"
#include "skerry/base/allocator.h"
#include "skerry/base/version.h"

static void print_setting(const struct setting *setting)
{
    struct buffer values = {0};
    setting_describe_values(setting, &values);
    printf("  --%s <%s>\n      %s\n      Default: %s%s\n", setting->name, buffer_text(&values),
           setting->help, *setting->default_text ? setting->default_text : "\"\"",
           setting->flags & NO_EFFECT ? ". It has no effect in Skerry." : "");
    buffer_free(&values);
}

static void print_help(void)
{
    printf("Usage: skerry-server [redis.conf] [--setting value ...] [-]\n"
           "       skerry-server --check-config [redis.conf] [--setting value ...]\n"
           "       skerry-server --help | --version\n"
           "\n"
           "A Redis-compatible server that uses every core. Settings come from the file, then\n"
           "from standard input if - is given, then from the flags; the last one wins.\n");
    for (const struct setting_topic *const *topic = setting_topics; *topic; topic++) {
        printf("\n%s:\n", (*topic)->title);
        for (const struct setting *setting = (*topic)->settings; setting->name; setting++)
            print_setting(setting);
    }
}

static void print_version(void)
{
    printf("Skerry %s (compatible with Redis %s, %s)\n", SKERRY_VERSION, COMPATIBLE_REDIS_VERSION,
           allocator_name());
}

/* It stays one line whatever a file or a flag held. */
static void print_error(struct buffer *error)
{
    for (size_t i = 0; i < error->size; i++)
        if (iscntrl((unsigned char)error->data[i]))
            error->data[i] = '?';
    fprintf(stderr, "skerry-server: %s\n", buffer_text(error));
}

static bool serve(const char *const *arguments, size_t count)
{
    bool only_checks = count > 0 && strcmp(arguments[0], "--check-config") == 0;
    bool checks_last = count > 1 && strcmp(arguments[count - 1], "--check-config") == 0;
    struct server server = {0};
    struct buffer error = {0};
    config_init(&server.config);
    bool succeeded =
        config_load_arguments(&server.config, arguments + only_checks,
                              count - only_checks - checks_last, &server.config_path, &error);
    if (succeeded && (only_checks || checks_last))
        puts("The settings are valid");
    else if (succeeded)
        succeeded = server_run(&server, &error);
    if (!succeeded)
        print_error(&error);
    config_free(&server.config);
    buffer_free(&server.config_path);
    buffer_free(&error);
    return succeeded;
}

int main(int argc, char **argv)
{
    const char *first = argc > 1 ? argv[1] : "";
    if (strcmp(first, "--help") == 0 || strcmp(first, "-h") == 0)
        print_help();
    else if (strcmp(first, "--version") == 0 || strcmp(first, "-v") == 0)
        print_version();
    else if (!serve((const char *const *)argv + 1, argc > 1 ? (size_t)argc - 1 : 0))
        return EXIT_FAILURE;
    return EXIT_SUCCESS;
}
