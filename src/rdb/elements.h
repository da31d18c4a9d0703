/* Reads a sequence of strings in any of the encodings that RDB has had for one, and checks it on
 * the way. Problems go to the cursor that the sequence came from. */
#pragma once

#include "cursor.h"
#include "skerry/base/number.h"

enum elements_encoding {
    ELEMENTS_PLAIN, /* a count, and then strings straight from the cursor */

    /* Each of the others lies within one string. */
    ELEMENTS_LISTPACK,
    ELEMENTS_ZIPLIST,
    ELEMENTS_ZIPMAP,
    ELEMENTS_INTSET,
};

struct elements {
    enum elements_encoding encoding;
    struct cursor *source;
    uint64_t declared_count; /* only a claim; see elements_open */
    uint64_t count;          /* read so far */

    struct cursor inner;
    const char *last;     /* a ziplist's last element, as its header has it */
    const char *previous; /* the element of a ziplist that was read last */
    size_t integer_size;  /* of an intset */
    int64_t integer;      /* the one of an intset that was read last */
};

/* `scratch` is in use until the last element has been read. In the plain encoding the count is of
 * groups of elements, such as a name and a value. */
void elements_open(struct elements *elements, enum elements_encoding encoding,
                   struct cursor *source, struct buffer *scratch);

/* Call it before each group. Returns false after a problem, or at the end, which it then checks. */
bool elements_have_more(struct elements *elements);

/* A view of the sequence or of `scratch`. */
struct bytes elements_text(struct elements *elements, struct buffer *scratch);

struct element {
    struct bytes text; /* `data` is NULL for an integer */
    int64_t integer;
};

/* Neither is for the plain encoding. */
struct element elements_next(struct elements *elements);
int64_t elements_integer(struct elements *elements);
