/* What list and sorted-set pops share when they take from the first of several keys that exists. */
#pragma once

#include "skerry/engine/call.h"

struct multi_pop {
    const struct bytes *keys;
    size_t key_count;
    bool from_back; /* RIGHT or MAX */
    size_t count;   /* the most to pop: at least 1 */
    int64_t timeout_ms;
};

/* Parses `numkeys key [key ...] <FRONT | BACK> [COUNT count]`, after a timeout if the command
 * BLOCKS. The two words are given in lower case. Returns false after replying with an error. */
MUST_CHECK bool multi_pop_parse(struct call *call, const char *front_word, const char *back_word,
                                struct multi_pop *pop);

/* The same for `key [key ...] timeout`, which pops one element. */
MUST_CHECK bool multi_pop_parse_keys(struct call *call, bool from_back, struct multi_pop *pop);

/* Opens the first of the keys that exists, for writing. Returns false if the call is dealt with
 * instead: it met another type, or there was no key and it blocked or answered a null array. */
MUST_CHECK bool multi_pop_open(struct call *call, const struct multi_pop *pop, enum value_type type,
                               struct key *key);
