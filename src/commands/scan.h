/* What SCAN, HSCAN, SSCAN and ZSCAN share. A handler goes through these in order:
 *
 *     scan_parse_cursor, open the key (scan_reply_empty if it is missing), scan_parse_options,
 *     scan_add for each element that scan_matches, scan_reply
 */
#pragma once

#include "skerry/engine/call.h"

/* The options that a command takes besides MATCH and COUNT. */
enum scan_option { SCAN_TYPE = 1 << 0, SCAN_NOVALUES = 1 << 1 };

struct scan {
    uint64_t cursor;
    size_t wanted;          /* COUNT */
    struct bytes pattern;   /* MATCH; no data if everything matches */
    struct bytes type_name; /* TYPE; no data if it was not given */
    bool omits_values;      /* NOVALUES */

    /* The cursor comes first in the reply and is known last, so the elements wait here. */
    struct reply elements;
    size_t element_count;
};

/* Initializes `scan`, which owns nothing until an element is added. */
MUST_CHECK bool scan_parse_cursor(struct call *call, struct bytes text, struct scan *scan);

/* Reads the arguments from `first` on. `allowed` is a set of scan_option. */
MUST_CHECK bool scan_parse_options(struct call *call, size_t first, unsigned allowed,
                                   struct scan *scan);

void scan_set_pattern(struct scan *scan, struct bytes pattern);
bool scan_matches(const struct scan *scan, struct bytes name);

/* Copies one element into the reply: a name, or the value or score after it. */
void scan_add(struct scan *scan, struct bytes element);

/* Replies [next_cursor, elements], and frees what `scan` owns. */
void scan_reply(struct call *call, struct scan *scan, uint64_t next_cursor);
void scan_reply_empty(struct call *call);
