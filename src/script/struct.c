/* struct: numbers and strings to the bytes of a C structure and back, by a format such as ">I2c0".
 */
#include <ctype.h>
#include <limits.h>

#include "internal.h"

enum { MAX_INTEGER_BYTES = 32, NATIVE_ALIGNMENT = 8 };

enum field_kind {
    FIELD_SIGNED,
    FIELD_UNSIGNED,
    FIELD_REAL,
    FIELD_CHARS,
    FIELD_STRING,
    FIELD_PADDING
};

struct field {
    enum field_kind kind;
    size_t size; /* 0 if the data decides */
};

struct format {
    lua_State *lua;
    const char *rest;
    bool is_big_endian;
    size_t alignment;
};

static struct format format_of(lua_State *lua)
{
    return (struct format){lua, luaL_checkstring(lua, 1), __BYTE_ORDER__ == __ORDER_BIG_ENDIAN__,
                           1};
}

static size_t take_count(struct format *format, size_t fallback)
{
    if (!isdigit((unsigned char)*format->rest))
        return fallback;
    size_t count = 0;
    while (isdigit((unsigned char)*format->rest)) {
        count = count * 10 + (size_t)(*format->rest++ - '0');
        if (count > INT_MAX)
            luaL_error(format->lua, "integral size overflow");
    }
    return count;
}

/* Takes in the options that describe no field. */
static void take_settings(struct format *format)
{
    while (*format->rest && strchr(" <>!", *format->rest)) {
        char option = *format->rest++;
        if (option == '<' || option == '>')
            format->is_big_endian = option == '>';
        if (option != '!')
            continue;
        format->alignment = take_count(format, NATIVE_ALIGNMENT);
        if (__builtin_popcountl(format->alignment) != 1)
            luaL_error(format->lua, "alignment %d is not a power of 2", (int)format->alignment);
    }
}

static size_t take_integer_size(struct format *format, char option)
{
    switch (option) {
    case 'b':
    case 'B':
        return sizeof(char);
    case 'h':
    case 'H':
        return sizeof(short);
    case 'l':
    case 'L':
    case 'T':
        return sizeof(long);
    case 'i':
    case 'I':
        break;
    default:
        luaL_argerror(format->lua, 1,
                      lua_pushfstring(format->lua, "invalid format option '%c'", option));
    }
    size_t size = take_count(format, sizeof(int));
    if (size > MAX_INTEGER_BYTES)
        luaL_error(format->lua, "integral size %d is larger than limit of %d", (int)size,
                   MAX_INTEGER_BYTES);
    return size;
}

static bool take_field(struct format *format, struct field *field)
{
    take_settings(format);
    if (!*format->rest)
        return false;
    char option = *format->rest++;
    if (option == 'x')
        *field = (struct field){FIELD_PADDING, 1};
    else if (option == 'f' || option == 'd')
        *field = (struct field){FIELD_REAL, option == 'f' ? sizeof(float) : sizeof(double)};
    else if (option == 'c')
        *field = (struct field){FIELD_CHARS, take_count(format, 1)};
    else if (option == 's')
        *field = (struct field){FIELD_STRING, 0};
    else
        *field = (struct field){islower((unsigned char)option) ? FIELD_SIGNED : FIELD_UNSIGNED,
                                take_integer_size(format, option)};
    return true;
}

static size_t padding_before(const struct format *format, struct field field, size_t offset)
{
    if (field.size == 0 || field.kind == FIELD_CHARS)
        return 0;
    size_t unit = MIN(field.size, format->alignment);
    return (unit - (offset & (unit - 1))) & (unit - 1);
}

/* Where a number's byte goes, counting from the least significant. */
static size_t place_of(const struct format *format, size_t size, size_t byte)
{
    return format->is_big_endian ? size - 1 - byte : byte;
}

/* ---- Packing ---- */

static uint64_t bits_of(struct field field, double number)
{
    if (field.kind != FIELD_REAL)
        return number >= 0x1p63 && number < 0x1p64 ? (uint64_t)number
                                                   : (uint64_t)truncate_number(number);
    return field.size == sizeof(float) ? (union real){.narrow = (float)number}.narrow_bits
                                       : (union real){.wide = number}.wide_bits;
}

static void pack_text(lua_State *lua, struct field field, int argument)
{
    struct bytes text = require_bytes(lua, argument);
    luaL_argcheck(lua, text.size >= field.size, argument, "string too short");
    /* Lua ends every string with a NUL. */
    size_t size = field.size > 0 ? field.size : text.size + (field.kind == FIELD_STRING);
    memcpy(interpreter_extend_scratch(lua, size), text.data, size);
}

