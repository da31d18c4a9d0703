/* Splits a line into words as redis-cli does. Inline commands and config files share this syntax:
 * spaces separate; "double quotes" take \n, \xHH and the like; 'single quotes' take only \'. */
#pragma once

#include "skerry/base/buffer.h"

enum word_result { WORD_FOUND, WORD_END, WORD_UNBALANCED_QUOTES };

/* Takes the next word off the front of `line` and puts it, unquoted, in place of `word`'s
 * contents. */
enum word_result words_next(struct bytes *line, struct buffer *word);

/* Appends `text` in double quotes, escaped to printable ASCII so that words_next reads it back. */
void words_append_quoted(struct buffer *out, struct bytes text);
