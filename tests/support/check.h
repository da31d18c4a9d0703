/* Failing and waiting, for tests and for the helpers that they call. */
#pragma once

#include <criterion/criterion.h>
#include <stdint.h>

#include "skerry/base/buffer.h"
#include "skerry/base/clock.h"

/* The limit on every wait. Only a failing test waits this long, so it allows for a busy machine. */
enum { PATIENCE_MS = 30 * 1000 };

/* Fails the test and ends it. Unlike cr_assert it may be used on any thread: there it ends only
 * that thread. */
#define FAIL(...) check_fail(__FILE__, __LINE__, __VA_ARGS__)
#define REQUIRE(condition, ...) ((condition) ? (void)0 : FAIL(__VA_ARGS__))

#define REQUIRE_BYTES(actual, expected) check_bytes(__FILE__, __LINE__, actual, expected)

/* Polls until the condition holds, and fails the test if it never does. */
#define WAIT_UNTIL(condition)                               \
    for (struct wait waiting = wait_begin(); !(condition);) \
    REQUIRE(wait_some_more(&waiting), "Gave up waiting until %s", #condition)

_Noreturn void check_fail(const char *file, int line, const char *format, ...) PRINTF_LIKE(3);
void check_bytes(const char *file, int line, struct bytes actual, struct bytes expected);

/* Appends where they first differ, and what each has there. */
void check_describe_bytes(struct bytes actual, struct bytes expected, struct buffer *out);

/* Fails the test and lets it go on. */
void check_report(const char *file, int line, const char *message);

uint64_t number_from_environment(const char *name, uint64_t otherwise);

struct wait {
    int64_t deadline_us;
    int64_t pause_us;
};

struct wait wait_begin(void);

/* Pauses, a little longer each time. Returns false once PATIENCE_MS has passed. */
bool wait_some_more(struct wait *wait);

/* In a function that takes `format, ...`: appends the formatted text to a buffer. */
#define APPEND_FORMATTED(buffer, format)           \
    do {                                           \
        va_list formatted;                         \
        va_start(formatted, format);               \
        buffer_vprintf(buffer, format, formatted); \
        va_end(formatted);                         \
    } while (0)
