/* Reads and writes requests: arrays of bulk strings, and inline commands. */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

/* The longest inline command, and the longest line that declares a length. */
enum { REQUEST_LINE_MAX = 64 * 1024 };

typedef VECTOR(struct bytes) argument_list;

/* Remembers how far an incomplete request was checked, so that one arriving in many pieces costs
 * linear time. It holds no memory: a declared length allocates nothing. Starts zeroed. */
struct request_parser {
    size_t checked_bytes;
    size_t missing_arguments;
    char error[64];
};

enum request_status {
    REQUEST_COMPLETE,   /* arguments were added; none for an empty request */
    REQUEST_INLINE,     /* a whole line, to be given to request_from_inline */
    REQUEST_INCOMPLETE, /* call again with the same bytes and more */
    REQUEST_MALFORMED,  /* `error` says why; the stream cannot be read any further */
};

/* Reads the request at the start of `input`. If it is whole, sets `size` to its length and adds
 * views into `input` to `arguments`. Otherwise `arguments` keeps its count. */
enum request_status request_parse(struct request_parser *parser, struct bytes input,
                                  size_t max_bulk_bytes, argument_list *arguments, size_t *size);

/* The limits on a client that has not logged in. */
enum { SMALL_REQUEST_ARGUMENTS = 10, SMALL_REQUEST_BULK_BYTES = 16 * 1024 };

/* Returns the protocol error if the request at the start of `input`, whole or not, declares more
 * than those. Otherwise NULL, also if it is malformed. `input` must not be empty. */
const char *request_check_small(struct bytes input);

/* Reads the first of some requests that are known to be whole arrays, and returns its bytes. */
struct bytes request_read_own(struct bytes requests, argument_list *arguments);

/* Appends an inline command to `out` as an array. Returns false if its quotes are unbalanced. */
bool request_from_inline(struct buffer *out, struct bytes line);

void request_encode(struct buffer *out, const struct bytes *arguments, size_t count);
