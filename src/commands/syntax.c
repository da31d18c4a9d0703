/*     choice   = sequence {"|" sequence}
 *     sequence = {word | "[" choice ["..."] "]" | "<" choice ">"}
 */
#include "syntax.h"

#include <ctype.h>

struct parser {
    const char *at;
    bool has_failed;
};

/* The next word or punctuation mark, which is left in place. Empty at the end. */
static struct bytes peek(struct parser *parser)
{
    parser->at += strspn(parser->at, " ");
    size_t word_size = strcspn(parser->at, " []<>|");
    return (struct bytes){parser->at, word_size > 0 ? word_size : *parser->at != '\0'};
}

static bool take(struct parser *parser, const char *wanted)
{
    if (!bytes_is(peek(parser), wanted))
        return false;
    parser->at += strlen(wanted);
    return true;
}

static struct bytes text_between(const char *start, const char *end)
{
    while (end > start && end[-1] == ' ')
        end--;
    return (struct bytes){start, (size_t)(end - start)};
}

static struct syntax parse_word(struct parser *parser)
{
    struct bytes word = peek(parser);
    parser->at += word.size;
    for (size_t i = 0; i < word.size; i++)
        if (islower((unsigned char)word.data[i]))
            return (struct syntax){SYNTAX_VALUE, .name = word, .source = word};
    return (struct syntax){SYNTAX_KEYWORD, .keyword = word, .source = word};
}

/* A group of one part is that part. */
static struct syntax unwrap(struct syntax group)
{
    if (group.parts.count != 1)
        return group;
    struct syntax part = group.parts.items[0];
    VECTOR_FREE(&group.parts);
    return part;
}

static struct syntax wrap(struct syntax part)
{
    struct syntax block = {SYNTAX_BLOCK};
    *VECTOR_PUSH(&block.parts) = part;
    return block;
}

/* Makes one argument of a sequence. A keyword in front introduces the rest. */
static struct syntax condense(struct syntax block)
{
    struct syntax *parts = block.parts.items;
    if (block.parts.count < 2 || parts[0].kind != SYNTAX_KEYWORD || parts[0].is_optional ||
        parts[0].is_repeated)
        return unwrap(block);

    struct bytes keyword = parts[0].keyword;
    memmove(parts, parts + 1, --block.parts.count * sizeof *parts);
    if (!parts[0].is_optional && parts[0].keyword.size == 0)
        block = unwrap(block);
    block.keyword = keyword;
    return block;
}

static struct syntax parse_sequence(struct parser *parser);

static struct syntax parse_choice(struct parser *parser)
{
    struct syntax choice = {SYNTAX_CHOICE};
    do {
        struct syntax sequence = parse_sequence(parser);
        parser->has_failed |= sequence.parts.count == 0;
        *VECTOR_PUSH(&choice.parts) = condense(sequence);
    } while (take(parser, "|"));
    return unwrap(choice);
}

/* In "x y [x y ...]" the group stands for both. Drops the parts at the end of `block` that spell
 * `repeated`, and returns whether there were any. */
static bool drop_first_occurrence(struct syntax *block, struct bytes repeated, const char *end)
{
    for (size_t first = 0; first < block->parts.count; first++) {
        if (!bytes_equal(text_between(block->parts.items[first].source.data, end), repeated))
            continue;
        while (block->parts.count > first)
            syntax_free(&block->parts.items[--block->parts.count]);
        return true;
    }
    return false;
}

/* After its opening bracket, which is at `start`. */
static struct syntax parse_optional(struct parser *parser, struct syntax *block, const char *start)
{
    struct syntax group = parse_choice(parser);
    struct bytes inside = text_between(start + 1, parser->at);
    if (take(parser, "...")) {
        if (group.is_repeated || group.is_optional)
            group = wrap(group);
        group.is_repeated = true;
        group.repeats_keyword = group.kind != SYNTAX_KEYWORD && group.keyword.size > 0;
        group.is_optional = !drop_first_occurrence(block, inside, start);
    } else {
        group.is_optional = true;
    }
    parser->has_failed |= !take(parser, "]");
    return group;
}

static struct syntax parse_sequence(struct parser *parser)
{
    struct syntax block = {SYNTAX_BLOCK};
    for (;;) {
        struct bytes next = peek(parser);
        if (next.size == 0 || strchr("]>|", next.data[0]) || bytes_is(next, "..."))
            return block;

        struct syntax part;
        if (take(parser, "[")) {
            part = parse_optional(parser, &block, next.data);
        } else if (take(parser, "<")) {
            part = parse_choice(parser);
            parser->has_failed |= !take(parser, ">");
        } else {
            part = parse_word(parser);
        }
        part.source = text_between(next.data, parser->at);
        *VECTOR_PUSH(&block.parts) = part;
    }
}

bool syntax_parse(const char *text, struct syntax *block)
{
    struct parser parser = {text};
    *block = parse_sequence(&parser);
    return !parser.has_failed && peek(&parser).size == 0;
}

void syntax_free(struct syntax *syntax)
{
    for (size_t i = 0; i < syntax->parts.count; i++)
        syntax_free(&syntax->parts.items[i]);
    VECTOR_FREE(&syntax->parts);
}
