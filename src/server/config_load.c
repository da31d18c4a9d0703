#include "config_load.h"

#include <ctype.h>
#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

#include "failure.h"
#include "skerry/base/text_file.h"
#include "skerry/base/words.h"

/* A setting's name and values, from one line or one flag. */
struct directive {
    struct buffer name;
    struct buffer values; /* joined by spaces */
    size_t value_count;
};

static void directive_add_value(struct directive *directive, struct bytes value)
{
    if (directive->value_count++ > 0)
        buffer_append_byte(&directive->values, ' ');
    const struct setting *setting = setting_find(buffer_bytes(&directive->name));
    if (setting && (setting->flags & DECLARES))
        words_append_quoted(&directive->values, value);
    else
        buffer_append(&directive->values, value);
}

static bool directive_parse(struct directive *directive, struct bytes line, struct buffer *error)
{
    struct buffer word = {0};
    enum word_result result = words_next(&line, &directive->name);
    while (result == WORD_FOUND && (result = words_next(&line, &word)) == WORD_FOUND)
        directive_add_value(directive, buffer_bytes(&word));
    buffer_free(&word);
    return result == WORD_END || FAILURE(error, "unbalanced quotes");
}

static bool directive_store(const struct directive *directive, struct config *config,
                            struct buffer *error)
{
    struct bytes name = buffer_bytes(&directive->name);
    const struct setting *setting = setting_find(name);
    if (!setting)
        return FAILURE(error, "unknown setting '%.*s'", BYTES_PRINTF(name, QUOTED_MAX));
    if (directive->value_count == 0)
        return FAILURE(error, "'%s' needs a value", setting->name);
    if (directive->value_count > 1 && !(setting->flags & SEVERAL_WORDS))
        return FAILURE(error, "'%s' takes one value, not %zu", setting->name,
                       directive->value_count);

    struct bytes value = buffer_bytes(&directive->values);
    struct bytes shown = setting->flags & SECRET ? BYTES("(redacted)") : value;
    struct buffer reason = {0};
    bool is_stored = config_store(config, setting, value, &reason) ||
                     FAILURE(error, "bad value '%.*s' for '%s': %s",
                             BYTES_PRINTF(shown, QUOTED_MAX), setting->name, buffer_text(&reason));
    buffer_free(&reason);
    return is_stored;
}

static void directive_free(struct directive *directive)
{
    buffer_free(&directive->name);
    buffer_free(&directive->values);
}

/* ---- Files ---- */

static bool is_blank_or_comment(struct bytes line)
{
    for (size_t i = 0; i < line.size; i++)
        if (!isspace((unsigned char)line.data[i]))
            return line.data[i] == '#';
    return true;
}

/* Puts what earlier lines of this file gave the same setting in front of the directive's values. */
static void add_earlier_values(struct directive *directive, const struct config *config,
                               const struct setting **accumulating)
{
    const struct setting *setting = setting_find(buffer_bytes(&directive->name));
    if (!setting || !(setting->flags & ADDS_UP))
        return;
    struct buffer values = {0};
    if (setting == *accumulating && directive->values.size > 0)
        config_format(config, setting, &values);
    if (values.size > 0)
        buffer_append_byte(&values, ' ');
    buffer_append(&values, buffer_bytes(&directive->values));
    buffer_free(&directive->values);
    directive->values = values;
    *accumulating = setting;
}

bool config_load_text(struct config *config, struct bytes text, const char *source,
                      struct buffer *error)
{
    struct buffer reason = {0};
    const struct setting *accumulating = NULL;
    bool is_valid = true;
    for (size_t number = 1; is_valid && text.size > 0; number++) {
        struct bytes line = text_take_until(&text, '\n');
        if (is_blank_or_comment(line))
            continue;
        struct directive directive = {0};
        is_valid = directive_parse(&directive, line, &reason);
        add_earlier_values(&directive, config, &accumulating);
        if (!is_valid || !directive_store(&directive, config, &reason))
            is_valid = FAILURE(error, "%s:%zu: %s", source, number, buffer_text(&reason));
        directive_free(&directive);
    }
    buffer_free(&reason);
    return is_valid;
}

/* `path` is NULL for standard input. */
static bool load_file(struct config *config, const char *path, struct buffer *error)
{
    const char *source = path ? path : "standard input";
    struct buffer text = {0};
    bool is_read =
        path ? text_file_read(path, &text) : text_file_read_descriptor(STDIN_FILENO, &text);
    bool is_loaded = is_read ? config_load_text(config, buffer_bytes(&text), source, error)
                             : FAILURE(error, "cannot read %s: %s", source, strerror(errno));
    buffer_free(&text);
    return is_loaded;
}

/* ---- Flags ---- */

struct arguments {
    const char *const *next, *const *end;
};

static bool is_flag(const char *argument)
{
    return strncmp(argument, "--", 2) == 0;
}

/* As in Redis, the flag's own argument may hold values too ("--port 7000"). If it holds none, the
 * next argument is a value even if it starts with dashes, except that a bare --save means "". */
static bool take_flag(struct arguments *arguments, struct directive *directive,
                      struct buffer *error)
{
    const char *flag = *arguments->next++;
    if (!is_flag(flag))
        return FAILURE(error, "expected a --setting but found '%.*s'", QUOTED_MAX, flag);
    if (!directive_parse(directive, bytes_of(flag + 2), error))
        return false;

    bool is_save = bytes_is(buffer_bytes(&directive->name), "save");
    while (arguments->next < arguments->end &&
           (!is_flag(*arguments->next) || (directive->value_count == 0 && !is_save)))
        directive_add_value(directive, bytes_of(*arguments->next++));
    if (is_save && directive->value_count == 0)
        directive_add_value(directive, BYTES(""));
    return true;
}

static bool load_flags(struct config *config, struct arguments arguments, struct buffer *error)
{
    const struct setting *accumulating = NULL;
    bool is_valid = true;
    while (is_valid && arguments.next < arguments.end) {
        struct directive directive = {0};
        is_valid = take_flag(&arguments, &directive, error);
        add_earlier_values(&directive, config, &accumulating);
        is_valid = is_valid && directive_store(&directive, config, error);
        directive_free(&directive);
    }
    return is_valid;
}

bool config_load_arguments(struct config *config, const char *const *arguments, size_t count,
                           struct buffer *path, struct buffer *error)
{
    struct arguments rest = {arguments, arguments + count};
    bool reads_input = count > 0;
    if (reads_input && strcmp(arguments[0], "-") == 0)
        rest.next++;
    else if (reads_input && strcmp(arguments[count - 1], "-") == 0)
        rest.end--;
    else
        reads_input = false;

    if (rest.next < rest.end && **rest.next != '-') {
        const char *file = *rest.next++;
        if (!load_file(config, file, error))
            return false;
        char absolute[PATH_MAX];
        buffer_append(path, bytes_of(realpath(file, absolute) ? absolute : file));
    }
    return (!reads_input || load_file(config, NULL, error)) && load_flags(config, rest, error);
}
