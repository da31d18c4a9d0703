#include "sites.h"

#include <backtrace.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct search {
    struct site site;
    bool is_named;
};

static const char *folder_and_file(const char *path)
{
    const char *last = memrchr(path, '/', strlen(path));
    const char *before = last ? memrchr(path, '/', (size_t)(last - path)) : NULL;
    return before ? before + 1 : path;
}

static bool is_in(const char *file, const char *folder)
{
    return strncmp(file, folder, strlen(folder)) == 0;
}

/* Inlined code has several frames. The innermost comes first. */
static int visit_frame(void *context, uintptr_t address, const char *path, int line,
                       const char *function)
{
    (void)address, (void)function;
    struct search *search = context;
    if (!path)
        return 0;
    const char *file = folder_and_file(path);
    search->site.is_keyspace_code |=
        is_in(file, "store/") || is_in(file, "containers/") || is_in(file, "types/");
    if (!search->is_named)
        snprintf(search->site.name, sizeof search->site.name, "%s:%d", file, line);
    search->is_named |= !is_in(file, "base/") && !is_in(path, "/usr/");
    return 0;
}

static void give_up(void *context, const char *message, int error_number)
{
    (void)context, (void)error_number;
    fprintf(stderr, "engine-model: cannot name source lines: %s\n", message);
    exit(EXIT_FAILURE);
}

struct site site_at(uintptr_t address)
{
    static struct backtrace_state *state;
    if (!state)
        state = backtrace_create_state(NULL, false, give_up, NULL);
    struct search search = {.site.name = "nothing"};
    if (address != 0)
        backtrace_pcinfo(state, address, visit_frame, give_up, &search);
    return search.site;
}
