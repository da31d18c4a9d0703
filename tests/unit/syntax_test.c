#include "commands/syntax.h"
#include "server/server.h"
#include "support/check.h"

/* KEYWORD:value, {block}, <choice>, then ? if optional, + if repeated, ++ with its keyword. */
static void draw(const struct syntax *syntax, struct buffer *out)
{
    buffer_append(out, syntax->keyword);
    if (syntax->keyword.size > 0 && syntax->kind != SYNTAX_KEYWORD)
        buffer_append_byte(out, ':');
    buffer_append(out, syntax->name);
    const char *marks = syntax->kind == SYNTAX_CHOICE ? "<|>" : "{ }";
    for (size_t i = 0; i < syntax->parts.count; i++) {
        buffer_append_byte(out, marks[i > 0]);
        draw(&syntax->parts.items[i], out);
    }
    if (syntax->parts.count > 0)
        buffer_append_byte(out, marks[2]);
    buffer_printf(out, "%s%s%s", syntax->is_optional ? "?" : "", syntax->is_repeated ? "+" : "",
                  syntax->repeats_keyword ? "+" : "");
}

static bool is_well_formed(const char *text)
{
    struct syntax syntax;
    bool is_parsed = syntax_parse(text, &syntax);
    syntax_free(&syntax);
    return is_parsed;
}

Test(syntax, each_form_gives_its_tree)
{
    static const char *const cases[][2] = {
        {"", ""},
        {"key value", "{key value}"},
        {"[NX | XX] [GET] <A | b>", "{<NX|XX>? GET? <A|b>}"},
        {"[EX seconds | KEEPTTL]", "{<EX:seconds|KEEPTTL>?}"},
        {"[LIMIT offset count]", "{LIMIT:{offset count}?}"},
        {"[count [WITHSCORES]]", "{{count WITHSCORES?}?}"},
        {"[IDLE [ms]]", "{IDLE:{ms?}?}"},
        {"key [key ...] timeout", "{key+ timeout}"},
        {"key field value [field value ...]", "{key {field value}+}"},
        {"[name [name ...]]", "{name?+}"},
        {"key [member ...]", "{key member?+}"},
        {"[WEIGHTS weight [weight ...]]", "{WEIGHTS:weight?+}"},
        {"[GET pattern [GET pattern ...]]", "{GET:pattern?++}"},
        {"<a | b> [<a | b> ...]", "{<a|b>+}"},
        {"[<MAXLEN | MINID> [= | ~] n] <* | id>", "{{<MAXLEN|MINID> <=|~>? n}? <*|id>}"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct syntax syntax;
        struct buffer drawing = {0};
        cr_assert(syntax_parse(cases[i][0], &syntax), "%s", cases[i][0]);
        draw(&syntax, &drawing);
        REQUIRE_BYTES(buffer_bytes(&drawing), bytes_of(cases[i][1]));
        buffer_free(&drawing);
        syntax_free(&syntax);
    }
}

Test(syntax, broken_brackets_are_refused)
{
    static const char *const cases[] = {"[a",  "a]",     "<a]",   "[]",
                                        "a |", "[a | ]", "a ...", "<a ...>"};
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        cr_assert_not(is_well_formed(cases[i]), "%s", cases[i]);
}

static void check_row(const struct command_entry *command)
{
    const struct command *row = &command->row;
    const char *name = command->name.data;
    cr_assert(row->summary && row->summary[strlen(row->summary) - 1] == '.', "%s", name);
    cr_assert(!row->syntax || is_well_formed(row->syntax), "%s", name);
    cr_assert(row->handler || (command->child_count > 0 && !command_accepts(row, 1)), "%s", name);
    bool is_debug = strcmp((command->parent ? command->parent : command)->row.name, "debug") == 0;
    cr_assert_eq((row->flags & DEBUGS) != 0, is_debug, "%s", name);
    for (size_t i = 0; i < command->child_count; i++)
        check_row(&command->children[i]);
}

Test(command_table, every_row_is_described_and_all_of_debug_is_guarded)
{
    struct command_table *table = server_create_commands(NULL);
    for (size_t i = 0; i < command_table_count(table); i++)
        check_row(command_table_at(table, i));
    command_table_destroy(table);
}
