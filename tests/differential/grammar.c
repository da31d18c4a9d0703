#include "differential/grammar.h"

#include <ctype.h>
#include <stdlib.h>

#include "skerry/base/number.h"
#include "skerry/base/random.h"
#include "support/check.h"
#include "support/scratch.h"
#include "support/transcript.h"

enum {
    RARELY = 16,       /* one time in this many */
    USUAL_REPEATS = 3, /* at most */
    SERIAL_PERIOD = 65521,
    SERIAL_STRIDE = 40499, /* any will visit all, since the period is prime */
    BINDINGS_MAX = 4,
    CHOICES_MAX = 48,
    SHOWN_BYTES = 100,
};

static struct bytes between(const char *start, const char *end)
{
    return (struct bytes){start, (size_t)(end - start)};
}

static const char *end_of(struct bytes text)
{
    return text.data + text.size;
}

static struct bytes trimmed(const char *start, const char *end)
{
    while (start < end && isspace((unsigned char)*start))
        start++;
    while (start < end && isspace((unsigned char)end[-1]))
        end--;
    return between(start, end);
}

static struct bytes name_at(const char *start)
{
    return (struct bytes){start, strspn(start, "abcdefghijklmnopqrstuvwxyz_")};
}

static void add_line(struct grammar *grammar, struct bytes line)
{
    struct bytes name = name_at(line.data);
    if (strncmp(line.data, "== ", 3) == 0) {
        const char *mark = memchr(line.data, '[', line.size);
        *VECTOR_PUSH(&grammar->topics) =
            (struct topic){.title = trimmed(line.data + 3, mark ? mark : end_of(line)),
                           .least_redis_version = mark ? transcript_parse_version(mark + 1) : 0};
    } else if (name.size > 0 && strncmp(end_of(name), " = ", 3) == 0) {
        *VECTOR_PUSH(&grammar->rules) =
            (struct rule){name, between(end_of(name) + 3, end_of(line))};
    } else {
        REQUIRE(grammar->topics.count > 0, "No topic for %.*s", BYTES_PRINTF(line, SHOWN_BYTES));
        struct topic *topic = &grammar->topics.items[grammar->topics.count - 1];
        char *after;
        long weight = strtol(line.data, &after, 10);
        for (long i = 0; i < MAX(weight, 1); i++)
            *VECTOR_PUSH(&topic->templates) = between(after + (weight > 0), end_of(line));
    }
}

void grammar_read(struct grammar *grammar, const char *path)
{
    const char *at = file_read(path, &grammar->file);
    while (*(at += strspn(at, "\n"))) {
        const char *end = strchrnul(at, '\n');
        while (*end && end[1] == ' ')
            end = strchrnul(end + 1, '\n');
        if (*at != '#')
            add_line(grammar, between(at, end));
        at = end;
    }
}

const struct grammar *grammar_get(void)
{
    static struct grammar grammar;
    if (!grammar.file.data)
        grammar_read(&grammar, SKERRY_SOURCE_ROOT "/tests/differential/commands.txt");
    return &grammar;
}

/* The state of one template while it is drawn. */
struct scope {
    struct drawing *drawing;
    struct {
        struct bytes name;
        struct buffer text;
    } bindings[BINDINGS_MAX];
    size_t binding_count;
};

static void draw_text(struct scope *scope, struct bytes text, struct buffer *out);

/* Returns what follows the quoted text, the bracketed group or the single byte at `at`. */
static const char *skip_item(const char *at, const char *end)
{
    static const char openers[] = "<[{'\"", closers[] = ">]}'\"";
    const char *start = at, *opener = strchr(openers, *at++);
    if (!opener)
        return at;
    char closer = closers[opener - openers];
    while (at < end && *at != closer)
        at = closer == *opener ? at + 1 : skip_item(at, end);
    REQUIRE(at < end, "No %c in %.*s", closer, BYTES_PRINTF(between(start, end), SHOWN_BYTES));
    return at + 1;
}

static struct bytes choose(struct bytes text)
{
    struct bytes choices[CHOICES_MAX];
    size_t count = 0, usual = 0;
    const char *start = text.data, *end = end_of(text);
    for (const char *at = start;; at = skip_item(at, end)) {
        if (at < end && *at != '|')
            continue;
        REQUIRE(count < CHOICES_MAX, "Too many choices in %.*s", BYTES_PRINTF(text, SHOWN_BYTES));
        if (at == start)
            usual = count;
        else
            choices[count++] = trimmed(start, at);
        if (at == end)
            break;
        start = at + 1;
    }
    REQUIRE(count > usual, "A choice is empty in %.*s", BYTES_PRINTF(text, SHOWN_BYTES));
    if (usual > 0 && random_below(RARELY) > 0)
        return choices[random_below(usual)];
    return choices[usual + random_below(count - usual)];
}

