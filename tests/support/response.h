/* A reply as a client sees it, and the one-line notation that tests/README.md describes. */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"

/* RESP's types are their first bytes. */
enum response_type {
    RESPONSE_CLOSED,  /* the connection ended instead */
    RESPONSE_TIMEOUT, /* nothing came */
    RESPONSE_NIL,
    RESPONSE_NIL_ARRAY,
    RESPONSE_STATUS = '+',
    RESPONSE_ERROR = '-',
    RESPONSE_INTEGER = ':',
    RESPONSE_BULK = '$',
    RESPONSE_ARRAY = '*',
    RESPONSE_NULL = '_',
    RESPONSE_DOUBLE = ',',
    RESPONSE_BOOL = '#',
    RESPONSE_BIG_NUMBER = '(',
    RESPONSE_VERBATIM = '=',
    RESPONSE_MAP = '%',
    RESPONSE_SET = '~',
    RESPONSE_PUSH = '>',
    RESPONSE_ATTRIBUTES = '|', /* read as a reply of their own */
};

struct response {
    enum response_type type;
    int64_t integer;
    /* Of every type but the aggregates, and followed by a NUL. A verbatim string's has no format.
     */
    struct bytes text;
    struct response *elements; /* a map's keys and values alternate */
    size_t count;
};

/* Leaves it as RESPONSE_CLOSED. */
void response_free(struct response *response);

void response_format(const struct response *response, struct buffer *out);
bool response_matches(const struct response *response, const char *pattern);

/* Appends "expected ... but got ...", with a long reply cut short. */
void response_describe_mismatch(const struct response *response, const char *pattern,
                                struct buffer *out);

#define REQUIRE_RESPONSE(response, pattern) response_require(__FILE__, __LINE__, response, pattern)
void response_require(const char *file, int line, const struct response *response,
                      const char *pattern);
