/* What COMMAND DOCS says about a row. redis-cli builds its hints and help from this. */
#include "command_shapes.h"
#include "syntax.h"

enum { NO_KEY = -1, UNKNOWN_POSITION = -1 };

/* Follows the arguments from left to right, to tell which of them the row's key specs cover. */
struct walk {
    struct reply *reply;
    const struct command *row;
    int position; /* in a request; unknown after anything that varies in length */
};

static int find_key_spec(const struct walk *walk, const struct syntax *value)
{
    int count = (int)command_key_spec_count(walk->row);
    for (int i = 0; i < count; i++) {
        const struct key_spec *spec = &walk->row->keys[i];
        int offset = walk->position - spec->first;
        bool is_in_range = offset >= 0 && (spec->last < 0 || walk->position <= spec->last);
        if (spec->step == 0 ? offset == 1 : is_in_range && offset % spec->step == 0)
            return i;
    }
    if (walk->row->find_keys && bytes_is(value->name, "destination"))
        return count + (int)command_shown_spec_count(walk->row) - 1;
    return walk->row->find_keys && bytes_is(value->name, "key") ? count : NO_KEY;
}

static bool is_one_word(const struct syntax *argument)
{
    if (argument->is_optional || argument->is_repeated || argument->kind == SYNTAX_BLOCK)
        return false;
    for (size_t i = 0; i < argument->parts.count; i++)
        if (!is_one_word(&argument->parts.items[i]))
            return false;
    return argument->kind == SYNTAX_KEYWORD || argument->keyword.size == 0;
}

/* A group takes its name from its first word. */
static void reply_name(struct reply *reply, const char *field, const struct syntax *argument)
{
    while (argument->name.size == 0 && argument->keyword.size == 0)
        argument = &argument->parts.items[0];
    struct bytes word = argument->name.size > 0 ? argument->name : argument->keyword;
    struct buffer lower = {0};
    for (size_t i = 0; i < word.size; i++)
        buffer_append_byte(&lower, ascii_lower(word.data[i]));
    reply_text_field(reply, field, buffer_text(&lower));
    buffer_free(&lower);
}

/* Returns how many pairs it wrote. */
static size_t reply_flags(struct reply *reply, const struct syntax *argument)
{
    if (!argument->is_optional && !argument->is_repeated)
        return 0;
    reply_bulk_text(reply, "flags");
    reply_set(reply,
              (size_t)argument->is_optional + argument->is_repeated + argument->repeats_keyword);
    if (argument->is_optional)
        reply_status(reply, "optional");
    if (argument->is_repeated)
        reply_status(reply, "multiple");
    if (argument->repeats_keyword)
        reply_status(reply, "multiple_token");
    return 1;
}

static void reply_parts(struct walk *walk, const struct syntax *group);

static void reply_argument(struct walk *walk, const struct syntax *argument)
{
    static const char *const type_names[] = {
        [SYNTAX_VALUE] = "string",
        [SYNTAX_KEYWORD] = "pure-token",
        [SYNTAX_CHOICE] = "oneof",
        [SYNTAX_BLOCK] = "block",
    };
    struct reply *reply = walk->reply;
    int position = walk->position;
    if (argument->keyword.size > 0)
        walk->position = UNKNOWN_POSITION;
    int key_spec = argument->kind == SYNTAX_VALUE ? find_key_spec(walk, argument) : NO_KEY;

    /* Besides its name and type, each has either text to display or parts. */
    size_t mark = reply_mark(reply), pair_count = 3;
    reply_name(reply, "name", argument);
    reply_text_field(reply, "type", key_spec == NO_KEY ? type_names[argument->kind] : "key");
    if (argument->parts.count == 0)
        reply_name(reply, "display_text", argument);
    if (key_spec != NO_KEY) {
        reply_integer_field(reply, "key_spec_index", key_spec);
        pair_count++;
    }
    if (argument->keyword.size > 0) {
        reply_bulk_text(reply, "token");
        reply_bulk(reply, argument->keyword);
        pair_count++;
    }
    pair_count += reply_flags(reply, argument);
    if (argument->parts.count > 0)
        reply_parts(walk, argument);
    reply_map_at(reply, mark, pair_count);

    bool stays_known = position != UNKNOWN_POSITION && is_one_word(argument);
    walk->position = stays_known ? position + 1 : UNKNOWN_POSITION;
}

static void reply_parts(struct walk *walk, const struct syntax *group)
{
    reply_bulk_text(walk->reply, "arguments");
    reply_array(walk->reply, group->parts.count);
    int start = walk->position;
    for (size_t i = 0; i < group->parts.count; i++) {
        if (group->kind == SYNTAX_CHOICE)
            walk->position = start;
        reply_argument(walk, &group->parts.items[i]);
    }
}

void command_reply_docs(struct reply *reply, const struct command_entry *command)
{
    const struct command *row = &command->row;
    struct syntax arguments;
    bool has_arguments =
        syntax_parse(row->syntax ? row->syntax : "", &arguments) && arguments.parts.count > 0;

    reply_bulk(reply, command->name);
    reply_map(reply, (size_t)2 + (row->since != NULL) + has_arguments + (command->child_count > 0));
    reply_text_field(reply, "summary", row->summary);
    if (row->since)
        reply_text_field(reply, "since", row->since);
    reply_text_field(reply, "group", command->family->group);
    if (has_arguments)
        reply_parts(&(struct walk){reply, row, command->parent ? 2 : 1}, &arguments);
    syntax_free(&arguments);

    if (command->child_count > 0) {
        reply_bulk_text(reply, "subcommands");
        reply_map(reply, command->child_count);
        for (size_t i = 0; i < command->child_count; i++)
            command_reply_docs(reply, &command->children[i]);
    }
}