static int pack(lua_State *lua)
{
    struct format format = format_of(lua);
    struct buffer *packed = &scripts_of(lua)->scratch;
    packed->size = 0;
    int argument = 2;
    for (struct field field; take_field(&format, &field);) {
        size_t padding = padding_before(&format, field, packed->size);
        padding += field.kind == FIELD_PADDING;
        memset(interpreter_extend_scratch(lua, padding), 0, padding);
        if (field.kind == FIELD_CHARS || field.kind == FIELD_STRING) {
            pack_text(lua, field, argument++);
        } else if (field.kind != FIELD_PADDING) {
            uint64_t bits = bits_of(field, luaL_checknumber(lua, argument++));
            char *at = interpreter_extend_scratch(lua, field.size);
            for (size_t byte = 0; byte < field.size; byte++, bits >>= 8)
                at[place_of(&format, field.size, byte)] = (char)bits;
        }
    }
    push_bytes(lua, buffer_bytes(packed));
    return 1;
}

/* ---- Unpacking ---- */

static double read_number(const struct format *format, struct field field, const char *at)
{
    uint64_t bits = 0;
    for (size_t byte = field.size; byte > 0; byte--)
        bits = bits << 8 | (unsigned char)at[place_of(format, field.size, byte - 1)];
    if (field.kind == FIELD_REAL)
        return field.size == sizeof(float) ? (union real){.narrow_bits = (uint32_t)bits}.narrow
                                           : (union real){.wide_bits = bits}.wide;
    if (field.kind == FIELD_UNSIGNED || field.size == 0)
        return (double)bits;
    size_t spare_bits = 8 * (sizeof bits - MIN(field.size, sizeof bits));
    return (double)((int64_t)(bits << spare_bits) >> spare_bits);
}

/* The size of a field that has none of its own. "c0" uses up the value before it. */
static size_t find_size(lua_State *lua, struct field field, struct bytes rest, int first_result)
{
    if (field.kind == FIELD_STRING) {
        const char *end = memchr(rest.data, 0, rest.size);
        if (!end)
            luaL_error(lua, "unfinished string in data");
        return (size_t)(end - rest.data) + 1;
    }
    if (lua_gettop(lua) < first_result || !lua_isnumber(lua, -1))
        luaL_error(lua, "format 'c0' needs a previous size");
    size_t size = (size_t)truncate_number(lua_tonumber(lua, -1));
    lua_pop(lua, 1);
    return size;
}

static int unpack(lua_State *lua)
{
    enum { FIRST_RESULT = 3 };
    struct format format = format_of(lua);
    struct bytes data = require_bytes(lua, 2);
    lua_Integer start = luaL_optinteger(lua, 3, 1);
    luaL_argcheck(lua, start > 0, 3, "offset must be 1 or greater");
    lua_settop(lua, FIRST_RESULT - 1);

    size_t offset = (size_t)start - 1;
    for (struct field field; take_field(&format, &field); offset += field.size) {
        offset += padding_before(&format, field, offset);
        luaL_argcheck(lua, offset <= data.size, 2, "data string too short");
        struct bytes rest = {data.data + offset, data.size - offset};
        bool is_text = field.kind == FIELD_CHARS || field.kind == FIELD_STRING;
        if (is_text && field.size == 0)
            field.size = find_size(lua, field, rest, FIRST_RESULT);
        luaL_argcheck(lua, field.size <= rest.size, 2, "data string too short");
        luaL_checkstack(lua, 2, "too many results");
        if (is_text)
            lua_pushlstring(lua, rest.data, field.size - (field.kind == FIELD_STRING));
        else if (field.kind != FIELD_PADDING)
            lua_pushnumber(lua, read_number(&format, field, rest.data));
    }
    lua_pushinteger(lua, (lua_Integer)offset + 1);
    return lua_gettop(lua) - FIRST_RESULT + 1;
}

static int measure(lua_State *lua)
{
    struct format format = format_of(lua);
    size_t total = 0;
    for (struct field field; take_field(&format, &field);) {
        luaL_argcheck(lua, field.kind != FIELD_STRING, 1, "option 's' has no fixed size");
        luaL_argcheck(lua, field.kind != FIELD_CHARS || field.size > 0, 1,
                      "option 'c0' has no fixed size");
        total += padding_before(&format, field, total) + field.size;
    }
    lua_pushinteger(lua, (lua_Integer)total);
    return 1;
}

int struct_open(lua_State *lua)
{
    static const luaL_Reg functions[] = {
        {"pack", pack}, {"unpack", unpack}, {"size", measure}, {0}};
    lua_newtable(lua);
    luaL_register(lua, NULL, functions);
    return 1;
}
