#include "skerry/base/words.h"
#include "support/check.h"

/* `expected` has a '|' after each word, and ends with '!' if the quotes are unbalanced. */
static void check_split(struct bytes line, struct bytes expected)
{
    struct buffer word = {0}, words = {0};
    enum word_result result;
    while ((result = words_next(&line, &word)) == WORD_FOUND) {
        buffer_append(&words, buffer_bytes(&word));
        buffer_append_byte(&words, '|');
    }
    if (result == WORD_UNBALANCED_QUOTES)
        buffer_append_byte(&words, '!');
    REQUIRE_BYTES(buffer_bytes(&words), expected);
    buffer_free(&word);
    buffer_free(&words);
}

Test(words, white_space_separates)
{
    check_split(BYTES(" set\tkey  value\r\n"), BYTES("set|key|value|"));
    check_split(BYTES(" \r\n"), BYTES(""));
    check_split(BYTES("a\\n"), BYTES("a\\n|"));
}

Test(words, quotes_take_their_own_escapes)
{
    check_split(BYTES("\"a b\" \"\" key:\"c d\""), BYTES("a b||key:c d|"));
    check_split(BYTES("\"\\n\\\"\\x00\\xfF\\xZ\\q\""), BYTES("\n\"\0\xffxZq|"));
    check_split(BYTES("'\\'\\n\"'"), BYTES("'\\n\"|"));
}

Test(words, quotes_must_close_and_end_the_word)
{
    check_split(BYTES("a \"b"), BYTES("a|!"));
    check_split(BYTES("'b"), BYTES("!"));
    check_split(BYTES("\"b\"c"), BYTES("!"));
    check_split(BYTES("\"b\\"), BYTES("!"));
    check_split(BYTES("\"\\x4"), BYTES("!"));
}

Test(words, quoting_is_printable_and_reads_back)
{
    struct buffer every_byte = {0}, quoted = {0};
    for (int byte = 0; byte < 256; byte++)
        buffer_append_byte(&every_byte, (char)byte);
    words_append_quoted(&quoted, buffer_bytes(&every_byte));
    for (size_t i = 0; i < quoted.size; i++)
        cr_assert(quoted.data[i] >= ' ' && quoted.data[i] <= '~');
    buffer_append_byte(&every_byte, '|');
    check_split(buffer_bytes(&quoted), buffer_bytes(&every_byte));
    buffer_free(&every_byte);
    buffer_free(&quoted);
}
