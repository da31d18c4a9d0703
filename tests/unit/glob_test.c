#include <fnmatch.h>

#include "skerry/base/glob.h"
#include "skerry/base/random.h"
#include "support/check.h"

/* Each row is what KEYS gives in Redis 7.4. */
Test(glob, matches_as_redis_does)
{
    static const struct {
        const char *pattern, *text;
        bool matches;
    } rows[] = {
        {"", "", true},         {"", "a", false},       {"*", "", true},       {"?", "", false},
        {"a*c", "abcbc", true}, {"a*c", "abcb", false}, {"a", "A", false},     {"[a-c]", "b", true},
        {"[c-a]", "b", true},   {"[^a-c]", "b", false}, {"[^a-c]", "d", true}, {"[!a]", "b", false},
        {"[]", "]", false},     {"[^]", "x", true},     {"[\\]]", "]", true},  {"[a-]", "-", false},
        {"[a-]", "^", true},    {"[-a]", "-", true},    {"[ab", "b", true},    {"[", "[", false},
        {"\\*", "*", true},     {"\\*", "a", false},    {"a\\", "a\\", true},  {"\\a", "a", true},
    };
    for (size_t i = 0; i < COUNT_OF(rows); i++)
        cr_expect_eq(glob_match(bytes_of(rows[i].pattern), bytes_of(rows[i].text)), rows[i].matches,
                     "%s against %s", rows[i].pattern, rows[i].text);
    cr_expect(glob_match(BYTES("\0?\xff"), BYTES("\0\0\xff")));
}

Test(glob, can_ignore_case)
{
    cr_assert(glob_match_any_case(BYTES("Max*[A-C]"), BYTES("mAXimb")));
    cr_assert_not(glob_match_any_case(BYTES("[^A]"), BYTES("a")));
}

static const char *compose(struct buffer *out, const char *const *parts, size_t part_count)
{
    out->size = 0;
    for (uint64_t left = random_below(8); left > 0; left--)
        buffer_append(out, bytes_of(parts[random_below(part_count)]));
    return buffer_text(out);
}

Test(glob, agrees_with_fnmatch_on_well_formed_patterns)
{
    static const char *const elements[] = {"a", "b", "*", "*", "?", "[ab]", "[^a]", "[b-c]", "\\*"};
    static const char *const letters[] = {"a", "a", "b", "c", "*"};
    struct buffer pattern = {0}, text = {0};
    random_seed(1);
    for (int i = 0; i < 100000; i++) {
        bool expected = fnmatch(compose(&pattern, elements, COUNT_OF(elements)),
                                compose(&text, letters, COUNT_OF(letters)), 0) == 0;
        REQUIRE(glob_match(buffer_bytes(&pattern), buffer_bytes(&text)) == expected,
                "%s against %s", pattern.data, text.data);
    }
    buffer_free(&pattern);
    buffer_free(&text);
}

/* A matcher that backtracks at every star would never finish this. */
Test(glob, many_stars_cost_little)
{
    struct buffer pattern = {0}, text = {0};
    for (int i = 0; i < 1000; i++) {
        buffer_append(&pattern, BYTES("*a"));
        buffer_append(&text, BYTES("aaa"));
    }
    cr_assert(glob_match(buffer_bytes(&pattern), buffer_bytes(&text)));
    buffer_append_byte(&pattern, 'b');
    cr_assert_not(glob_match(buffer_bytes(&pattern), buffer_bytes(&text)));
    buffer_free(&pattern);
    buffer_free(&text);
}
