#include "selector.h"

#include <ctype.h>

#include "skerry/base/glob.h"
#include "skerry/base/text_file.h"

const char rule_syntax_error[] = "Syntax error";
const char rule_unknown_name_error[] = "Unknown command or category name in ACL";

/* ---- Terms ---- */

static void terms_add(term_list *terms, struct bytes text, unsigned tag)
{
    *VECTOR_PUSH(terms) = (struct term){blob_copy_of(text), tag};
}

static struct term *terms_find(const term_list *terms, struct bytes text)
{
    for (size_t i = 0; i < terms->count; i++)
        if (bytes_equal(blob_bytes(terms->items[i].text), text))
            return &terms->items[i];
    return NULL;
}

static void terms_remove(term_list *terms, size_t index)
{
    blob_release(terms->items[index].text);
    terms->count--;
    memmove(&terms->items[index], &terms->items[index + 1],
            (terms->count - index) * sizeof(struct term));
}

static term_list terms_copy(const term_list *terms)
{
    term_list copy = {0};
    for (size_t i = 0; i < terms->count; i++)
        *VECTOR_PUSH(&copy) = (struct term){blob_retain(terms->items[i].text), terms->items[i].tag};
    return copy;
}

static void terms_free(term_list *terms)
{
    for (size_t i = 0; i < terms->count; i++)
        blob_release(terms->items[i].text);
    VECTOR_FREE(terms);
}

struct selector selector_copy(const struct selector *selector)
{
    struct selector copy = *selector;
    copy.first_arguments = terms_copy(&selector->first_arguments);
    copy.command_rules = terms_copy(&selector->command_rules);
    copy.keys = terms_copy(&selector->keys);
    copy.channels = terms_copy(&selector->channels);
    return copy;
}

void selector_free(struct selector *selector)
{
    terms_free(&selector->first_arguments);
    terms_free(&selector->command_rules);
    terms_free(&selector->keys);
    terms_free(&selector->channels);
}

/* ---- Rules for keys and channels ---- */

static struct bytes after(struct bytes text, size_t count)
{
    return (struct bytes){text.data + count, text.size - count};
}

bool is_plain_word(struct bytes text)
{
    for (size_t i = 0; i < text.size; i++)
        if (text.data[i] == '\0' || isspace((unsigned char)text.data[i]))
            return false;
    return true;
}

/* Takes "~", "%R~", "%W~" or "%RW~" off the front. Returns 0 if it is none of them. */
static unsigned take_rights(struct bytes *rule)
{
    if (!memchr(rule->data, '~', rule->size))
        return 0;
    struct bytes letters = text_take_until(rule, '~');
    if (letters.size == 0 || bytes_is(letters, "%rw") || bytes_is(letters, "%wr"))
        return RIGHT_BOTH;
    return bytes_is(letters, "%r") ? RIGHT_READ : bytes_is(letters, "%w") ? RIGHT_WRITE : 0;
}

static const char *add_key_pattern(struct selector *selector, struct bytes rule)
{
    if (selector->has_all_keys)
        return "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does "
               "not have any effect. Try 'resetkeys' to start with an empty list of patterns";
    unsigned rights = take_rights(&rule);
    if (!rights || !is_plain_word(rule))
        return rule_syntax_error;
    struct term *known = terms_find(&selector->keys, rule);
    if (known)
        known->tag |= rights;
    else
        terms_add(&selector->keys, rule, rights);

    /* It would be saved as ~*, which no other pattern may follow. */
    if (bytes_is(rule, "*") && (known ? known->tag : rights) == RIGHT_BOTH) {
        selector->has_all_keys = true;
        terms_free(&selector->keys);
    }
    return NULL;
}

static const char *add_channel_pattern(struct selector *selector, struct bytes pattern)
{
    if (selector->has_all_channels)
        return "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and "
               "does not have any effect. Try 'resetchannels' to start with an empty list of "
               "channels";
    if (!is_plain_word(pattern))
        return rule_syntax_error;
    if (!terms_find(&selector->channels, pattern))
        terms_add(&selector->channels, pattern, 0);
    return NULL;
}

