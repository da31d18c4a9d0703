#include "manifest.h"

#include <inttypes.h>
#include <stdio.h>

#include "skerry/base/number.h"
#include "skerry/base/words.h"

/* Far above any real count of rewrites, so that adding one cannot overflow. */
#define MAX_SEQUENCE (INT64_MAX / 2)

static const char *read_field(struct aof_part *part, struct bytes field, struct bytes value)
{
    if (bytes_is(field, "file")) {
        if (value.size > NAME_MAX || memchr(value.data, '/', value.size) ||
            memchr(value.data, '\0', value.size))
            return "the file is not a plain name";
        snprintf(part->name, sizeof part->name, "%.*s", (int)value.size, value.data);
    } else if (bytes_is(field, "seq")) {
        if (!number_parse_integer(value, &part->sequence) || part->sequence > MAX_SEQUENCE)
            return "the sequence is not a number";
    } else if (bytes_is(field, "type")) {
        if (!bytes_is(value, "b") && !bytes_is(value, "i") && !bytes_is(value, "h"))
            return "the type is none of b, i and h";
        part->type = (enum aof_part_type)ascii_lower(value.data[0]);
    }
    return NULL;
}

/* Returns what is wrong with the line, or NULL. Fields of a later Redis are skipped. */
static const char *read_part(struct aof_part *part, struct bytes line)
{
    struct buffer field = {0}, value = {0};
    const char *fault = NULL;
    for (enum word_result result; !fault && (result = words_next(&line, &field)) != WORD_END;) {
        if (result != WORD_FOUND || words_next(&line, &value) != WORD_FOUND)
            fault = "it is not pairs of words";
        else
            fault = read_field(part, buffer_bytes(&field), buffer_bytes(&value));
    }
    buffer_free(&field);
    buffer_free(&value);
    if (!fault && (!part->name[0] || part->sequence < 1 || !part->type))
        fault = "it lacks a file, a sequence or a type";
    return fault;
}

static const char *add_part(struct manifest *manifest, const struct aof_part *part)
{
    if (part->type == AOF_HISTORY)
        return NULL;
    for (size_t i = 0; i < manifest->parts.count; i++) {
        const struct aof_part *earlier = &manifest->parts.items[i];
        if (strcmp(earlier->name, part->name) == 0)
            return "the file is listed twice";
        if (earlier->type == part->type && part->type == AOF_BASE)
            return "it is a second base";
        if (earlier->type == part->type && earlier->sequence >= part->sequence)
            return "the sequence does not go up";
    }
    *VECTOR_PUSH(&manifest->parts) = *part;
    if (part->type == AOF_BASE) {
        struct aof_part *parts = manifest->parts.items;
        memmove(parts + 1, parts, (manifest->parts.count - 1) * sizeof *parts);
        parts[0] = *part;
    }
    return NULL;
}

bool manifest_parse(struct manifest *manifest, struct bytes text, struct buffer *error)
{
    for (size_t number = 1, start = 0, size; start < text.size; number++, start += size + 1) {
        const char *line = text.data + start, *end = memchr(line, '\n', text.size - start);
        size = end ? (size_t)(end - line) : text.size - start;
        if (size == 0 || line[0] == '#' || (size == 1 && line[0] == '\r'))
            continue;
        struct aof_part part = {0};
        const char *fault = read_part(&part, (struct bytes){line, size});
        if (fault || (fault = add_part(manifest, &part)))
            return FAILURE(error, "at line %zu (offset %zu): %s", number, start, fault);
    }
    return manifest->parts.count > 0 || FAILURE(error, "at offset 0: it lists no files");
}

static bool needs_quotes(const char *name)
{
    for (; *name; name++)
        if (*name <= ' ' || *name > '~' || strchr("\\\"'", *name))
            return true;
    return false;
}

void manifest_format(const struct manifest *manifest, struct buffer *out)
{
    for (size_t i = 0; i < manifest->parts.count; i++) {
        const struct aof_part *part = &manifest->parts.items[i];
        buffer_append(out, BYTES("file "));
        if (needs_quotes(part->name))
            words_append_quoted(out, bytes_of(part->name));
        else
            buffer_append(out, bytes_of(part->name));
        buffer_printf(out, " seq %" PRId64 " type %c\n", part->sequence, (char)part->type);
    }
}

static bool lists(const struct manifest *manifest, const char *name)
{
    for (size_t i = 0; i < manifest->parts.count; i++)
        if (strcmp(manifest->parts.items[i].name, name) == 0)
            return true;
    return false;
}

struct aof_part manifest_next_part(const struct manifest *manifest, const char *aof_name,
                                   enum aof_part_type type)
{
    struct aof_part next = {.type = type};
    for (size_t i = 0; i < manifest->parts.count; i++)
        if (manifest->parts.items[i].type == type)
            next.sequence = manifest->parts.items[i].sequence;
    do {
        snprintf(next.name, sizeof next.name, "%s.%" PRId64 ".%s", aof_name, ++next.sequence,
                 type == AOF_BASE ? "base.rdb" : "incr.aof");
    } while (lists(manifest, next.name));
    return next;
}

void manifest_free(struct manifest *manifest)
{
    VECTOR_FREE(&manifest->parts);
}
