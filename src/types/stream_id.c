#include "skerry/types/stream_id.h"

#include <ctype.h>

/* Redis refuses longer text, however it is padded. */
enum { PARSED_TEXT_MAX = 127 };

/* As in Redis, a part may start with spaces and a plus sign. */
static bool parse_part(const char *start, const char *end, uint64_t *value)
{
    while (start < end && isspace((unsigned char)*start))
        start++;
    start += start < end && *start == '+';
    return number_parse_unsigned((struct bytes){start, (size_t)(end - start)}, value);
}

bool stream_id_parse(struct bytes text, uint64_t default_sequence, struct stream_id *id)
{
    if (text.size == 0 || text.size > PARSED_TEXT_MAX)
        return false;
    const char *end = text.data + text.size, *dash = memchr(text.data, '-', text.size);
    id->sequence = default_sequence;
    return parse_part(text.data, dash ? dash : end, &id->ms) &&
           (!dash || parse_part(dash + 1, end, &id->sequence));
}

struct bytes stream_id_format(char text[STREAM_ID_TEXT_MAX], struct stream_id id)
{
    size_t size = number_format_unsigned(text, id.ms).size;
    text[size++] = '-';
    size += number_format_unsigned(text + size, id.sequence).size;
    return (struct bytes){text, size};
}
