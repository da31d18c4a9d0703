/* One set of permissions: commands, keys and channels. A request must fit one selector whole. */
#pragma once

#include "skerry/base/blob.h"
#include "skerry/engine/guard.h"
#include "skerry/engine/pubsub.h"

enum key_right { RIGHT_READ = 1, RIGHT_WRITE = 2, RIGHT_BOTH = 3 };

/* A pattern or a word, with a number whose meaning its list gives. */
struct term {
    struct blob *text;
    unsigned tag;
};

typedef VECTOR(struct term) term_list;

enum { COMMAND_NUMBERS_MAX = 1024 };

/* Zeroed, it allows nothing. */
struct selector {
    uint64_t commands[COMMAND_NUMBERS_MAX / 64]; /* a bit for each command's number */
    term_list first_arguments; /* of commands that are otherwise refused; tagged with the number */

    /* How the commands were given: +@all or -@all, and then names tagged with their sign. */
    bool began_with_all_commands;
    term_list command_rules;

    bool has_all_keys, has_all_channels; /* their lists are then empty */
    term_list keys;                      /* tagged with their rights */
    term_list channels;
};

struct selector selector_copy(const struct selector *selector);
void selector_free(struct selector *selector);

extern const char rule_syntax_error[], rule_unknown_name_error[];

/* Returns NULL, or why the rule is refused. */
const char *selector_apply(struct selector *selector, const struct command_table *commands,
                           struct bytes rule);

/* Whether it can be one word of an ACL file. */
bool is_plain_word(struct bytes text);

/* Each appends rules separated by spaces. The last gives all that it takes to make the selector. */
void selector_describe_commands(const struct selector *selector, struct buffer *out);
void selector_describe_keys(const struct selector *selector, struct buffer *out);
void selector_describe_channels(const struct selector *selector, struct buffer *out);
void selector_describe(const struct selector *selector, struct buffer *out);

/* Of several selectors' objections, the later kind is the one reported. */
enum denial { DENIED_NOTHING, DENIED_COMMAND, DENIED_KEY, DENIED_CHANNEL, DENIED_LOGIN };

struct objection {
    enum denial denial;
    size_t index; /* of the key or channel among the arguments */
};

struct objection selector_judge(const struct selector *selector, struct attempt attempt,
                                const key_position_list *keys);
bool selector_allows_topic(const struct selector *selector, enum topic_kind kind,
                           struct bytes name);
bool selector_reads_any_key(const struct selector *selector);
bool selector_allows_everything(const struct selector *selector,
                                const struct command_table *commands);
