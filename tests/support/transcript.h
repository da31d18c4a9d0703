/* Reads a transcript file. tests/README.md describes the format. */
#pragma once

#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

enum { TRANSCRIPT_CONNECTIONS = 10 };

enum step_kind { STEP_CALL, STEP_REPEAT, STEP_SEND, STEP_SEND_RAW, STEP_READ, STEP_CLOSE };

struct step {
    enum step_kind kind;
    int line;
    int connection;
    const char *request;
    const char *pattern; /* NULL if the step reads nothing */
};

struct transcript_case {
    const char *title;
    bool skerry_only;
    int least_redis_version;
    VECTOR(struct step) steps;
};

struct transcript {
    const char *path;
    struct buffer text; /* the strings point into it */
    const char *flags;
    const char *skerry_flags;
    VECTOR(struct transcript_case) cases;
};

/* Fails the test, naming the line, if the file is malformed. */
struct transcript transcript_read(const char *path);
void transcript_free(struct transcript *transcript);

/* Makes versions comparable: text that starts with "7.4" gives 704, and anything else 0. */
int transcript_parse_version(const char *text);
