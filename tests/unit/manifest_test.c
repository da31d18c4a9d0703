#include "persist/manifest.h"

#include "support/check.h"

static void expect_rewritten(const char *text, const char *expected)
{
    struct manifest manifest = {0};
    struct buffer out = {0};
    cr_assert(manifest_parse(&manifest, bytes_of(text), &out), "%s", buffer_text(&out));
    manifest_format(&manifest, &out);
    cr_assert_str_eq(buffer_text(&out), expected);
    manifest_free(&manifest);
    buffer_free(&out);
}

static void expect_refused(const char *text, const char *reason)
{
    struct manifest manifest = {0};
    struct buffer error = {0};
    cr_assert_not(manifest_parse(&manifest, bytes_of(text), &error), "%s", text);
    cr_assert(strstr(buffer_text(&error), reason), "%s gave %s", text, buffer_text(&error));
    manifest_free(&manifest);
    buffer_free(&error);
}

Test(manifest, puts_the_base_first_and_leaves_out_history)
{
    expect_rewritten("file i1 seq 1 type i\nfile old seq 1 type h\nfile b seq 2 type b\n"
                     "file i2 seq 2 type i\n",
                     "file b seq 2 type b\nfile i1 seq 1 type i\nfile i2 seq 2 type i\n");
}

Test(manifest, skips_comments_blank_lines_and_unknown_fields)
{
    expect_rewritten("# note\n\r\n\ntype i startoffset 9 seq 3 file a\r\nfile b seq 4 type i",
                     "file a seq 3 type i\nfile b seq 4 type i\n");
}

Test(manifest, quotes_names_that_need_it)
{
    const char *text = "file \"a b\\n\\\"\\xff\" seq 1 type b\n";
    expect_rewritten(text, text);
}

Test(manifest, refuses_damage_with_its_place)
{
    expect_refused("", "lists no files");
    expect_refused("file a seq 1 type h\n", "lists no files");
    expect_refused("file a seq 1 type b\nfile", "line 2 (offset 20): it is not pairs");
    expect_refused("file \"a seq 1 type b", "not pairs");
    expect_refused("file a seq 1", "lacks");
    expect_refused("file a seq 0 type i", "lacks");
    expect_refused("file a seq x type i", "not a number");
    expect_refused("file a seq 9223372036854775807 type i", "not a number");
    expect_refused("file a seq 1 type x", "none of");
    expect_refused("file ../a seq 1 type i", "plain name");
    expect_refused("file \"a\\x00\" seq 1 type i", "plain name");
    expect_refused("file a seq 1 type b\nfile a seq 1 type i", "twice");
    expect_refused("file a seq 1 type b\nfile b seq 2 type b", "second base");
    expect_refused("file a seq 2 type i\nfile b seq 2 type i", "does not go up");
}

Test(manifest, the_next_part_has_a_name_that_is_not_in_use)
{
    struct manifest manifest = {0};
    struct buffer error = {0};
    struct aof_part first = manifest_next_part(&manifest, "a", AOF_BASE);
    cr_assert_str_eq(first.name, "a.1.base.rdb");
    cr_assert(manifest_parse(
        &manifest, BYTES("file a.4.base.aof seq 4 type b\nfile a.8.incr.aof seq 7 type i"),
        &error));
    struct aof_part base = manifest_next_part(&manifest, "a", AOF_BASE);
    struct aof_part increment = manifest_next_part(&manifest, "a", AOF_INCREMENT);
    cr_assert_str_eq(base.name, "a.5.base.rdb");
    cr_assert_str_eq(increment.name, "a.9.incr.aof");
    cr_assert_eq(increment.sequence, 9);
    manifest_free(&manifest);
}
