/* Reads a row's `syntax` into the tree of arguments that COMMAND DOCS shows.
 *
 *     key [NX | XX] [LIMIT offset count] score member [score member ...]
 *
 *     block
 *       value key
 *       choice, optional               keyword NX, keyword XX
 *       block, optional, after LIMIT   value offset, value count
 *       block, repeated                value score, value member
 */
#pragma once

#include "skerry/base/bytes.h"
#include "skerry/base/vector.h"

enum syntax_kind { SYNTAX_VALUE, SYNTAX_KEYWORD, SYNTAX_CHOICE, SYNTAX_BLOCK };

/* Its text points into the string that was parsed. */
struct syntax {
    enum syntax_kind kind;
    struct bytes name;    /* a value's placeholder; empty for the other kinds */
    struct bytes keyword; /* what is typed first, if anything */
    bool is_optional;
    bool is_repeated;
    bool repeats_keyword;
    struct bytes source; /* how it is written, brackets included */
    VECTOR(struct syntax) parts;
};

/* Gives a block of the arguments. Returns false if the brackets do not match or a group is empty.
 * Either way the caller frees the block. */
bool syntax_parse(const char *text, struct syntax *block);
void syntax_free(struct syntax *syntax);
