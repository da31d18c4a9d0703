#include "support/check.h"

#include <pthread.h>
#include <stdlib.h>
#include <unistd.h>

#include "skerry/base/number.h"
#include "skerry/base/words.h"

enum { FIRST_PAUSE_US = 200, LONGEST_PAUSE_US = 20 * 1000, SHOWN_BYTES = 200 };

void check_report(const char *file, int line, const char *message)
{
    cr_expect_fail("%s:%d: %s", file, line, message);
}

void check_fail(const char *file, int line, const char *format, ...)
{
    struct buffer message = {0};
    APPEND_FORMATTED(&message, format);
    check_report(file, line, buffer_text(&message));
    buffer_free(&message);
    if (gettid() != getpid())
        pthread_exit(NULL);
    criterion_abort_test();
}

static const char *quote_from(struct buffer *out, struct bytes text, size_t start)
{
    words_append_quoted(out,
                        (struct bytes){text.data + start, MIN(text.size - start, SHOWN_BYTES)});
    return buffer_text(out);
}

void check_describe_bytes(struct bytes actual, struct bytes expected, struct buffer *out)
{
    size_t same = 0;
    while (same < MIN(actual.size, expected.size) && actual.data[same] == expected.data[same])
        same++;
    size_t start = same - MIN(same, SHOWN_BYTES / 2);
    struct buffer wanted = {0}, got = {0};
    buffer_printf(out, "Byte %zu differs\nexpected %s (%zu bytes)\nbut got  %s (%zu bytes)", same,
                  quote_from(&wanted, expected, start), expected.size,
                  quote_from(&got, actual, start), actual.size);
    buffer_free(&wanted);
    buffer_free(&got);
}

void check_bytes(const char *file, int line, struct bytes actual, struct bytes expected)
{
    if (bytes_equal(actual, expected))
        return;
    struct buffer mismatch = {0};
    check_describe_bytes(actual, expected, &mismatch);
    check_fail(file, line, "%s", buffer_text(&mismatch));
}

struct wait wait_begin(void)
{
    return (struct wait){clock_steady_us() + (int64_t)PATIENCE_MS * 1000, FIRST_PAUSE_US};
}

bool wait_some_more(struct wait *wait)
{
    if (clock_steady_us() > wait->deadline_us)
        return false;
    usleep((useconds_t)wait->pause_us);
    wait->pause_us = MIN(wait->pause_us + wait->pause_us / 2, LONGEST_PAUSE_US);
    return true;
}

uint64_t number_from_environment(const char *name, uint64_t otherwise)
{
    const char *text = getenv(name);
    uint64_t number = otherwise;
    REQUIRE(!text || number_parse_unsigned(bytes_of(text), &number), "%s is not a number", name);
    return number;
}
