/* The compact encodings. Numbers are little-endian unless they share a byte with a prefix.
 *
 *     listpack   | size | count | element | element | ... | 0xff |
 *                   4       2     | prefix | data | their size, 7 bits a byte |
 *
 *     ziplist    | size | offset of the last | count | element | element | ... | 0xff |
 *                   4              4             2     | size of the one before | prefix | data |
 *
 *     zipmap     | count | length | name | length | spare | value | spare bytes | ... | 0xff |
 *                    1     1 or 5          1 or 5     1
 *
 *     intset     | size of each | count | integer | integer | ...        ascending
 *                       4           4
 */
#include "elements.h"

enum ziplist_prefix {
    ZIPLIST_TEXT_14 = 0x40, /* anything lower is the length itself */
    ZIPLIST_TEXT_32 = 0x80,
    ZIPLIST_INTEGER_16 = 0xc0,
    ZIPLIST_INTEGER_32 = 0xd0,
    ZIPLIST_INTEGER_64 = 0xe0,
    ZIPLIST_INTEGER_24 = 0xf0,
    ZIPLIST_ZERO = 0xf1, /* and so on up to twelve */
    ZIPLIST_INTEGER_8 = 0xfe,
};

/* In place of a ziplist's or zipmap's one-byte length: four bytes follow. A zipmap with this many
 * fields leaves them uncounted. */
enum { ZIP_LONG = 254 };

#define UNCOUNTED UINT64_MAX

static const char *const damaged[] = {
    [ELEMENTS_LISTPACK] = "a listpack is damaged",
    [ELEMENTS_ZIPLIST] = "a ziplist is damaged",
    [ELEMENTS_ZIPMAP] = "a zipmap is damaged",
    [ELEMENTS_INTSET] = "an intset is damaged",
};

static struct element text_element(struct cursor *in, uint64_t size)
{
    return (struct element){cursor_bytes(in, size)};
}

static struct element integer_element(struct cursor *in, size_t size)
{
    return (struct element){.integer = cursor_signed(in, size)};
}

static bool require(struct elements *elements, bool condition)
{
    return cursor_require(elements->source, condition && !elements->inner.problem,
                          damaged[elements->encoding]);
}

/* ---- Headers ---- */

static void open_list(struct elements *elements, struct bytes whole)
{
    struct cursor *in = &elements->inner;
    require(elements, cursor_little_endian(in, 4) == whole.size);
    if (elements->encoding == ELEMENTS_ZIPLIST) {
        uint64_t last_offset = cursor_little_endian(in, 4);
        if (require(elements, last_offset < whole.size))
            elements->last = whole.data + last_offset;
    }
    uint64_t count = cursor_little_endian(in, 2);
    elements->declared_count = count == LISTPACK_UNCOUNTED ? UNCOUNTED : count;
    elements->previous = in->at;
}

static void open_intset(struct elements *elements)
{
    struct cursor *in = &elements->inner;
    size_t size = elements->integer_size = cursor_little_endian(in, 4);
    elements->declared_count = cursor_little_endian(in, 4);
    require(elements, (size == 2 || size == 4 || size == 8) &&
                          size * elements->declared_count == cursor_left(in));
}

void elements_open(struct elements *elements, enum elements_encoding encoding,
                   struct cursor *source, struct buffer *scratch)
{
    *elements = (struct elements){encoding, source};
    if (encoding == ELEMENTS_PLAIN) {
        elements->declared_count = cursor_length(source);
        return;
    }
    struct bytes whole = cursor_string(source, scratch);
    elements->inner = cursor_over(whole);
    if (encoding == ELEMENTS_INTSET) {
        open_intset(elements);
        return;
    }
    if (!require(elements, whole.size > 0 && whole.data[whole.size - 1] == (char)LISTPACK_END))
        return;
    elements->inner.end--;
    if (encoding == ELEMENTS_ZIPMAP) {
        uint64_t count = cursor_byte(&elements->inner);
        elements->declared_count = count >= ZIP_LONG ? UNCOUNTED : 2 * count;
    } else {
        open_list(elements, whole);
    }
}

bool elements_have_more(struct elements *elements)
{
    if (elements->encoding == ELEMENTS_PLAIN)
        return !elements->source->problem && elements->count++ < elements->declared_count;
    if (cursor_left(&elements->inner) > 0)
        return !elements->source->problem;
    require(elements,
            elements->declared_count == UNCOUNTED || elements->declared_count == elements->count);
    require(elements, !elements->last || elements->last == elements->previous);
    return false;
}

/* ---- Elements ---- */