/* ---- Rules for commands ---- */

static bool has_command(const struct selector *selector, const struct command_entry *command)
{
    return selector->commands[command->number / 64] >> command->number % 64 & 1;
}

static void set_command(struct selector *selector, const struct command_entry *command,
                        bool is_allowed)
{
    uint64_t *word = &selector->commands[command->number / 64];
    uint64_t bit = (uint64_t)1 << command->number % 64;
    *word = is_allowed ? *word | bit : *word & ~bit;
    for (size_t i = selector->first_arguments.count; i-- > 0;)
        if (selector->first_arguments.items[i].tag == command->number)
            terms_remove(&selector->first_arguments, i);
}

static void set_all_commands(struct selector *selector, bool are_allowed)
{
    memset(selector->commands, are_allowed ? 0xff : 0, sizeof selector->commands);
    selector->began_with_all_commands = are_allowed;
    terms_free(&selector->first_arguments);
    terms_free(&selector->command_rules);
}

static const char *set_category(struct selector *selector, const struct command_table *commands,
                                struct bytes name, bool is_allowed)
{
    uint32_t category = command_find_category(name);
    struct command_cursor cursor = {0};
    for (const struct command_entry *command; (command = command_table_next(commands, &cursor));)
        if (command_categories(command) & category)
            set_command(selector, command, is_allowed);
    return category ? NULL : rule_unknown_name_error;
}

/* Rules written for Redis may name commands that Skerry lacks. They are kept, and grant nothing. */
static bool is_only_in_redis(struct bytes name)
{
    static const char *const names[] = {
        "asking",     "cluster",  "lolwut",    "memory|doctor",  "module",   "pfdebug",
        "pfselftest", "readonly", "readwrite", "restore-asking", "sentinel",
    };
    struct bytes rest = name, first = text_take_until(&rest, '|');
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (bytes_is(name, names[i]) || bytes_is(first, names[i]))
            return is_plain_word(name);
    return false;
}

/* "+select|0", where the command has no subcommands. */
static const char *allow_first_argument(struct selector *selector,
                                        const struct command_table *commands, struct bytes name)
{
    const char *bar = memrchr(name.data, '|', name.size);
    if (!bar)
        return rule_unknown_name_error;
    size_t size = (size_t)(bar - name.data);
    const struct command_entry *command =
        command_table_find_full(commands, (struct bytes){name.data, size});
    struct bytes argument = after(name, size + 1);
    if (!command)
        return rule_unknown_name_error;
    if (command->parent)
        return "Allowing first-arg of a subcommand is not supported";
    if (argument.size == 0 || !is_plain_word(argument))
        return rule_syntax_error;
    /* Redis lets any word follow DEBUG, of whose subcommands Skerry has few. */
    if (command->child_count > 0)
        return bytes_is(command->name, "debug") ? NULL : rule_unknown_name_error;
    for (size_t i = 0; i < selector->first_arguments.count; i++) {
        const struct term *known = &selector->first_arguments.items[i];
        if (known->tag == command->number && bytes_equal(blob_bytes(known->text), argument))
            return NULL;
    }
    terms_add(&selector->first_arguments, argument, command->number);
    return NULL;
}

static const char *set_named(struct selector *selector, const struct command_table *commands,
                             struct bytes name, bool is_allowed)
{
    if (name.size > 0 && name.data[0] == '@')
        return set_category(selector, commands, after(name, 1), is_allowed);
    const struct command_entry *command = command_table_find_full(commands, name);
    if (command) {
        set_command(selector, command, is_allowed);
        for (size_t i = 0; i < command->child_count; i++)
            set_command(selector, &command->children[i], is_allowed);
        return NULL;
    }
    if (is_only_in_redis(name))
        return NULL;
    return is_allowed ? allow_first_argument(selector, commands, name) : rule_unknown_name_error;
}

