/* A request: one or more commands with holes for numbers. Every number has the same width, so a
 * request is encoded once, and only its digits are written for each use.
 *
 *     SET key:{random} {3}      *3\r\n$3\r\nSET\r\n$14\r\nkey:0000000000\r\n$3\r\nxxx\r\n
 *                                                             ^ hole
 */
#pragma once

#include <stdint.h>

#include "skerry/base/buffer.h"
#include "skerry/base/vector.h"

#define PATTERN_NUMBER_LIMIT UINT64_C(10000000000)

enum hole_kind {
    HOLE_RANDOM, /* {random} */
    HOLE_SERIAL, /* {serial}: how many requests came before this one */
    HOLE_SAME,   /* {same}: the number in the hole before it */
};

struct hole {
    size_t offset;
    enum hole_kind kind;
};

/* Starts zeroed, apart from `key_count`. */
struct pattern {
    uint64_t key_count; /* random numbers are below this */
    struct buffer text;
    VECTOR(struct hole) holes;
    size_t command_count;
    bool has_serial;
};

/* Adds a command, quoted as for redis-cli. {N} stands for N bytes. Fails the program on bad text.
 */
void pattern_add_command(struct pattern *pattern, const char *command);

/* Writes new numbers into `count` copies of the text that lie end to end. */
void pattern_fill(const struct pattern *pattern, char *copies, size_t count, uint64_t first_serial);

void pattern_free(struct pattern *pattern);
