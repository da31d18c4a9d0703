#include "support/transcript.h"

#include <ctype.h>
#include <stdlib.h>

#include "support/check.h"
#include "support/scratch.h"

struct parser {
    struct transcript *transcript;
    char *rest;
    int line;      /* where the current line starts */
    int last_line; /* where it ends, if it was continued */
};

static _Noreturn void reject(const struct parser *parser, const char *why)
{
    check_fail(parser->transcript->path, parser->line, "%s", why);
}

/* Returns the next line joined with the indented lines after it, or NULL at the end. */
static char *take_line(struct parser *parser)
{
    char *line = parser->rest;
    if (!*line)
        return NULL;
    parser->line = ++parser->last_line;
    char *end = strchrnul(line, '\n');
    for (; end > line && *end && end[1] == ' '; end = strchrnul(end, '\n')) {
        *end = ' ';
        parser->last_line++;
    }
    parser->rest = *end ? end + 1 : end;
    while (end > line && isspace((unsigned char)end[-1]))
        end--;
    *end = '\0';
    return line;
}

/* If the line starts with this word, returns what follows it. */
static const char *after(const char *line, const char *word)
{
    size_t size = strlen(word);
    if (strncmp(line, word, size) != 0 || (line[size] && line[size] != ' '))
        return NULL;
    return line + size + strspn(line + size, " ");
}

int transcript_parse_version(const char *text)
{
    char *end;
    long major = strtol(text, &end, 10);
    return *end == '.' ? (int)(major * 100 + strtol(end + 1, NULL, 10)) : 0;
}

static void add_case(struct transcript *transcript, const char *title)
{
    const char *tag = strrchr(title, '[');
    *VECTOR_PUSH(&transcript->cases) = (struct transcript_case){
        .title = title,
        .skerry_only = tag && strcmp(tag, "[skerry]") == 0,
        .least_redis_version = tag ? transcript_parse_version(tag + 1) : 0,
    };
}

static struct step parse_step(struct parser *parser, const char *line)
{
    static const struct {
        const char *mark;
        bool sends, reads;
    } forms[] = {
        [STEP_CALL] = {">", true, true},   [STEP_REPEAT] = {"?>", true, true},
        [STEP_SEND] = {">>", true, false}, [STEP_SEND_RAW] = {"!>", true, false},
        [STEP_READ] = {"<", false, true},  [STEP_CLOSE] = {"x", false, false},
    };
    struct step step = {.line = parser->line, .connection = 1};
    if (isdigit((unsigned char)*line))
        step.connection = *line++ - '0';
    while (!(step.request = after(line, forms[step.kind].mark)))
        if (++step.kind == COUNT_OF(forms))
            reject(parser, "Expected a step, such as \"> PING\"");
    if (forms[step.kind].sends != (*step.request != '\0'))
        reject(parser, *step.request ? "This step sends nothing" : "This step needs a request");
    if (forms[step.kind].reads) {
        step.pattern = take_line(parser);
        if (!step.pattern || !*step.pattern)
            reject(parser, "Expected a reply on the line after the step");
    }
    return step;
}

static void parse_line(struct parser *parser, const char *line)
{
    struct transcript *transcript = parser->transcript;
    if (after(line, "==")) {
        add_case(transcript, after(line, "=="));
    } else if (transcript->cases.count > 0) {
        struct transcript_case *current = &transcript->cases.items[transcript->cases.count - 1];
        struct step step = parse_step(parser, line);
        *VECTOR_PUSH(&current->steps) = step;
    } else if (after(line, "flags:")) {
        transcript->flags = after(line, "flags:");
    } else if (after(line, "skerry-flags:")) {
        transcript->skerry_flags = after(line, "skerry-flags:");
    } else {
        reject(parser, "Expected \"flags:\", \"skerry-flags:\" or a case's \"== title\"");
    }
}

struct transcript transcript_read(const char *path)
{
    struct transcript transcript = {.path = path, .flags = "", .skerry_flags = ""};
    file_read(path, &transcript.text);
    struct parser parser = {.transcript = &transcript, .rest = transcript.text.data};
    for (const char *line; (line = take_line(&parser));)
        if (*line && *line != '#')
            parse_line(&parser, line);
    if (transcript.cases.count == 0)
        reject(&parser, "The file has no cases");
    return transcript;
}

void transcript_free(struct transcript *transcript)
{
    for (size_t i = 0; i < transcript->cases.count; i++)
        VECTOR_FREE(&transcript->cases.items[i].steps);
    VECTOR_FREE(&transcript->cases);
    buffer_free(&transcript->text);
}
