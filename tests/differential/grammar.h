/* Files of templates, such as commands.txt, and the drawing of random text from them.
 *
 * A line is one of these. An indented line continues the one above.
 *
 *     == title          starts a topic; a title that ends with [7.4] needs that version of Redis
 *     name = a | b      a rule
 *     3x GET $key       a template of one or more commands, here with three times the usual weight
 *
 * Rules and templates are text as redis-cli reads it, with `;` between commands, and:
 *
 *     <a|b>       one of them                 $name    a draw from the rule
 *     <a|b||c>    c only rarely               @name    the same draw throughout a template
 *     [a|b]       one of them, or nothing     $command any template of the chosen topics
 *     <1..9>      a number in the range       %        a number that does not come up again
 *     {a|b}       up to three of them         w^64     that many of the letter
 *     {a|b}2..5   that many of them           'text'   no notation; nor within "text"
 *     #{a|b}2..5  their number, then them
 *
 * Quoted text spells spaces and semicolons as \x20 and \x3b, so that words and commands can be
 * split without reading quotes. All draws come from base/random.h. */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

struct rule {
    struct bytes name;
    struct bytes text;
};

struct topic {
    struct bytes title;
    int least_redis_version;
    VECTOR(struct bytes) templates; /* each as often as its weight */
};

struct grammar {
    struct buffer file; /* the texts point into it */
    VECTOR(struct rule) rules;
    VECTOR(struct topic) topics;
};

/* Fills a zeroed grammar, which is never freed. */
void grammar_read(struct grammar *grammar, const char *path);

/* Reads commands.txt at first use, which must be on one thread. It lasts as long as the test. */
const struct grammar *grammar_get(void);

struct drawing {
    const struct grammar *grammar;       /* that has the rules; NULL for commands.txt */
    VECTOR(const struct topic *) topics; /* those of $command; repeat one to favour it */
    uint64_t serial;                     /* of the last % */
};

/* Appends a random instance of the text. Fails the test if the notation is malformed. */
void grammar_draw(struct drawing *drawing, const char *text, struct buffer *out);
