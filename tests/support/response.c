/* A pattern is never parsed by itself. The response says what to look for next, and the matcher
 * takes that off the front of the pattern. So an error's text needs no quotes, even in an array. */
#include "support/response.h"

#include <stdlib.h>

#include "skerry/base/glob.h"
#include "skerry/base/memory.h"
#include "skerry/base/words.h"
#include "support/check.h"

enum { SHOWN_BYTES = 2000 };

void response_free(struct response *response)
{
    for (size_t i = 0; i < response->count; i++)
        response_free(&response->elements[i]);
    memory_free(response->elements, response->count * sizeof *response->elements);
    memory_free((char *)response->text.data, response->text.size + 1);
    *response = (struct response){0};
}

/* What a response starts with in the notation. For some, that is all there is. */
static const char *prefix_of(enum response_type type)
{
    static const char *const prefixes[] = {
        [RESPONSE_CLOSED] = "closed", [RESPONSE_TIMEOUT] = "(no reply)",
        [RESPONSE_NIL] = "nil",       [RESPONSE_NIL_ARRAY] = "nil-array",
        [RESPONSE_NULL] = "null",     [RESPONSE_STATUS] = "+",
        [RESPONSE_ERROR] = "-",       [RESPONSE_INTEGER] = ":",
        [RESPONSE_DOUBLE] = ",",      [RESPONSE_BOOL] = "#",
        [RESPONSE_BIG_NUMBER] = "(",  [RESPONSE_BULK] = "",
        [RESPONSE_VERBATIM] = "=",    [RESPONSE_ARRAY] = "[",
        [RESPONSE_MAP] = "%[",        [RESPONSE_SET] = "~[",
        [RESPONSE_PUSH] = ">[",       [RESPONSE_ATTRIBUTES] = "|[",
    };
    return prefixes[type];
}

static bool is_aggregate(const struct response *response)
{
    return strchr(prefix_of(response->type), '[');
}

static bool is_quoted(const struct response *response)
{
    return response->type == RESPONSE_BULK || response->type == RESPONSE_VERBATIM;
}

void response_format(const struct response *response, struct buffer *out)
{
    buffer_append(out, bytes_of(prefix_of(response->type)));
    if (is_aggregate(response)) {
        for (size_t i = 0; i < response->count; i++) {
            if (i > 0)
                buffer_append_byte(out, ' ');
            response_format(&response->elements[i], out);
        }
        buffer_append_byte(out, ']');
    } else if (is_quoted(response)) {
        words_append_quoted(out, response->text);
    } else {
        buffer_append(out, response->text);
    }
}

static bool take(const char **pattern, const char *word)
{
    size_t size = strlen(word);
    if (strncmp(*pattern, word, size) != 0)
        return false;
    *pattern += size;
    return true;
}

static bool contains(struct bytes part, struct bytes text)
{
    return memmem(text.data, text.size, part.data, part.size);
}

static bool take_quoted(const char **pattern, struct bytes text,
                        bool (*fits)(struct bytes quoted, struct bytes text))
{
    if (**pattern != '"' || !text.data)
        return false;
    const char *end = *pattern + 1;
    for (; *end != '"'; end += *end == '\\' && end[1] ? 2 : 1)
        if (!*end)
            return false;
    struct bytes literal = {*pattern, (size_t)(end + 1 - *pattern)};
    *pattern = end + 1;

    struct buffer word = {0};
    bool matched = words_next(&literal, &word) == WORD_FOUND && fits(buffer_bytes(&word), text);
    buffer_free(&word);
    return matched;
}

/* Some of Redis's errors end with a space, which a line of a transcript cannot show. */
static bool take_unquoted(const char **pattern, struct bytes text)
{
    while (text.size > 0 && text.data[text.size - 1] == ' ')
        text.size--;
    if (!bytes_equal((struct bytes){*pattern, strnlen(*pattern, text.size)}, text))
        return false;
    *pattern += text.size;
    return true;
}

static bool take_range(const char **pattern, int64_t value)
{
    char *end;
    int64_t lowest = strtoll(*pattern, &end, 10), highest = lowest;
    if (end == *pattern)
        return false;
    *pattern = end;
    if (take(pattern, "..")) {
        highest = strtoll(*pattern, &end, 10);
        if (end == *pattern)
            highest = INT64_MAX;
        *pattern = end;
    }
    return value >= lowest && value <= highest;
}

static bool take_value(const char **pattern, const struct response *response);

/* Leaves the pattern as it was unless all of them match. */
static bool take_values(const char **pattern, const struct response *values, size_t count)
{
    const char *rest = *pattern;
    for (size_t i = 0; i < count; i++) {
        if (!take_value(&rest, &values[i]) || (*rest && *rest != ' ' && *rest != ']'))
            return false;
        rest += strspn(rest, " ");
    }
    *pattern = rest;
    return true;
}

/* Takes elements `width` at a time. In any order, each group of the pattern takes the first unused
 * group of the response that it matches. */
static bool take_elements(const char **pattern, const struct response *response, size_t width,
                          bool any_order)
{
    size_t groups = response->count / width, taken = 0;
    bool *used = memory_alloc_zeroed(groups);
    *pattern += strspn(*pattern, " ");
    for (size_t group = 0; group < groups;) {
        if (!used[group] && take_values(pattern, &response->elements[group * width], width)) {
            used[group] = true;
            taken++;
            group = any_order ? 0 : group + 1;
        } else {
            group = any_order ? group + 1 : groups;
        }
    }
    memory_free(used, groups);
    return take(pattern, "...]") || (taken * width == response->count && take(pattern, "]"));
}

static bool take_value(const char **pattern, const struct response *response)
{
    if (take(pattern, "?"))
        return response->type != RESPONSE_CLOSED && response->type != RESPONSE_TIMEOUT;
    if (take(pattern, "contains "))
        return take_quoted(pattern, response->text, contains);
    if (take(pattern, "matches "))
        return take_quoted(pattern, response->text, glob_match);

    if (is_aggregate(response)) {
        bool in_pairs = take(pattern, "unordered-pairs ");
        bool any_order = in_pairs || take(pattern, "unordered ");
        return take(pattern, prefix_of(response->type)) &&
               take_elements(pattern, response, in_pairs ? 2 : 1, any_order);
    }
    if (response->type == RESPONSE_TIMEOUT || !take(pattern, prefix_of(response->type)))
        return false;
    if (response->type == RESPONSE_INTEGER)
        return take_range(pattern, response->integer);
    if (is_quoted(response) || **pattern == '"')
        return take_quoted(pattern, response->text, bytes_equal);
    return take_unquoted(pattern, response->text);
}

bool response_matches(const struct response *response, const char *pattern)
{
    return take_values(&pattern, response, 1) && !*pattern;
}

void response_describe_mismatch(const struct response *response, const char *pattern,
                                struct buffer *out)
{
    struct buffer actual = {0};
    response_format(response, &actual);
    buffer_printf(out, "expected %s\nbut got  %.*s%s", pattern,
                  BYTES_PRINTF(buffer_bytes(&actual), SHOWN_BYTES),
                  actual.size > SHOWN_BYTES ? " (and more)" : "");
    buffer_free(&actual);
}

void response_require(const char *file, int line, const struct response *response,
                      const char *pattern)
{
    if (response_matches(response, pattern))
        return;
    struct buffer message = {0};
    response_describe_mismatch(response, pattern, &message);
    check_fail(file, line, "Wrong reply\n%s", buffer_text(&message));
}
