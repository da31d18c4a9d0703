#include "skerry/base/text_file.h"
#include "support/check.h"

static bool decodes_to(struct bytes saved, struct bytes plain)
{
    struct buffer text = {0};
    buffer_append(&text, saved);
    bool is_decoded = text_decode(&text);
    REQUIRE_BYTES(buffer_bytes(&text), plain);
    buffer_free(&text);
    return is_decoded;
}

Test(text_file, every_encoding_gives_utf8)
{
    struct bytes plain = BYTES("a\n\xc3\xa9\xe2\x82\xac\xf0\x9f\x94\x91");
    cr_assert(decodes_to(plain, plain));
    cr_assert(decodes_to(BYTES("\xef\xbb\xbfz"), BYTES("z")));
    cr_assert(decodes_to(BYTES("\xff\xfe\x61\0\r\0\n\0\xe9\0\xac\x20\x3d\xd8\x11\xdd"), plain));
    cr_assert(decodes_to(BYTES("\xfe\xff\0a\0\n\0\xe9\x20\xac\xd8\x3d\xdd\x11"), plain));
    cr_assert(decodes_to(BYTES("a\0\n\0"), BYTES("a\n")));
    cr_assert(decodes_to(BYTES("\0a\0\n"), BYTES("a\n")));
    cr_assert(decodes_to(BYTES("\xff\xfe\0\0a\0\0\0"), BYTES("a")));
    cr_assert(decodes_to(BYTES(""), BYTES("")));
    cr_assert(decodes_to(BYTES("caf\xe9"), BYTES("caf\xe9")));
}

Test(text_file, every_line_end_gives_a_line_feed)
{
    cr_assert(decodes_to(BYTES("a\r\nb\rc\n\r\n\xef\xbb\xbfz\r"), BYTES("a\nb\nc\n\nz\n")));
}

Test(text_file, damaged_utf16_is_left_alone)
{
    const struct bytes damaged[] = {BYTES("\xff\xfez\0y"), BYTES("\xff\xfe\x3d\xd8z\0"),
                                    BYTES("\xff\xfe\x11\xdd")};
    for (size_t i = 0; i < COUNT_OF(damaged); i++)
        cr_assert_not(decodes_to(damaged[i], damaged[i]));
}

Test(text_file, a_code_page_is_told_from_utf8)
{
    cr_assert(text_is_utf8(BYTES("z\xc3\xa9\xe2\x82\xac\xf0\x9f\x94\x91")));
    cr_assert_not(text_is_utf8(BYTES("caf\xe9")));
    cr_assert_not(text_is_utf8(BYTES("p\xe4ss")));
    cr_assert_not(text_is_utf8(BYTES("\xa3")));
}
