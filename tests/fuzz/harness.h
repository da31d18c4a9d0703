/* What a fuzz target is, and what it can use. README.md says what each one checks. */
#pragma once

#include "skerry/base/random.h"
#include "skerry/resp/request.h"
#include "support/check.h"

struct target {
    const char *name;

    /* `mode` is the input's first byte. A finding is a failed REQUIRE. base/random.h and the clocks
     * start alike for every input, and memory_used must end as it began. */
    void (*run)(unsigned mode, struct bytes input);

    void (*add_seeds)(void);

    /* These may be NULL. The second returns false to leave this mutation to libFuzzer. */
    void (*prepare)(void);
    bool (*mutate)(struct buffer *input);

    bool keeps_memory; /* so only LeakSanitizer looks for its leaks, at the end */
};

extern const struct target aof_target, commands_target, hyperloglog_target, lua_target, rdb_target,
    resp_target, settings_target;

/* For `add_seeds`. */
void seed_add(unsigned mode, struct bytes input);
void seed_add_file(unsigned mode, const char *path);

/* One of libFuzzer's own mutations, on the bytes from `start` on. */
void mutate_bytes(struct buffer *bytes, size_t start);

/* In an allocation of just that size, so that a read past the end is seen. Release it with free. */
char *copy_exactly(struct bytes bytes);

/* How many of the bytes that are left arrive next. At least one, unless none are left. */
size_t next_piece_size(size_t left);

/* A line's words, as redis-cli reads them. There are none if its quotes are unbalanced. */
struct line {
    argument_list words;
    struct buffer storage;
};

struct line line_split(struct bytes text);
void line_free(struct line *line);
