/* The kinds of value that many settings share. The reasons for refusing one are Redis's. */
#include <ctype.h>
#include <inttypes.h>

#include "config.h"
#include "skerry/base/number.h"

enum { TEXT_MAX = 4096 };

static int64_t number_in(const void *field)
{
    return *(const setting_number *)field;
}

static bool refuse_range(const struct setting *setting, struct buffer *error)
{
    if (setting->type == &octal_type)
        return FAILURE(error, "argument must be between %" PRIo64 " and %" PRIo64 " inclusive",
                       setting->least, setting->most);
    return FAILURE(error, "argument must be between %" PRId64 " and %" PRId64 " inclusive",
                   setting->least, setting->most);
}

static bool store_bounded(const struct setting *setting, void *field, int64_t value,
                          struct buffer *error)
{
    if (value < setting->least || value > setting->most)
        return refuse_range(setting, error);
    *(setting_number *)field = value;
    return true;
}

/* ---- Integers ---- */

static bool parse_integer(const struct setting *setting, void *field, struct bytes text,
                          struct buffer *error)
{
    int64_t value;
    if (!number_parse_integer(text, &value))
        return FAILURE(error, "argument couldn't be parsed into an integer");
    return store_bounded(setting, field, value, error);
}

static void format_integer(const struct setting *setting, const void *field, struct buffer *out)
{
    (void)setting;
    buffer_append(out, INTEGER_BYTES(number_in(field)));
}

static void describe_integer(const struct setting *setting, struct buffer *out)
{
    if (setting->most == INT64_MAX)
        buffer_printf(out, "%" PRId64 " or more", setting->least);
    else
        buffer_printf(out, "%" PRId64 " to %" PRId64, setting->least, setting->most);
}

const struct setting_type integer_type = {parse_integer, format_integer, describe_integer};

static bool parse_octal(const struct setting *setting, void *field, struct bytes text,
                        struct buffer *error)
{
    int64_t value = 0;
    size_t used = 0;
    for (; used < text.size && text.data[used] >= '0' && text.data[used] <= '7'; used++)
        value = MIN(value, INT32_MAX) * 8 + (text.data[used] - '0');
    if (used == 0 || used < text.size)
        return FAILURE(error, "argument couldn't be parsed as an octal number");
    return store_bounded(setting, field, value, error);
}

static void format_octal(const struct setting *setting, const void *field, struct buffer *out)
{
    (void)setting;
    buffer_printf(out, "%" PRIo64, number_in(field));
}

static void describe_octal(const struct setting *setting, struct buffer *out)
{
    buffer_printf(out, "%" PRIo64 " to %" PRIo64 ", in octal", setting->least, setting->most);
}

const struct setting_type octal_type = {parse_octal, format_octal, describe_octal};

/* ---- Sizes ---- */

bool setting_parse_size(struct bytes text, uint64_t *size)
{
    static const struct {
        const char *name;
        uint64_t bytes;
    } units[] = {
        {"", 1},        {"b", 1},        {"k", 1000},       {"kb", 1 << 10},
        {"m", 1000000}, {"mb", 1 << 20}, {"g", 1000000000}, {"gb", 1 << 30},
    };

    struct bytes digits = {text.data, 0};
    while (digits.size < text.size && isdigit((unsigned char)text.data[digits.size]))
        digits.size++;
    struct bytes unit = {text.data + digits.size, text.size - digits.size};

    for (size_t i = 0; digits.size > 0 && i < COUNT_OF(units); i++) {
        if (!bytes_is(unit, units[i].name))
            continue;
        uint64_t count;
        if (!number_parse_unsigned(digits, &count) ||
            __builtin_mul_overflow(count, units[i].bytes, size))
            *size = UINT64_MAX;
        return true;
    }
    return false;
}

static bool parse_size(const struct setting *setting, void *field, struct bytes text,
                       struct buffer *error)
{
    uint64_t size;
    if (!setting_parse_size(text, &size))
        return FAILURE(error, "argument must be a memory value");
    if (size > INT64_MAX)
        return refuse_range(setting, error);
    return store_bounded(setting, field, (int64_t)size, error);
}

static void describe_size(const struct setting *setting, struct buffer *out)
{
    buffer_printf(out, "bytes, ");
    describe_integer(setting, out);
}

const struct setting_type size_type = {parse_size, format_integer, describe_size};

/* ---- Switches and choices ---- */

static bool parse_switch(const struct setting *setting, void *field, struct bytes text,
                         struct buffer *error)
{
    (void)setting;
    if (!bytes_is(text, "yes") && !bytes_is(text, "no"))
        return FAILURE(error, "argument must be 'yes' or 'no'");
    *(setting_number *)field = bytes_is(text, "yes");
    return true;
}

static void format_switch(const struct setting *setting, const void *field, struct buffer *out)
{
    (void)setting;
    buffer_append(out, number_in(field) ? BYTES("yes") : BYTES("no"));
}

static void describe_switch(const struct setting *setting, struct buffer *out)
{
    (void)setting;
    buffer_printf(out, "yes, no");
}

const struct setting_type switch_type = {parse_switch, format_switch, describe_switch};

static void describe_choice(const struct setting *setting, struct buffer *out)
{
    for (size_t i = 0; setting->choices[i]; i++)
        buffer_printf(out, "%s%s", i > 0 ? ", " : "", setting->choices[i]);
}

static bool parse_choice(const struct setting *setting, void *field, struct bytes text,
                         struct buffer *error)
{
    for (int64_t i = 0; setting->choices[i]; i++) {
        if (bytes_is(text, setting->choices[i])) {
            *(setting_number *)field = i;
            return true;
        }
    }
    buffer_printf(error, "argument(s) must be one of the following: ");
    describe_choice(setting, error);
    return false;
}

static void format_choice(const struct setting *setting, const void *field, struct buffer *out)
{
    buffer_append(out, bytes_of(setting->choices[number_in(field)]));
}

const struct setting_type choice_type = {parse_choice, format_choice, describe_choice};

/* ---- Text ---- */

static bool parse_bytes(const struct setting *setting, void *field, struct bytes text,
                        struct buffer *error)
{
    (void)setting;
    if (text.size > TEXT_MAX)
        return FAILURE(error, "argument must be at most %d bytes long", TEXT_MAX);
    setting_text_replace(field, text);
    return true;
}

static bool parse_text(const struct setting *setting, void *field, struct bytes text,
                       struct buffer *error)
{
    if (memchr(text.data, '\0', text.size))
        return FAILURE(error, "argument must not contain a NUL byte");
    return parse_bytes(setting, field, text, error);
}

void setting_format_text(const struct setting *setting, const void *field, struct buffer *out)
{
    (void)setting;
    setting_text_append(field, out);
}

void setting_release_text(void *field)
{
    setting_text_replace(field, BYTES(""));
}

const struct setting_type text_type = {parse_text, setting_format_text, NULL, setting_release_text};
const struct setting_type bytes_type = {parse_bytes, setting_format_text, NULL,
                                        setting_release_text};
