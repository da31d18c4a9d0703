/* Replies as Lua values, and Lua values as replies. */
#include <math.h>

#include "internal.h"
#include "skerry/base/number.h"

enum { MAX_REPLY_DEPTH = 1000, SLOTS_PER_LEVEL = 6, FORMAT_SIZE = 3 };

/* ---- To Lua. The replies are the server's own, so they are well formed. ---- */

struct reader {
    const struct reply *reply;
    const char *next;
    size_t attachment; /* the next one */
};

void convert_push_wrapped(lua_State *lua, struct bytes name, struct bytes text)
{
    lua_createtable(lua, 0, 1);
    push_bytes(lua, name);
    push_bytes(lua, text);
    lua_rawset(lua, -3);
}

/* Replaces the value on top with {name = value}. */
static void wrap(lua_State *lua, const char *name)
{
    lua_createtable(lua, 0, 1);
    lua_insert(lua, -2);
    lua_setfield(lua, -2, name);
}

static struct bytes read_line(struct reader *reader)
{
    const char *start = reader->next, *end = start;
    while (*end != '\r')
        end++;
    reader->next = end + 2;
    return (struct bytes){start, (size_t)(end - start)};
}

static int64_t integer_of(struct bytes line)
{
    int64_t integer = 0;
    INVARIANT(number_parse_integer(line, &integer));
    return integer;
}

static struct bytes read_bulk(struct reader *reader, size_t size)
{
    const struct reply *reply = reader->reply;
    struct bytes bulk = {reader->next, size};
    if (UNLIKELY(reader->attachment < reply->attachments.count) &&
        reply->text.data + reply->attachments.items[reader->attachment].offset == reader->next)
        bulk = blob_bytes(reply->attachments.items[reader->attachment++].blob);
    else
        reader->next += size;
    reader->next += 2;
    return bulk;
}

static void push_value(lua_State *lua, struct reader *reader);

static void push_array(lua_State *lua, struct reader *reader, int count)
{
    luaL_checkstack(lua, SLOTS_PER_LEVEL, NULL);
    lua_createtable(lua, count, 0);
    for (int i = 1; i <= count; i++) {
        push_value(lua, reader);
        lua_rawseti(lua, -2, i);
    }
}

static void push_pairs(lua_State *lua, struct reader *reader, int count, bool is_set)
{
    luaL_checkstack(lua, SLOTS_PER_LEVEL, NULL);
    lua_createtable(lua, 0, count);
    for (int i = 0; i < count; i++) {
        push_value(lua, reader);
        if (is_set)
            lua_pushboolean(lua, true);
        else
            push_value(lua, reader);
        lua_rawset(lua, -3);
    }
    wrap(lua, is_set ? "set" : "map");
}

static void push_verbatim(lua_State *lua, struct bytes bulk)
{
    convert_push_wrapped(lua, BYTES("format"), (struct bytes){bulk.data, FORMAT_SIZE});
    lua_pushlstring(lua, bulk.data + FORMAT_SIZE + 1, bulk.size - FORMAT_SIZE - 1);
    lua_setfield(lua, -2, "string");
    wrap(lua, "verbatim_string");
}

static void push_resp3_value(lua_State *lua, struct reader *reader, char type, struct bytes line)
{
    double number;
    switch (type) {
    case '%':
    case '~':
        push_pairs(lua, reader, (int)integer_of(line), type == '~');
        break;
    case '#':
        lua_pushboolean(lua, line.data[0] == 't');
        break;
    case ',':
        lua_pushnumber(lua, number_parse_loose_double(line, &number) ? number : NAN);
        wrap(lua, "double");
        break;
    case '(':
        convert_push_wrapped(lua, BYTES("big_number"), line);
        break;
    case '=':
        push_verbatim(lua, read_bulk(reader, (size_t)integer_of(line)));
        break;
    case '|': /* attributes, which scripts do not see */
        push_pairs(lua, reader, (int)integer_of(line), false);
        lua_pop(lua, 1);
        push_value(lua, reader);
        break;
    default:
        lua_pushnil(lua);
    }
}

static void push_value(lua_State *lua, struct reader *reader)
{
    char type = *reader->next++;
    struct bytes line = read_line(reader);
    if (type == ':')
        lua_pushnumber(lua, (double)integer_of(line));
    else if ((type == '$' || type == '*') && line.data[0] == '-')
        lua_pushboolean(lua, false);
    else if (type == '$')
        push_bytes(lua, read_bulk(reader, (size_t)integer_of(line)));
    else if (type == '*')
        push_array(lua, reader, (int)integer_of(line));
    else if (type == '+' || type == '-')
        convert_push_wrapped(lua, type == '+' ? BYTES("ok") : BYTES("err"), line);
    else
        push_resp3_value(lua, reader, type, line);
}

void convert_to_lua(lua_State *lua, const struct reply *reply)
{
    push_value(lua, &(struct reader){reply, reply->text.data});
}

/* ---- To a reply. Tables are read raw, so no Lua code runs. ---- */

