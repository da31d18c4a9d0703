#include "config_load.h"

#include <ctype.h>
#include <errno.h>
#include <glob.h>
#include <limits.h>
#include <stdlib.h>
#include <unistd.h>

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

/* A comment starts with a word that starts with '#'. But such a word is a value where one is
 * needed (`requirepass #1`), and a password's hash in a `user` line. */
static bool is_comment(const struct directive *directive, struct bytes rest)
{
    enum { HASH_DIGITS = 64 };
    while (rest.size > 0 && isspace((unsigned char)rest.data[0]))
        rest = (struct bytes){rest.data + 1, rest.size - 1};
    struct bytes name = buffer_bytes(&directive->name);
    size_t needed = bytes_is(name, "rename-command") ? 2 : 1, digits = 0;
    if (rest.size == 0 || rest.data[0] != '#' || directive->value_count < needed)
        return false;
    while (digits + 1 < rest.size && isxdigit((unsigned char)rest.data[digits + 1]))
        digits++;
    /* Even half a hash is not dropped silently. */
    return !bytes_is(name, "user") || digits < HASH_DIGITS / 4;
}

static bool directive_parse(struct directive *directive, struct bytes line, struct buffer *error)
{
    struct buffer word = {0};
    enum word_result result = words_next(&line, &directive->name);
    while (result == WORD_FOUND && !is_comment(directive, line) &&
           (result = words_next(&line, &word)) == WORD_FOUND)
        directive_add_value(directive, buffer_bytes(&word));
    buffer_free(&word);
    return result != WORD_UNBALANCED_QUOTES || FAILURE(error, "unbalanced quotes");
}

static bool directive_store(const struct directive *directive, struct config *config,
                            struct buffer *error)
{
    struct bytes name = buffer_bytes(&directive->name);
    const struct setting *setting = setting_find(name);
    if (!setting)
        return FAILURE(error, "unknown setting '%.*s'; the nearest is '%s'",
                       BYTES_PRINTF(name, QUOTED_MAX), setting_nearest_name(name));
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

enum { MAX_INCLUDE_DEPTH = 16 };

/* One file with all that it includes, or the flags. */
struct reading {
    struct config *config;
    const struct setting *accumulating; /* the ADDS_UP setting that has had a line */
    const char *path;                   /* of the file being read, or NULL */
    unsigned depth;
};

static bool read_file(struct reading *reading, const char *path, struct buffer *error);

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

/* A relative path starts where the server was started, as in Redis. If nothing is there, it starts
 * beside the file that includes it. */
static void find_included(const struct reading *reading, const char *pattern, glob_t *found)
{
    struct buffer *start = &reading->config->start_folder, path = {0};
    char folder[PATH_MAX];
    if (start->size == 0 && getcwd(folder, sizeof folder))
        buffer_append(start, bytes_of(folder));
    bool is_relative = pattern[0] != '/';
    buffer_printf(&path, "%s%s%s", is_relative ? buffer_text(start) : "", is_relative ? "/" : "",
                  pattern);

    const char *slash = reading->path ? strrchr(reading->path, '/') : NULL;
    if (glob(buffer_text(&path), 0, NULL, found) != 0 && is_relative && slash) {
        path.size = 0;
        buffer_printf(&path, "%.*s/%s", (int)(slash - reading->path), reading->path, pattern);
        globfree(found);
        glob(buffer_text(&path), 0, NULL, found);
    }
    buffer_free(&path);
}

static bool include(struct reading *reading, struct directive *directive, struct buffer *error)
{
    const char *pattern = buffer_text(&directive->values);
    if (directive->value_count != 1)
        return FAILURE(error, "'include' takes one path");
    if (reading->depth == MAX_INCLUDE_DEPTH)
        return FAILURE(error, "files include each other more than %d deep", MAX_INCLUDE_DEPTH);

    glob_t found = {0};
    find_included(reading, pattern, &found);
    bool is_read = found.gl_pathc > 0 || strpbrk(pattern, "*?[") ||
                   FAILURE(error, "cannot read %s: %s", pattern, strerror(ENOENT));
    reading->depth++;
    for (size_t i = 0; is_read && i < found.gl_pathc; i++)
        is_read = read_file(reading, found.gl_pathv[i], error);
    reading->depth--;
    globfree(&found);
    return is_read;
}

static bool obey(struct reading *reading, struct directive *directive, struct buffer *error)
{
    if (bytes_is(buffer_bytes(&directive->name), "include"))
        return include(reading, directive, error);
    add_earlier_values(directive, reading->config, &reading->accumulating);
    return directive_store(directive, reading->config, error);
}

static bool read_text(struct reading *reading, struct bytes text, const char *source,
                      struct buffer *error)
{
    struct buffer reason = {0};
    bool is_valid = true;
    for (size_t number = 1; is_valid && text.size > 0; number++) {
        struct bytes line = text_take_until(&text, '\n');
        if (is_blank_or_comment(line))
            continue;
        struct directive directive = {0};
        if (!directive_parse(&directive, line, &reason) || !obey(reading, &directive, &reason))
            is_valid = FAILURE(error, "%s:%zu: %s", source, number, buffer_text(&reason));
        directive_free(&directive);
    }
    buffer_free(&reason);
    return is_valid;
}

static bool read_file(struct reading *reading, const char *path, struct buffer *error)
{
    const char *outer_path = reading->path;
    struct buffer text = {0};
    reading->path = path;
    bool is_read =
        text_file_load(path, &text, error) && read_text(reading, buffer_bytes(&text), path, error);
    reading->path = outer_path;
    buffer_free(&text);
    return is_read;
}

bool config_load_text(struct config *config, struct bytes text, const char *source,
                      struct buffer *error)
{
    return read_text(&(struct reading){config}, text, source, error);
}

bool config_load_file(struct config *config, const char *path, struct buffer *error)
{
    return read_file(&(struct reading){config}, path, error);
}

static bool load_input(struct config *config, struct buffer *error)
{
    struct buffer text = {0};
    bool is_loaded;
    if (!text_file_read_descriptor(STDIN_FILENO, &text))
        is_loaded = FAILURE(error, "cannot read standard input: %s", strerror(errno));
    else if (!text_decode(&text))
        is_loaded = FAILURE(error, "standard input is damaged UTF-16 or UTF-32");
    else
        is_loaded = config_load_text(config, buffer_bytes(&text), "standard input", error);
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
    struct reading reading = {config};
    bool is_valid = true;
    while (is_valid && arguments.next < arguments.end) {
        struct directive directive = {0};
        is_valid = take_flag(&arguments, &directive, error) && obey(&reading, &directive, error);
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
        if (!config_load_file(config, file, error))
            return false;
        char absolute[PATH_MAX];
        buffer_append(path, bytes_of(realpath(file, absolute) ? absolute : file));
    }
    return (!reads_input || load_input(config, error)) && load_flags(config, rest, error);
}