/* A rule takes the place of earlier ones for the same name, and for its subcommands. */
static void record_command_rule(term_list *rules, struct bytes name, char sign)
{
    for (size_t i = rules->count; i-- > 0;) {
        struct bytes earlier = blob_bytes(rules->items[i].text), rest = earlier;
        if (bytes_equal(earlier, name) || bytes_equal(text_take_until(&rest, '|'), name))
            terms_remove(rules, i);
    }
    terms_add(rules, name, (unsigned)sign);
}

static const char *apply_command_rule(struct selector *selector,
                                      const struct command_table *commands, struct bytes rule)
{
    struct buffer name = {0};
    for (size_t i = 1; i < rule.size; i++)
        buffer_append_byte(&name, ascii_lower(rule.data[i]));
    const char *error = set_named(selector, commands, buffer_bytes(&name), rule.data[0] == '+');
    if (!error)
        record_command_rule(&selector->command_rules, buffer_bytes(&name), rule.data[0]);
    buffer_free(&name);
    return error;
}

const char *selector_apply(struct selector *selector, const struct command_table *commands,
                           struct bytes rule)
{
    INVARIANT(rule.size > 0 && command_table_last_number(commands) < COMMAND_NUMBERS_MAX);
    if (bytes_is(rule, "allkeys") || bytes_is(rule, "~*") || bytes_is(rule, "resetkeys")) {
        selector->has_all_keys = !bytes_is(rule, "resetkeys");
        terms_free(&selector->keys);
    } else if (bytes_is(rule, "allchannels") || bytes_is(rule, "&*") ||
               bytes_is(rule, "resetchannels")) {
        selector->has_all_channels = !bytes_is(rule, "resetchannels");
        terms_free(&selector->channels);
    } else if (bytes_is(rule, "allcommands") || bytes_is(rule, "+@all")) {
        set_all_commands(selector, true);
    } else if (bytes_is(rule, "nocommands") || bytes_is(rule, "-@all")) {
        set_all_commands(selector, false);
    } else if (rule.data[0] == '~' || rule.data[0] == '%') {
        return add_key_pattern(selector, rule);
    } else if (rule.data[0] == '&') {
        return add_channel_pattern(selector, after(rule, 1));
    } else if (rule.data[0] == '+' || rule.data[0] == '-') {
        return apply_command_rule(selector, commands, rule);
    } else {
        return rule_syntax_error;
    }
    return NULL;
}

/* ---- Describing ---- */

void selector_describe_commands(const struct selector *selector, struct buffer *out)
{
    buffer_append(out, selector->began_with_all_commands ? BYTES("+@all") : BYTES("-@all"));
    for (size_t i = 0; i < selector->command_rules.count; i++) {
        buffer_printf(out, " %c", (char)selector->command_rules.items[i].tag);
        buffer_append(out, blob_bytes(selector->command_rules.items[i].text));
    }
}

/* A term's tag picks its prefix. */
static void describe_patterns(const term_list *patterns, const char *const *prefixes,
                              struct buffer *out)
{
    for (size_t i = 0; i < patterns->count; i++) {
        buffer_printf(out, "%s%s", i > 0 ? " " : "", prefixes[patterns->items[i].tag]);
        buffer_append(out, blob_bytes(patterns->items[i].text));
    }
}

void selector_describe_keys(const struct selector *selector, struct buffer *out)
{
    static const char *const prefixes[] = {
        [RIGHT_READ] = "%R~", [RIGHT_WRITE] = "%W~", [RIGHT_BOTH] = "~"};
    if (selector->has_all_keys)
        buffer_append(out, BYTES("~*"));
    describe_patterns(&selector->keys, prefixes, out);
}

void selector_describe_channels(const struct selector *selector, struct buffer *out)
{
    if (selector->has_all_channels)
        buffer_append(out, BYTES("&*"));
    describe_patterns(&selector->channels, (const char *const[]){"&"}, out);
}