struct writer {
    lua_State *lua;
    struct reply *reply;
    size_t start; /* the reply's size before the script's */
    bool has_booleans;
    unsigned depth;
};

static void write_value(struct writer *writer);

/* Pushes the field of the table on top only if it has this type. */
static bool push_field_of_type(lua_State *lua, struct bytes name, int type)
{
    if (push_raw_field(lua, -1, name) == type)
        return true;
    lua_pop(lua, 1);
    return false;
}

static void write_array(struct writer *writer)
{
    lua_State *lua = writer->lua;
    int count = 0;
    for (; lua_rawgeti(lua, -1, count + 1), !lua_isnil(lua, -1); count++)
        lua_pop(lua, 1);
    lua_pop(lua, 1);
    reply_array(writer->reply, (size_t)count);
    for (int i = 1; i <= count; i++) {
        lua_rawgeti(lua, -1, i);
        write_value(writer);
    }
}

static void write_pairs(struct writer *writer, bool is_set)
{
    lua_State *lua = writer->lua;
    size_t count = 0;
    for (lua_pushnil(lua); lua_next(lua, -2); lua_pop(lua, 1))
        count++;
    (is_set ? reply_set : reply_map)(writer->reply, count);
    for (lua_pushnil(lua); lua_next(lua, -2);) {
        lua_pushvalue(lua, -2);
        write_value(writer);
        if (is_set)
            lua_pop(lua, 1);
        else
            write_value(writer);
    }
}

static void write_big_number(struct writer *writer)
{
    struct bytes text = bytes_at(writer->lua, -1);
    scripts_of(writer->lua)->scratch.size = 0;
    char *line = interpreter_extend_scratch(writer->lua, text.size);
    for (size_t i = 0; i < text.size; i++)
        line[i] = (char)(text.data[i] == '\r' || text.data[i] == '\n' ? ' ' : text.data[i]);
    reply_big_number(writer->reply, (struct bytes){line, text.size});
}

static bool try_verbatim(struct writer *writer)
{
    lua_State *lua = writer->lua;
    if (!push_field_of_type(lua, BYTES("verbatim_string"), LUA_TTABLE))
        return false;
    bool is_whole = push_raw_field(lua, -1, BYTES("format")) == LUA_TSTRING;
    is_whole &= push_raw_field(lua, -2, BYTES("string")) == LUA_TSTRING;
    if (is_whole)
        reply_verbatim(writer->reply, lua_tostring(lua, -2), bytes_at(lua, -1));
    lua_pop(lua, 3);
    return is_whole;
}

/* Writes a table whose field names another type than an array. */
static bool try_wrapped(struct writer *writer)
{
    lua_State *lua = writer->lua;
    if (push_field_of_type(lua, BYTES("err"), LUA_TSTRING))
        reply_error(writer->reply, lua_tostring(lua, -1));
    else if (push_field_of_type(lua, BYTES("ok"), LUA_TSTRING))
        reply_status(writer->reply, lua_tostring(lua, -1));
    else if (push_field_of_type(lua, BYTES("double"), LUA_TNUMBER))
        reply_double(writer->reply, lua_tonumber(lua, -1));
    else if (push_field_of_type(lua, BYTES("big_number"), LUA_TSTRING))
        write_big_number(writer);
    else if (push_field_of_type(lua, BYTES("map"), LUA_TTABLE))
        write_pairs(writer, false);
    else if (push_field_of_type(lua, BYTES("set"), LUA_TTABLE))
        write_pairs(writer, true);
    else
        return try_verbatim(writer);
    lua_pop(lua, 1);
    return true;
}

static void write_table(struct writer *writer)
{
    if (writer->depth == MAX_REPLY_DEPTH) {
        reply_error(writer->reply, "ERR reached lua stack limit");
        return;
    }
    luaL_checkstack(writer->lua, SLOTS_PER_LEVEL, NULL);
    writer->depth++;
    if (!try_wrapped(writer))
        write_array(writer);
    writer->depth--;
}

static void write_value(struct writer *writer)
{
    lua_State *lua = writer->lua;
    int type = lua_type(lua, -1);
    if (type == LUA_TSTRING)
        reply_bulk(writer->reply, bytes_at(lua, -1));
    else if (type == LUA_TNUMBER)
        reply_integer(writer->reply, truncate_number(lua_tonumber(lua, -1)));
    else if (type == LUA_TTABLE)
        write_table(writer);
    else if (type == LUA_TBOOLEAN && writer->has_booleans)
        reply_bool(writer->reply, lua_toboolean(lua, -1));
    else if (type == LUA_TBOOLEAN && lua_toboolean(lua, -1))
        reply_integer(writer->reply, 1);
    else
        reply_null(writer->reply);
    lua_pop(lua, 1);
    /* A small value that holds one table or string many times makes a huge reply. */
    interpreter_check_size(lua, reply_size(writer->reply) - writer->start);
}

void convert_to_reply(lua_State *lua, struct reply *reply, bool has_booleans)
{
    write_value(&(struct writer){lua, reply, reply_size(reply), has_booleans});
}