/* If the word is a range, draws from it. */
static bool draw_range(struct bytes word, int64_t *number)
{
    const char *dots = memmem(word.data, word.size, "..", 2);
    int64_t least, most;
    if (!dots || !number_parse_integer(between(word.data, dots), &least) ||
        !number_parse_integer(between(dots + 2, end_of(word)), &most))
        return false;
    *number = least + (int64_t)random_below((uint64_t)(most - least + 1));
    return true;
}

static void draw_choice(struct scope *scope, struct bytes text, struct buffer *out)
{
    draw_text(scope, choose(text), out);
}

/* Reads the number, range or choice of those that may stand at `*at`. */
static int64_t draw_count(const char **at, const char *end)
{
    const char *start = *at;
    bool is_choice = start < end && *start == '<';
    *at = is_choice ? skip_item(start, end) : start + strspn(start, "0123456789.");
    struct bytes text = is_choice ? choose(between(start + 1, *at - 1)) : between(start, *at);
    int64_t count;
    if (draw_range(text, &count) || number_parse_integer(text, &count))
        return count;
    return (int64_t)random_below(USUAL_REPEATS + 1);
}

/* `at` is the opening brace. Returns what follows the count. */
static const char *draw_repeats(struct scope *scope, const char *at, const char *end,
                                bool is_counted, struct buffer *out)
{
    const char *next = skip_item(at, end);
    struct bytes inside = between(at + 1, next - 1);
    int64_t count = draw_count(&next, end);
    if (is_counted && random_below(RARELY) == 0)
        draw_text(scope, BYTES("$count"), out);
    else if (is_counted)
        buffer_append(out, INTEGER_BYTES(count));
    while (count-- > 0) {
        buffer_append_byte(out, ' ');
        draw_choice(scope, inside, out);
    }
    return next;
}

static void draw_template(struct drawing *drawing, struct bytes text, struct buffer *out)
{
    struct scope scope = {.drawing = drawing};
    draw_text(&scope, text, out);
    for (size_t i = 0; i < scope.binding_count; i++)
        buffer_free(&scope.bindings[i].text);
}

static void draw_rule(struct scope *scope, struct bytes name, struct buffer *out)
{
    struct drawing *drawing = scope->drawing;
    if (bytes_equal(name, BYTES("command"))) {
        const struct topic *topic = drawing->topics.items[random_below(drawing->topics.count)];
        draw_template(drawing, topic->templates.items[random_below(topic->templates.count)], out);
        return;
    }
    const struct grammar *grammar = drawing->grammar ? drawing->grammar : grammar_get();
    for (size_t i = 0; i < grammar->rules.count; i++) {
        if (bytes_equal(grammar->rules.items[i].name, name)) {
            draw_choice(scope, grammar->rules.items[i].text, out);
            return;
        }
    }
    FAIL("No rule is named \"%.*s\"", BYTES_PRINTF(name, SHOWN_BYTES));
}

static void draw_bound(struct scope *scope, struct bytes name, struct buffer *out)
{
    size_t i = 0;
    while (i < scope->binding_count && !bytes_equal(scope->bindings[i].name, name))
        i++;
    if (i == scope->binding_count) {
        REQUIRE(scope->binding_count++ < BINDINGS_MAX, "A template has too many @names");
        scope->bindings[i].name = name;
        draw_rule(scope, name, &scope->bindings[i].text);
    }
    buffer_append(out, buffer_bytes(&scope->bindings[i].text));
}

/* Returns what follows the item at `at`. */
static const char *draw_item(struct scope *scope, const char *at, const char *end,
                             struct buffer *out)
{
    const char *next = skip_item(at, end);
    if (*at == '#' && *next == '{')
        return draw_repeats(scope, next, end, true, out);
    switch (*at) {
    case '[':
    case '<':
        if (*at == '<' || random_below(2))
            draw_choice(scope, between(at + 1, next - 1), out);
        return next;
    case '{':
        return draw_repeats(scope, at, end, false, out);
    case '$':
        draw_rule(scope, name_at(next), out);
        return end_of(name_at(next));
    case '@':
        draw_bound(scope, name_at(next), out);
        return end_of(name_at(next));
    case '%':
        scope->drawing->serial = (scope->drawing->serial + SERIAL_STRIDE) % SERIAL_PERIOD;
        buffer_append(out, INTEGER_BYTES((int64_t)scope->drawing->serial + 1));
        return next;
    case '^':
        for (int64_t count = draw_count(&next, end); count > 1; count--)
            buffer_append_byte(out, at[-1]);
        return next;
    default:
        buffer_append(out, between(at, next));
        return next;
    }
}

static void draw_text(struct scope *scope, struct bytes text, struct buffer *out)
{
    for (const char *at = text.data, *end = end_of(text); at < end;) {
        struct bytes digits = {at, strspn(at, "-0123456789.")};
        int64_t number;
        if (draw_range(digits, &number)) {
            buffer_append(out, INTEGER_BYTES(number));
            at = end_of(digits);
        } else {
            at = draw_item(scope, at, end, out);
        }
    }
}

void grammar_draw(struct drawing *drawing, const char *text, struct buffer *out)
{
    draw_template(drawing, bytes_of(text), out);
}
