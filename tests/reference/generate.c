/* Prints a reference page of docs/, made from the server's own tables. */
#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

#include "server/server.h"

#define GENERATED_NOTE(table) "<!-- Generated from the " table " table by ./dev docs. -->\n\n"

/* Writes into a cell of a Markdown table, escaping the `special` characters. */
static void print_escaped(const char *text, const char *special)
{
    for (; *text; text++) {
        if (strchr(special, *text))
            putchar('\\');
        putchar(*text);
    }
}

static void print_prose(const char *text)
{
    print_escaped(text, "|*<$\\");
}

/* ---- Commands ---- */

static const char commands_introduction[] =
    "# Commands\n"
    "\n"
    "Commands have Redis 7.4's options, replies and error texts, except where a row says how it\n"
    "differs. In the syntax, `[x]` is optional, `<x | y>` is a choice, and `...` repeats. *Since* "
    "is\n"
    "the Redis version that brought the command.\n"
    "\n"
    "Every command is atomic on any keys. Its route only says what it costs with several threads:\n"
    "\n"
    "| route | how it runs |\n"
    "|---|---|\n"
    "| local | on the connection's own thread, with no shard |\n"
    "| single | on one shard |\n"
    "| split | each shard concerned does its share, in parallel |\n"
    "| joint | on one thread that holds every shard concerned; single if that is one shard |\n"
    "| joint, all | on one thread that holds every shard |\n";

static const char *route_of(const struct command *row)
{
    const struct key_spec *spec = &row->keys[0];
    uint32_t finds_own_shards = RUNS_QUEUE | USES_WATCHES | USES_SUBSCRIPTIONS;
    if (row->flags & SPLITS)
        return "split";
    if (row->flags & ALL_SHARDS)
        return "joint, all";
    if (spec->first != spec->last || row->keys[1].first || row->find_keys ||
        (row->flags & finds_own_shards))
        return "joint";
    return spec->first || (row->flags & ANY_SHARD) ? "single" : "local";
}

static void print_command(const struct command_entry *command)
{
    const struct command *row = &command->row;
    printf("| `");
    if (command->parent)
        printf("%s ", command->parent->capitals);
    printf("%s%s", command->capitals, row->syntax && *row->syntax ? " " : "");
    print_escaped(row->syntax ? row->syntax : "", "|");
    printf("` | ");
    print_prose(row->summary);
    if (row->difference) {
        printf(" **Differs:** ");
        print_prose(row->difference);
    }
    printf(" | %s | %s |\n", row->handler ? route_of(row) : "",
           row->since ? row->since : "not in 7.4");
}

static const char *group_of(const struct command_entry *command)
{
    return (command->parent ? command->parent : command)->family->group;
}

static int by_group_and_name(const void *left, const void *right)
{
    const struct command_entry *a = *(const struct command_entry *const *)left;
    const struct command_entry *b = *(const struct command_entry *const *)right;
    int order = strcmp(group_of(a), group_of(b));
    return order ? order : bytes_compare(a->name, b->name);
}

static void print_commands(void)
{
    struct command_table *table = server_create_commands(NULL);
    VECTOR(const struct command_entry *) rows = {0};
    for (size_t i = 0; i < command_table_count(table); i++) {
        const struct command_entry *command = command_table_at(table, i);
        if (command->row.handler || command->row.difference)
            *VECTOR_PUSH(&rows) = command;
        for (size_t child = 0; child < command->child_count; child++)
            *VECTOR_PUSH(&rows) = &command->children[child];
    }
    INVARIANT(rows.items);
    qsort(rows.items, rows.count, VECTOR_ITEM_SIZE(&rows), by_group_and_name);

    printf("%s%s", GENERATED_NOTE("command"), commands_introduction);
    for (size_t i = 0; i < rows.count; i++) {
        const char *group = group_of(rows.items[i]);
        if (i == 0 || strcmp(group, group_of(rows.items[i - 1])) != 0)
            printf("\n## %c%s\n\n| command | what it does | route | since |\n|---|---|---|---|\n",
                   toupper((unsigned char)group[0]), group + 1);
        print_command(rows.items[i]);
    }
    VECTOR_FREE(&rows);
    command_table_destroy(table);
}

/* ---- Settings ---- */

static const char settings_introduction[] =
    "# Configuration\n"
    "\n"
    "    skerry-server [redis.conf] [--setting value ...] [-]\n"
    "\n"
    "Settings come from the file, then from standard input if `-` is the first or last argument,\n"
    "then from the flags. The last value wins. An unknown setting or a bad value stops start-up\n"
    "with one line that names it, and exit status 1.\n"
    "\n"
    "    # A line is a name and its values. Names take any letter case.\n"
    "    bind 127.0.0.1 -::1\n"
    "    proto-max-bulk-len 64mb\n"
    "    logfile \"/var/log/my skerry.log\"\n"
    "\n"
    "| form | rule |\n"
    "|---|---|\n"
    "| quotes | `\"double\"` take escapes such as `\\n` and `\\x41`; `'single'` take only `\\'` |\n"
    "| bytes | `k`, `m` and `g` are powers of 1000; `kb`, `mb` and `gb` are powers of 1024 |\n"
    "| flags | `--bind 127.0.0.1 ::1` gives two values, and `--save \"\"` an empty one |\n"
    "| limits | a file may have 16 MB, and a path or other text 4096 bytes |\n"
    "\n"
    "`CONFIG GET` reads any setting. `CONFIG SET` changes those that the tables mark, all or\n"
    "nothing; a *protected* one also needs `enable-protected-configs`. Changes are not written "
    "back\n"
    "to the file.\n";

static void print_default(const struct setting *setting)
{
    if (setting->find_default)
        print_prose(setting->default_text);
    else
        printf("`%s`", *setting->default_text ? setting->default_text : "\"\"");
}

static void print_setting(const struct setting *setting)
{
    printf("| `%s`", setting->name);
    if (setting->alias)
        printf(" or `%s`", setting->alias);
    printf(" | ");
    struct buffer values = {0};
    setting_describe_values(setting, &values);
    print_prose(buffer_text(&values));
    buffer_free(&values);
    printf(" | ");
    print_default(setting);

    const char *changeable = setting->flags & PROTECTED ? "protected" : "yes";
    printf(" | %s | ", setting->flags & START_ONLY ? "no" : changeable);
    print_prose(setting->help);
    printf("%s |\n", setting->flags & NO_EFFECT ? " It has no effect in Skerry." : "");
}

static void print_settings(void)
{
    printf("%s%s", GENERATED_NOTE("settings"), settings_introduction);
    for (const struct setting_topic *const *topic = setting_topics; *topic; topic++) {
        printf("\n## %s\n\n| setting | values | default | `CONFIG SET` | meaning |\n"
               "|---|---|---|---|---|\n",
               (*topic)->title);
        for (const struct setting *setting = (*topic)->settings; setting->name; setting++)
            print_setting(setting);
    }
}

int main(int argc, char **argv)
{
    const char *page = argc == 2 ? argv[1] : "";
    if (strcmp(page, "commands") == 0) {
        print_commands();
    } else if (strcmp(page, "configuration") == 0) {
        print_settings();
    } else {
        fprintf(stderr, "Usage: generate-reference commands|configuration\n");
        return EXIT_FAILURE;
    }
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
