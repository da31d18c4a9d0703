#include "header.h"

#include "skerry/base/words.h"

const char *const script_flag_names[SCRIPT_FLAG_COUNT] = {
    "no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys",
};

unsigned script_flag_of(struct bytes name)
{
    for (unsigned bit = 0; bit < SCRIPT_FLAG_COUNT; bit++)
        if (bytes_is(name, script_flag_names[bit]))
            return 1U << bit;
    return 0;
}

/* Takes a lower-case prefix, in any letter case, off the front of `text`. */
static bool take_prefix(struct bytes *text, const char *prefix)
{
    size_t size = strlen(prefix);
    if (text->size < size || !bytes_is((struct bytes){text->data, size}, prefix))
        return false;
    *text = (struct bytes){text->data + size, text->size - size};
    return true;
}

static bool has_header(struct bytes source)
{
    return take_prefix(&source, "#!");
}

static bool split_off_line(struct bytes source, struct bytes *line, struct bytes *code)
{
    const char *end = memchr(source.data, '\n', source.size);
    if (!end)
        return false;
    *line = (struct bytes){source.data, (size_t)(end - source.data)};
    *code = (struct bytes){end, source.size - line->size};
    return true;
}

static bool has_balanced_quotes(struct bytes line, struct buffer *word)
{
    enum word_result result;
    while ((result = words_next(&line, word)) == WORD_FOUND)
        continue;
    return result == WORD_END;
}

static bool parse_flags(struct bytes list, unsigned *flags, struct buffer *error)
{
    while (list.size > 0) {
        const char *comma = memchr(list.data, ',', list.size);
        struct bytes name = {list.data, comma ? (size_t)(comma - list.data) : list.size};
        if (!script_flag_of(name))
            return FAILURE(error, "Unexpected flag in script shebang: %.*s",
                           BYTES_PRINTF(name, QUOTED_MAX));
        *flags |= script_flag_of(name);
        size_t taken = name.size + (comma != NULL);
        list = (struct bytes){list.data + taken, list.size - taken};
    }
    return true;
}

static bool parse_script_line(struct bytes line, struct buffer *word, unsigned *flags,
                              struct buffer *error)
{
    if (!has_balanced_quotes(line, word) || words_next(&line, word) != WORD_FOUND)
        return FAILURE(error, "Invalid engine in script shebang");
    if (!bytes_equal(buffer_bytes(word), BYTES("#!lua")))
        return FAILURE(error, "Unexpected engine in script shebang: %.*s",
                       BYTES_PRINTF(buffer_bytes(word), QUOTED_MAX));
    while (words_next(&line, word) == WORD_FOUND) {
        struct bytes option = buffer_bytes(word);
        if (!take_prefix(&option, "flags="))
            return FAILURE(error, "Unknown lua shebang option: %.*s",
                           BYTES_PRINTF(option, QUOTED_MAX));
        if (!parse_flags(option, flags, error))
            return false;
    }
    return true;
}

bool header_parse_script(struct bytes body, unsigned *flags, struct bytes *code,
                         struct buffer *error)
{
    *flags = 0;
    *code = body;
    if (!has_header(body))
        return true;
    struct bytes line;
    if (!split_off_line(body, &line, code))
        return FAILURE(error, "Invalid script shebang");
    *flags = SCRIPT_HAS_FLAGS;
    struct buffer word = {0};
    bool is_valid = parse_script_line(line, &word, flags, error);
    buffer_free(&word);
    return is_valid;
}

static bool parse_library_options(struct bytes line, struct buffer *word, struct buffer *name,
                                  struct buffer *error)
{
    bool has_name = false;
    while (words_next(&line, word) == WORD_FOUND) {
        struct bytes option = buffer_bytes(word);
        if (!take_prefix(&option, "name="))
            return FAILURE(error, "Invalid metadata value given: %.*s",
                           BYTES_PRINTF(option, QUOTED_MAX));
        if (has_name)
            return FAILURE(error, "Invalid metadata value, name argument was given multiple times");
        has_name = true;
        buffer_append(name, option);
    }
    return has_name || FAILURE(error, "Library name was not given");
}

bool header_parse_library(struct bytes source, struct buffer *name, struct bytes *code,
                          struct buffer *error)
{
    if (!has_header(source))
        return FAILURE(error, "Missing library metadata");
    struct bytes line;
    struct buffer first = {0}, word = {0};
    bool is_valid = (split_off_line(source, &line, code) && has_balanced_quotes(line, &word) &&
                     words_next(&line, &first) == WORD_FOUND) ||
                    FAILURE(error, "Invalid library metadata");
    is_valid = is_valid && parse_library_options(line, &word, name, error);

    struct bytes engine = buffer_bytes(&first);
    if (is_valid && !(take_prefix(&engine, "#!") && bytes_is(engine, "lua")))
        is_valid = FAILURE(error, "Engine '%.*s' not found", BYTES_PRINTF(engine, QUOTED_MAX));
    buffer_free(&first);
    buffer_free(&word);
    return is_valid;
}
