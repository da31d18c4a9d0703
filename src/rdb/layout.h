/* What each type byte stands for. */
#pragma once

#include "elements.h"
#include "skerry/types/value.h"

/* The steps of a shape, which tells where a value ends without decoding it. */
enum shape_step {
    SHAPE_STRING = 's',
    SHAPE_LENGTH = 'l',
    SHAPE_SCORE_TEXT = 't',
    SHAPE_WORD = '8',   /* eight bytes */
    SHAPE_REPEAT = '(', /* a count, then that many times the steps up to the matching ')' */
    SHAPE_AGAIN = ')',
};

enum { SHAPE_MAX_DEPTH = 3 };

/* Where a hash has its fields' deadlines. Unless it says otherwise, 0 means none. */
enum field_deadlines {
    DEADLINES_NONE,
    DEADLINES_BEFORE,   /* a length before the name */
    DEADLINES_RELATIVE, /* the same, with 1 for the earliest deadline */
    DEADLINES_AFTER,    /* an element after the value */
    DEADLINES_VALKEY,   /* eight bytes after the value; -1 means none */
};

struct layout {
    enum value_type type;
    const char *shape;
    enum elements_encoding encoding;
    enum field_deadlines deadlines;
    bool starts_with_deadline; /* the earliest, in eight bytes */
};

/* NULL if the byte is not a type that can be loaded. */
const struct layout *layout_find(unsigned type_byte, bool is_valkey);

/* Says why something that starts with `first_byte` cannot be loaded. `rest` is what follows that
 * byte. Returns false, with the problem in `rest`, if there is not enough of it to name a module.
 */
bool layout_refuse(unsigned first_byte, struct cursor *rest, bool has_name, uint64_t offset,
                   struct rdb_error *error);
