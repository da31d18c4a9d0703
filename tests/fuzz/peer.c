#include "peer.h"

#include "harness.h"
#include "host.h"
#include "skerry/base/number.h"

enum { SHOWN_BYTES = 80, VERBATIM_FORMAT_BYTES = 4 };

/* ---- Reading replies ---- */

static struct bytes take_sized(struct bytes *rest, size_t size)
{
    REQUIRE(rest->size >= size + 2 && memcmp(rest->data + size, "\r\n", 2) == 0,
            "No CRLF after %zu bytes of \"%.*s\"", size, BYTES_PRINTF(*rest, SHOWN_BYTES));
    struct bytes taken = {rest->data, size};
    *rest = (struct bytes){rest->data + size + 2, rest->size - size - 2};
    return taken;
}

static struct bytes take_line(struct bytes *rest)
{
    const char *end = memchr(rest->data, '\r', rest->size);
    REQUIRE(end && end > rest->data, "A reply is cut short");
    struct bytes line = take_sized(rest, (size_t)(end - rest->data));
    REQUIRE(!memchr(line.data, '\n', line.size), "A line holds a line feed");
    return line;
}

static size_t read_count(struct bytes digits, int64_t least)
{
    int64_t count;
    REQUIRE(number_parse_integer(digits, &count) && count >= least, "Bad count \"%.*s\"",
            BYTES_PRINTF(digits, SHOWN_BYTES));
    return (size_t)count;
}

static bool is_scalar(char type, struct bytes text)
{
    int64_t integer;
    double real;
    switch (type) {
    case '+':
    case '-':
    case '(': /* as in Redis, a script may put any text there */
        return true;
    case ':':
        return number_parse_integer(text, &integer);
    case ',':
        return number_parse_loose_double(text, &real) || bytes_is(text, "nan");
    case '#':
        return bytes_equal(text, BYTES("t")) || bytes_equal(text, BYTES("f"));
    default:
        return type == '_' && text.size == 0;
    }
}

/* Takes one value's own bytes, and returns how many elements follow. */
static size_t take_value(const struct peer *peer, struct bytes *rest)
{
    struct bytes line = take_line(rest), text = {line.data + 1, line.size - 1};
    char type = line.data[0];
    REQUIRE(peer->may_use_resp3 || strchr("+-:$*", type), "RESP2 has no \"%.*s\"",
            BYTES_PRINTF(line, SHOWN_BYTES));
    if ((type == '$' || type == '*') && bytes_equal(text, BYTES("-1")))
        return 0;
    if (type == '*' || type == '~' || type == '>')
        return read_count(text, 0);
    if (type == '%' || type == '|')
        return 2 * read_count(text, 0) + (type == '|');
    if (type == '$' || type == '=')
        take_sized(rest, read_count(text, type == '=' ? VERBATIM_FORMAT_BYTES : 0));
    else
        REQUIRE(is_scalar(type, text), "Not a reply: \"%.*s\"", BYTES_PRINTF(line, SHOWN_BYTES));
    return 0;
}

static void read_replies(struct peer *peer, struct bytes rest)
{
    while (rest.size > 0) {
        peer->reply_count += rest.data[0] != '>';
        for (size_t missing = 1; missing > 0; missing--)
            missing += take_value(peer, &rest);
    }
}

static void attend(struct session *session)
{
    struct peer *peer = CONTAINER_OF(session, struct peer, session);
    const struct reply *output = &session->output;
    struct bytes text = buffer_bytes(&output->text);
    struct buffer received = {0};
    for (size_t i = 0, from = 0; i <= output->attachments.count; i++) {
        bool is_last = i == output->attachments.count;
        size_t to = is_last ? text.size : output->attachments.items[i].offset;
        buffer_append(&received, (struct bytes){text.data + from, to - from});
        if (!is_last)
            buffer_append(&received, blob_bytes(output->attachments.items[i].blob));
        from = to;
    }
    read_replies(peer, buffer_bytes(&received));
    if (peer->copy)
        buffer_append(peer->copy, buffer_bytes(&received));
    buffer_free(&received);
    reply_clear(&session->output);

    if (session->is_finished) {
        session_close(session);
        *peer = (struct peer){0};
    }
}

/* ---- Sending ---- */

void peer_connect(struct peer *peer, unsigned number)
{
    peer->is_open = true;
    peer->session.attend = attend;
    peer->session.address = blob_copy_of(BYTES("127.0.0.1:50000"));
    peer->session.local_address = blob_copy_of(BYTES("127.0.0.1:6379"));
    session_open(&peer->session,
                 engine_worker(host.engine, number % engine_shard_count(host.engine)));
}

static bool changes_reply_count(const struct bytes *args, size_t arg_count)
{
    const struct command_entry *command = command_table_resolve(host.commands, args, arg_count);
    return command &&
           (memmem(command->name.data, command->name.size, "subscribe", 9) ||
            bytes_is(command->name, "monitor") || bytes_is(command->name, "client|reply"));
}

void peer_send(struct peer *peer, const struct bytes *args, size_t arg_count)
{
    peer->request_count++;
    peer->may_use_resp3 |= bytes_is(args[0], "hello");
    peer->is_uncounted |= changes_reply_count(args, arg_count);
    struct buffer request = {0};
    request_encode(&request, args, arg_count);
    session_feed(&peer->session, buffer_bytes(&request));
    buffer_free(&request);
}

void peer_send_raw(struct peer *peer, struct bytes bytes)
{
    peer->may_use_resp3 = peer->is_uncounted = true;
    session_feed(&peer->session, bytes);
}

void peer_check_answered(const struct peer *peer)
{
    if (peer->is_open && !peer->is_uncounted && !session_is_waiting(&peer->session))
        REQUIRE(peer->reply_count == peer->request_count, "%zu requests got %zu replies",
                peer->request_count, peer->reply_count);
}
