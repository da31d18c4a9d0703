#include "flags.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "skerry/base/number.h"
#include "skerry/base/text_file.h"

enum { EXIT_USAGE = 2, MAX_FLAGS = 24 };

void flags_refuse(const char *name, const char *problem)
{
    fprintf(stderr, "%s: %s %s; see --help\n", program_invocation_short_name, name, problem);
    exit(EXIT_USAGE);
}

static unsigned parse_item(const struct flag *flag, struct bytes text)
{
    if (flag->names_workloads) {
        for (unsigned i = 0; i < WORKLOAD_COUNT; i++)
            if (bytes_is(text, workloads[i].name))
                return i;
        flags_refuse(flag->name, "names an unknown workload");
    }
    uint64_t number;
    if (!number_parse_unsigned(text, &number) || number < flag->least || number > flag->most)
        flags_refuse(flag->name, "needs whole numbers within its limits");
    return (unsigned)number;
}

static void store(const struct flag *flag, const char *value)
{
    if (!value)
        flags_refuse(flag->name, "is required");
    struct bytes text = bytes_of(value);
    if (flag->number) {
        *flag->number = parse_item(flag, text);
        return;
    }
    if (text.size == 0 && value != flag->default_text)
        flags_refuse(flag->name, "needs a value");
    for (flag->list->count = 0; text.size > 0; flag->list->count++) {
        if (flag->list->count == FLAG_MAX_ITEMS)
            flags_refuse(flag->name, "has too many items");
        flag->list->items[flag->list->count] = parse_item(flag, text_take_until(&text, ','));
    }
}

static _Noreturn void show_help(const char *purpose, const struct flag *flags)
{
    printf(
        "Usage: %s [--flag value ...]\n\n%s\nA list has up to %d items, with commas between.\n\n",
        program_invocation_short_name, purpose, FLAG_MAX_ITEMS);
    for (const struct flag *flag = flags; flag->name; flag++) {
        printf("  %s %s", flag->name, flag->list ? "LIST" : "NUMBER");
        if (!flag->names_workloads)
            printf(", from %u to %u", flag->least, flag->most);
        printf("\n      %s", flag->help);
        if (!flag->default_text)
            printf(" Required.");
        else if (*flag->default_text)
            printf(" Default: %s", flag->default_text);
        printf("\n");
    }
    exit(EXIT_SUCCESS);
}

void flags_read(char **arguments, const char *purpose, const struct flag *own_flags,
                struct load *load)
{
    struct rig_shape *shape = &load->shape;
    struct flag flags[MAX_FLAGS + 1] = {
        {"--workloads", "get,set,mget-10,lmove", .help = "What the clients send.",
         .list = &load->workloads, .names_workloads = true},
        {"--sessions", "50", 1, 10000, "Clients on each thread.", &shape->sessions_per_thread},
        {"--depth", "16", 1, 1000, "Commands in flight from each client.", &shape->depth},
        {"--keys", "1000000", 1, 1000000000, "Keys with 32-byte values.", &shape->keys},
    };
    size_t count = 0;
    while (flags[count].name)
        count++;
    for (; own_flags->name; own_flags++) {
        INVARIANT(count < MAX_FLAGS);
        flags[count++] = *own_flags;
    }

    const char *values[MAX_FLAGS];
    for (size_t i = 0; i < count; i++)
        values[i] = flags[i].default_text;
    for (char **argument = arguments + 1; *argument; argument += 2) {
        if (strcmp(*argument, "--help") == 0)
            show_help(purpose, flags);
        size_t i = 0;
        while (i < count && strcmp(*argument, flags[i].name) != 0)
            i++;
        if (i == count)
            flags_refuse(*argument, "is not a flag");
        if (!argument[1])
            flags_refuse(*argument, "needs a value");
        values[i] = argument[1];
    }
    for (size_t i = 0; i < count; i++)
        store(&flags[i], values[i]);
}
