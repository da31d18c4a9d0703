#include "scan.h"

#include <ctype.h>

#include "skerry/base/glob.h"
#include "skerry/base/number.h"

enum { DEFAULT_WANTED = 10 };

/* Redis reads a cursor more loosely than other integers: spaces and a plus sign may lead. */
static struct bytes cursor_digits(struct bytes text)
{
    size_t skipped = 0;
    while (skipped < text.size && isspace((unsigned char)text.data[skipped]))
        skipped++;
    skipped += skipped < text.size && text.data[skipped] == '+';
    return (struct bytes){text.data + skipped, text.size - skipped};
}

bool scan_parse_cursor(struct call *call, struct bytes text, struct scan *scan)
{
    *scan = (struct scan){.wanted = DEFAULT_WANTED};
    if (number_parse_unsigned(cursor_digits(text), &scan->cursor))
        return true;
    reply_error(call->reply, "ERR invalid cursor");
    return false;
}

static bool parse_wanted(struct call *call, struct bytes text, struct scan *scan)
{
    int64_t wanted;
    if (!call_parse_integer(call, text, &wanted))
        return false;
    if (wanted < 1) {
        call_syntax_error(call);
        return false;
    }
    scan->wanted = (size_t)wanted;
    return true;
}

bool scan_parse_options(struct call *call, size_t first, unsigned allowed, struct scan *scan)
{
    for (size_t i = first; i < call->arg_count; i++) {
        struct bytes option = call->args[i];
        bool has_value = i + 1 < call->arg_count;
        if (has_value && bytes_is(option, "count")) {
            if (!parse_wanted(call, call->args[++i], scan))
                return false;
        } else if (has_value && bytes_is(option, "match")) {
            scan_set_pattern(scan, call->args[++i]);
        } else if (has_value && (allowed & SCAN_TYPE) && bytes_is(option, "type")) {
            scan->type_name = call->args[++i];
        } else if (bytes_is(option, "novalues")) {
            if (!(allowed & SCAN_NOVALUES)) {
                reply_error(call->reply, "ERR NOVALUES option can only be used in HSCAN");
                return false;
            }
            scan->omits_values = true;
        } else {
            call_syntax_error(call);
            return false;
        }
    }
    return true;
}

void scan_set_pattern(struct scan *scan, struct bytes pattern)
{
    scan->pattern = bytes_equal(pattern, BYTES("*")) ? (struct bytes){0} : pattern;
}

bool scan_matches(const struct scan *scan, struct bytes name)
{
    if (!scan->pattern.data)
        return true;
    /* In Redis only a lone star, or the empty pattern, matches the empty name. */
    return name.size ? glob_match(scan->pattern, name) : scan->pattern.size == 0;
}

void scan_add(struct scan *scan, struct bytes element)
{
    reply_bulk(&scan->elements, element);
    scan->element_count++;
}

void scan_reply(struct call *call, struct scan *scan, uint64_t next_cursor)
{
    char digits[INTEGER_TEXT_MAX];
    reply_array(call->reply, 2);
    reply_bulk(call->reply, number_format_unsigned(digits, next_cursor));
    reply_array(call->reply, scan->element_count);
    reply_raw(call->reply, buffer_bytes(&scan->elements.text));
    reply_free(&scan->elements);
}

void scan_reply_empty(struct call *call)
{
    scan_reply(call, &(struct scan){0}, 0);
}