static struct element read_listpack_content(struct elements *elements)
{
    struct cursor *in = &elements->inner;
    unsigned prefix = cursor_byte(in);
    if (prefix < LISTPACK_TEXT_6)
        return (struct element){.integer = prefix};
    if (prefix < LISTPACK_INTEGER_13)
        return text_element(in, prefix - LISTPACK_TEXT_6);
    if (prefix < LISTPACK_TEXT_12) {
        int64_t bits = (prefix - LISTPACK_INTEGER_13) << 8 | cursor_byte(in);
        return (struct element){.integer = bits < 1 << 12 ? bits : bits - (1 << 13)};
    }
    if (prefix < LISTPACK_TEXT_32)
        return text_element(in, (prefix - LISTPACK_TEXT_12) << 8 | cursor_byte(in));
    if (prefix == LISTPACK_TEXT_32)
        return text_element(in, cursor_little_endian(in, 4));
    if (prefix <= LISTPACK_INTEGER_32)
        return integer_element(in, 2 + prefix - LISTPACK_INTEGER_16);
    require(elements, prefix == LISTPACK_INTEGER_64);
    return integer_element(in, 8);
}

static struct element read_listpack(struct elements *elements)
{
    struct cursor *in = &elements->inner;
    const char *start = in->at;
    struct element element = read_listpack_content(elements);
    size_t size = (size_t)(in->at - start);
    uint64_t link = cursor_byte(in);
    for (unsigned byte; link < size && (byte = cursor_byte(in)) & 0x80;)
        link = link << 7 | (byte & 0x7f);
    require(elements, link == size);
    return element;
}

static uint64_t read_zip_length(struct elements *elements)
{
    unsigned length = cursor_byte(&elements->inner);
    require(elements, length != LISTPACK_END);
    return length == ZIP_LONG ? cursor_little_endian(&elements->inner, 4) : length;
}

static struct element read_ziplist(struct elements *elements)
{
    struct cursor *in = &elements->inner;
    size_t previous_size = (size_t)(in->at - elements->previous);
    elements->previous = in->at;
    require(elements, read_zip_length(elements) == previous_size);

    unsigned prefix = cursor_byte(in);
    if (prefix < ZIPLIST_TEXT_14)
        return text_element(in, prefix);
    if (prefix < ZIPLIST_TEXT_32)
        return text_element(in, (prefix - ZIPLIST_TEXT_14) << 8 | cursor_byte(in));
    if (prefix < ZIPLIST_INTEGER_16)
        return text_element(in, cursor_big_endian(in, 4));
    switch (prefix) {
    case ZIPLIST_INTEGER_8:
        return integer_element(in, 1);
    case ZIPLIST_INTEGER_16:
        return integer_element(in, 2);
    case ZIPLIST_INTEGER_24:
        return integer_element(in, 3);
    case ZIPLIST_INTEGER_32:
        return integer_element(in, 4);
    case ZIPLIST_INTEGER_64:
        return integer_element(in, 8);
    default:
        require(elements, prefix >= ZIPLIST_ZERO && prefix < ZIPLIST_INTEGER_8);
        return (struct element){.integer = prefix - ZIPLIST_ZERO};
    }
}

static struct element read_zipmap(struct elements *elements)
{
    struct cursor *in = &elements->inner;
    bool is_value = elements->count % 2;
    uint64_t size = read_zip_length(elements);
    unsigned spare_size = is_value ? cursor_byte(in) : 0;
    struct element element = text_element(in, size);
    cursor_bytes(in, spare_size);
    return element;
}

static struct element read_intset(struct elements *elements)
{
    struct element element = integer_element(&elements->inner, elements->integer_size);
    require(elements, elements->count == 0 || element.integer > elements->integer);
    elements->integer = element.integer;
    return element;
}

struct element elements_next(struct elements *elements)
{
    if (elements->source->problem)
        return (struct element){0};
    struct element element = elements->encoding == ELEMENTS_LISTPACK  ? read_listpack(elements)
                             : elements->encoding == ELEMENTS_ZIPLIST ? read_ziplist(elements)
                             : elements->encoding == ELEMENTS_ZIPMAP  ? read_zipmap(elements)
                                                                      : read_intset(elements);
    elements->count++;
    return require(elements, true) ? element : (struct element){0};
}

struct bytes elements_text(struct elements *elements, struct buffer *scratch)
{
    if (elements->encoding == ELEMENTS_PLAIN)
        return cursor_string(elements->source, scratch);
    struct element element = elements_next(elements);
    if (element.text.data)
        return element.text;
    return number_format_integer(buffer_reserve(scratch, INTEGER_TEXT_MAX), element.integer);
}

int64_t elements_integer(struct elements *elements)
{
    struct element element = elements_next(elements);
    if (element.text.data)
        require(elements, number_parse_integer(element.text, &element.integer));
    return element.integer;
}
