/* Reads the commands of an AOF part. Only whole units are replayed, and only after they have been
 * checked, so a torn tail or an unfinished MULTI changes nothing. */

#include <errno.h>
#include <inttypes.h>

#include "internal.h"
#include "skerry/base/number.h"
#include "skerry/engine/engine.h"
#include "skerry/engine/session.h"
#include "skerry/persist/replayer.h"
#include "skerry/resp/request.h"

enum { RESYNC_ATTEMPTS = 64 };

struct aof_reader {
    const struct command_table *commands;
    const struct settings *settings;
    struct source *source;
    struct replayer *replayer;
    struct request_parser parser;
    argument_list args;

    /* Both count from the source's first unused byte. */
    size_t whole_size;   /* of the units that are ready to replay */
    size_t checked_size; /* of those and the commands of an open MULTI */
    bool is_in_multi;
    struct buffer fault;
};

static void replay_whole_units(struct aof_reader *reader)
{
    if (reader->whole_size == 0)
        return;
    replayer_feed(reader->replayer,
                  (struct bytes){source_unused(reader->source).data, reader->whole_size});
    source_use(reader->source, reader->whole_size);
    reader->checked_size -= reader->whole_size;
    reader->whole_size = 0;
}

static const struct command_entry *find_command(const struct aof_reader *reader)
{
    const struct bytes *args = reader->args.items;
    size_t count = reader->args.count;
    const struct command_entry *command =
        count ? command_table_resolve_from(reader->commands, args, count, true) : NULL;
    return command && command_accepts(&command->row, count) ? command : NULL;
}

static bool check_command(struct aof_reader *reader)
{
    const struct command_entry *command = find_command(reader);
    struct bytes name = reader->args.count ? reader->args.items[0] : BYTES("");
    if (command && (command->row.flags & WRITES))
        return true;

    int64_t number;
    if (command && bytes_is(name, "select"))
        return (number_parse_integer(reader->args.items[1], &number) && number >= 0 &&
                number < reader->settings->databases) ||
               FAILURE(&reader->fault,
                       "it selects a database that the setting 'databases' leaves out");
    if (command && (bytes_is(name, "multi") || bytes_is(name, "exec"))) {
        bool was_in_multi = reader->is_in_multi;
        reader->is_in_multi = bytes_is(name, "multi");
        return was_in_multi != reader->is_in_multi ||
               FAILURE(&reader->fault, "%s is out of place", command->capitals);
    }
    return (command && !(command->row.flags & (ADMIN | BEFORE_AUTH | USES_SESSION))) ||
           FAILURE(&reader->fault, "'%.*s' with %zu words is no command that can be replayed",
                   BYTES_PRINTF(name, 64), reader->args.count);
}

/* Redis may put a line such as "#TS:1700000000" between units. */
static bool skip_annotation(struct aof_reader *reader, size_t size)
{
    if (reader->is_in_multi)
        return FAILURE(&reader->fault, "an annotation is inside MULTI");
    replay_whole_units(reader);
    source_use(reader->source, size);
    return true;
}

/* Checks as far as the bytes that have been read go. */
static bool check_input(struct aof_reader *reader)
{
    for (;;) {
        struct bytes rest = source_unused(reader->source);
        rest = (struct bytes){rest.data + reader->checked_size, rest.size - reader->checked_size};
        if (rest.size > 0 && rest.data[0] != '*' && rest.data[0] != '#')
            return FAILURE(&reader->fault, "a command does not start with '*'");

        size_t size;
        reader->args.count = 0;
        enum request_status status =
            request_parse(&reader->parser, rest, INT64_MAX, &reader->args, &size);
        if (status == REQUEST_INCOMPLETE)
            return true;
        if (status == REQUEST_MALFORMED)
            return FAILURE(&reader->fault, "%s", reader->parser.error);
        if (!(status == REQUEST_INLINE ? skip_annotation(reader, size) : check_command(reader)))
            return false;
        reader->checked_size += status == REQUEST_COMPLETE ? size : 0;
        if (!reader->is_in_multi)
            reader->whole_size = reader->checked_size;
    }
}

/* A damaged length can make a command in the middle seem to run past the end of the file, like a
 * torn one. What gives it away is a whole command that ends the file. */
static bool check_tail(struct aof_reader *reader)
{
    struct bytes tail = source_unused(reader->source);
    unsigned attempts = 0;
    for (size_t at = tail.size; at-- > reader->checked_size + 1 && attempts < RESYNC_ATTEMPTS;) {
        if (tail.data[at] != '*' || tail.data[at - 1] != '\n')
            continue;
        attempts++;
        struct request_parser parser = {0};
        struct bytes rest = {tail.data + at, tail.size - at};
        size_t size;
        reader->args.count = 0;
        if (request_parse(&parser, rest, INT64_MAX, &reader->args, &size) == REQUEST_COMPLETE &&
            size == rest.size && find_command(reader))
            return FAILURE(&reader->fault, "a length runs past the commands that follow it");
    }
    return true;
}

static bool read_all(struct aof_reader *reader)
{
    while (check_input(reader)) {
        replay_whole_units(reader);
        if (reader->source->has_ended)
            return check_tail(reader);
        if (!source_read_more(reader->source))
            return FAILURE(&reader->fault, "%s", strerror(errno));
    }
    return false;
}

bool aof_replay(struct engine *engine, const struct settings *settings, struct source *source,
                uint64_t *whole_size, struct buffer *error)
{
    struct aof_reader reader = {engine_commands(engine), settings, source,
                                replayer_open(engine, &(struct session){0})};
    bool is_sound = read_all(&reader);
    replayer_close(reader.replayer);
    if (!is_sound)
        buffer_printf(error, "at offset %" PRIu64 ": %s", source->offset + reader.checked_size,
                      buffer_text(&reader.fault));
    *whole_size = source->offset;
    VECTOR_FREE(&reader.args);
    buffer_free(&reader.fault);
    return is_sound;
}
