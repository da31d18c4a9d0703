/* Every transcript relies on the notation's matcher to refuse a wrong reply. */
#include "support/check.h"
#include "support/response.h"

#define TEXT(kind, literal)                             \
    {                                                   \
        .type = RESPONSE_##kind, .text = BYTES(literal) \
    }
#define NUMBER(value)                                                       \
    {                                                                       \
        .type = RESPONSE_INTEGER, .integer = (value), .text = BYTES(#value) \
    }
#define LIST(kind, array)                                                      \
    {                                                                          \
        .type = RESPONSE_##kind, .elements = (array), .count = COUNT_OF(array) \
    }

Test(response, scalars_match_by_type_and_whole_text)
{
    struct response status = TEXT(STATUS, "OK"), bulk = TEXT(BULK, "a \"b\"\0]");
    cr_assert(response_matches(&status, "+OK"));
    cr_assert_not(response_matches(&status, "+O"));
    cr_assert_not(response_matches(&status, "+OKAY"));
    cr_assert_not(response_matches(&status, "+OK +OK"));
    cr_assert_not(response_matches(&status, "\"OK\""));
    cr_assert(response_matches(&bulk, "\"a \\\"b\\\"\\x00]\""));
    cr_assert_not(response_matches(&bulk, "\"a \\\"b\\\"\""));
    cr_assert_not(response_matches(&bulk, "\"a"));

    struct response nil = {RESPONSE_NIL}, nil_array = {RESPONSE_NIL_ARRAY};
    cr_assert(response_matches(&nil, "nil"));
    cr_assert(response_matches(&nil_array, "nil-array"));
    cr_assert_not(response_matches(&nil, "nil-array"));
    cr_assert_not(response_matches(&nil_array, "nil"));
    cr_assert_not(response_matches(&nil, "null"));
}

Test(response, integers_match_ranges)
{
    struct response number = NUMBER(95);
    cr_assert(response_matches(&number, ":95"));
    cr_assert(response_matches(&number, ":-1..95"));
    cr_assert(response_matches(&number, ":95.."));
    cr_assert_not(response_matches(&number, ":9"));
    cr_assert_not(response_matches(&number, ":96..100"));
    cr_assert_not(response_matches(&number, ":0..94"));
    cr_assert_not(response_matches(&number, ":"));
}

Test(response, wildcards_need_a_reply)
{
    struct response error = TEXT(ERROR, "ERR no such key ");
    cr_assert(response_matches(&error, "?"));
    cr_assert(response_matches(&error, "-ERR no such key"));
    cr_assert(response_matches(&error, "contains \"such\""));
    cr_assert(response_matches(&error, "matches \"ERR *\""));
    cr_assert_not(response_matches(&error, "contains \"much\""));
    cr_assert_not(response_matches(&error, "matches \"such*\""));

    struct response closed = {RESPONSE_CLOSED}, timeout = {RESPONSE_TIMEOUT};
    cr_assert(response_matches(&closed, "closed"));
    cr_assert_not(response_matches(&closed, "?"));
    cr_assert_not(response_matches(&timeout, "?"));
    cr_assert_not(response_matches(&timeout, "closed"));
}

Test(response, aggregates_match_every_element)
{
    struct response inner[] = {TEXT(BULK, "a")};
    struct response outer[] = {TEXT(ERROR, "ERR two words"), LIST(SET, inner), NUMBER(1)};
    struct response array = LIST(ARRAY, outer);
    struct buffer text = {0};
    response_format(&array, &text);
    cr_assert_str_eq(buffer_text(&text), "[-ERR two words ~[\"a\"] :1]");
    cr_assert(response_matches(&array, buffer_text(&text)));
    buffer_free(&text);

    cr_assert(response_matches(&array, "[? ~[?] ...]"));
    cr_assert_not(response_matches(&array, "[? [?] ...]"));
    cr_assert_not(response_matches(&array, "[? ?]"));
    cr_assert_not(response_matches(&array, "[? ? ? ?]"));
    cr_assert_not(response_matches(&array, "[:1 ? ?]"));
    cr_assert_not(response_matches(&array, "%[? ? ?]"));
}

Test(response, order_is_ignored_only_on_request)
{
    struct response elements[] = {NUMBER(1), NUMBER(2), NUMBER(3), NUMBER(3)};
    struct response array = LIST(ARRAY, elements);
    cr_assert(response_matches(&array, "unordered [:3 :2 :3 :1]"));
    cr_assert(response_matches(&array, "unordered [:2 ...]"));
    cr_assert(response_matches(&array, "unordered-pairs [:3 :3 :1 :2]"));
    cr_assert_not(response_matches(&array, "[:3 :2 :3 :1]"));
    cr_assert_not(response_matches(&array, "unordered [:3 :2 :2 :1]"));
    cr_assert_not(response_matches(&array, "unordered [:3 :2 :1]"));
    cr_assert_not(response_matches(&array, "unordered [:4 ...]"));
    cr_assert_not(response_matches(&array, "unordered-pairs [:3 :3 :2 :1]"));
}