void selector_describe(const struct selector *selector, struct buffer *out)
{
    selector_describe_keys(selector, out);
    if (selector->has_all_keys || selector->keys.count > 0)
        buffer_append_byte(out, ' ');
    if (!selector->has_all_channels)
        buffer_printf(out, "resetchannels%s", selector->channels.count > 0 ? " " : "");
    selector_describe_channels(selector, out);
    buffer_append_byte(out, ' ');
    selector_describe_commands(selector, out);
}

/* ---- Judging ---- */

static bool equals_lowered(struct bytes text, struct bytes lowered)
{
    for (size_t i = 0; text.size == lowered.size && i < text.size; i++)
        if (ascii_lower(text.data[i]) != lowered.data[i])
            return false;
    return text.size == lowered.size;
}

static bool allows_command(const struct selector *selector, struct attempt attempt)
{
    if (has_command(selector, attempt.command) || (attempt.command->row.flags & BEFORE_AUTH))
        return true;
    for (size_t i = 0; attempt.arg_count > 1 && i < selector->first_arguments.count; i++) {
        const struct term *allowed = &selector->first_arguments.items[i];
        if (allowed->tag == attempt.command->number &&
            equals_lowered(attempt.args[1], blob_bytes(allowed->text)))
            return true;
    }
    return false;
}

/* One pattern must give all the rights. A use that needs none, as in EXISTS, takes any pattern. */
static bool allows_key(const struct selector *selector, struct bytes name, unsigned use)
{
    unsigned needed = (use & KEY_ACCESS ? RIGHT_READ : 0) |
                      (use & (KEY_UPDATE | KEY_INSERT | KEY_DELETE) ? RIGHT_WRITE : 0);
    for (size_t i = 0; i < selector->keys.count; i++) {
        const struct term *pattern = &selector->keys.items[i];
        if ((pattern->tag & needed) == needed && glob_match(blob_bytes(pattern->text), name))
            return true;
    }
    return selector->has_all_keys;
}

bool selector_allows_topic(const struct selector *selector, enum topic_kind kind, struct bytes name)
{
    if (selector->has_all_channels)
        return true;
    /* A subscriber's pattern could match more than ours does, so it must be the same text. */
    if (kind == TOPIC_PATTERN)
        return terms_find(&selector->channels, name) != NULL;
    for (size_t i = 0; i < selector->channels.count; i++)
        if (glob_match(blob_bytes(selector->channels.items[i].text), name))
            return true;
    return false;
}

struct objection selector_judge(const struct selector *selector, struct attempt attempt,
                                const key_position_list *keys)
{
    if (!allows_command(selector, attempt))
        return (struct objection){DENIED_COMMAND};
    for (size_t i = 0; i < keys->count; i++)
        if (!allows_key(selector, attempt.args[keys->items[i].index], keys->items[i].use))
            return (struct objection){DENIED_KEY, keys->items[i].index};

    enum channel_use use = attempt.command->row.channels;
    size_t end = use == NO_CHANNELS ? 0 : use == CHANNEL_FIRST ? 2 : attempt.arg_count;
    enum topic_kind kind = use == CHANNEL_PATTERNS ? TOPIC_PATTERN : TOPIC_CHANNEL;
    for (size_t i = 1; i < end; i++)
        if (!selector_allows_topic(selector, kind, attempt.args[i]))
            return (struct objection){DENIED_CHANNEL, i};
    return (struct objection){DENIED_NOTHING};
}

bool selector_reads_any_key(const struct selector *selector)
{
    const struct term *any = terms_find(&selector->keys, BYTES("*"));
    return selector->has_all_keys || (any && (any->tag & RIGHT_READ));
}

bool selector_allows_everything(const struct selector *selector,
                                const struct command_table *commands)
{
    if (!selector->has_all_keys || !selector->has_all_channels)
        return false;
    struct command_cursor cursor = {0};
    for (const struct command_entry *command; (command = command_table_next(commands, &cursor));)
        if (!has_command(selector, command))
            return false;
    return true;
}
