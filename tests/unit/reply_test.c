#include <math.h>

#include "skerry/resp/reply.h"
#include "support/check.h"

enum { LARGE_BYTES = 1 << 20 };

/* Checks the bytes that would go on the wire, and frees the reply. */
static void check_wire(struct reply *reply, struct bytes expected)
{
    struct buffer wire = {0};
    size_t from = 0;
    for (size_t i = 0; i < reply->attachments.count; i++) {
        struct attachment attachment = reply->attachments.items[i];
        buffer_append(&wire, (struct bytes){reply->text.data + from, attachment.offset - from});
        buffer_append(&wire, blob_bytes(attachment.blob));
        from = attachment.offset;
    }
    buffer_append(&wire, (struct bytes){reply->text.data + from, reply->text.size - from});
    REQUIRE_BYTES(buffer_bytes(&wire), expected);
    cr_assert_eq(reply_size(reply), wire.size);
    buffer_free(&wire);
    reply_free(reply);
}

Test(reply, plain_types)
{
    struct reply reply = {0};
    reply_ok(&reply);
    static const int64_t integers[] = {0, 9, 10, 99, 100, -1, INT64_MIN};
    for (size_t i = 0; i < COUNT_OF(integers); i++)
        reply_integer(&reply, integers[i]);
    reply_bulk(&reply, (struct bytes){0});
    reply_bulk(&reply, BYTES("\0\r\n"));
    reply_bulk_integer(&reply, -12);
    check_wire(&reply, BYTES("+OK\r\n:0\r\n:9\r\n:10\r\n:99\r\n:100\r\n:-1\r\n"
                             ":-9223372036854775808\r\n$0\r\n\r\n$3\r\n\0\r\n\r\n$3\r\n-12\r\n"));
}

Test(reply, a_clients_text_cannot_forge_a_reply)
{
    struct reply reply = {0};
    reply_status(&reply, "a\r\n+b");
    reply_error(&reply, "ERR a\nb");
    reply_errorf(&reply, "ERR '%s'", "\r\n:1");
    check_wire(&reply, BYTES("+a  +b\r\n-ERR a b\r\n-ERR '  :1'\r\n"));
}

static void write_newer_types(struct reply *reply)
{
    reply_null(reply);
    reply_null_array(reply);
    reply_double(reply, -INFINITY);
    reply_bool(reply, true);
    reply_big_number(reply, BYTES("123"));
    reply_verbatim(reply, "txt", BYTES("hi"));
    reply_map(reply, 2);
    reply_set(reply, 2);
    reply_push(reply, 2);
}

Test(reply, resp3_types_fall_back_in_resp2)
{
    struct reply reply = {.resp3 = true};
    write_newer_types(&reply);
    reply_attributes(&reply, 1);
    check_wire(&reply,
               BYTES("_\r\n_\r\n,-inf\r\n#t\r\n(123\r\n=6\r\ntxt:hi\r\n%2\r\n~2\r\n>2\r\n|1\r\n"));

    reply = (struct reply){0};
    write_newer_types(&reply);
    check_wire(&reply, BYTES("$-1\r\n*-1\r\n$4\r\n-inf\r\n:1\r\n$3\r\n123\r\n$2\r\nhi\r\n"
                             "*4\r\n*2\r\n*2\r\n"));
}

Test(reply, headers_can_follow_their_elements)
{
    struct reply reply = {.resp3 = true};
    reply_ok(&reply);
    size_t outer = reply_mark(&reply);
    reply_integer(&reply, 1);
    reply_set_at(&reply, reply_mark(&reply), 0);
    reply_map_at(&reply, outer, 1);
    check_wire(&reply, BYTES("+OK\r\n%1\r\n:1\r\n~0\r\n"));
}

static struct blob *large_blob(char letter)
{
    struct blob *blob = blob_create(LARGE_BYTES);
    memset(blob->data, letter, LARGE_BYTES);
    blob->size = LARGE_BYTES;
    return blob;
}

Test(reply, small_blobs_are_copied)
{
    struct blob *blob = blob_copy_of(BYTES("small"));
    struct reply reply = {0};
    reply_blob(&reply, blob);
    cr_assert_not(blob_is_shared(blob));
    blob_release(blob);
    check_wire(&reply, BYTES("$5\r\nsmall\r\n"));
}

Test(reply, attachments_follow_every_edit)
{
    struct blob *first = large_blob('a'), *second = large_blob('b'), *dropped = large_blob('c');
    struct reply source = {0};
    reply_blob(&source, first);
    size_t from = reply_mark(&source);
    reply_blob(&source, second);
    size_t end = reply_mark(&source);
    reply_blob(&source, dropped);
    cr_assert_lt(source.text.size, 100);

    reply_rewind(&source, end);
    cr_assert_not(blob_is_shared(dropped));
    reply_array_at(&source, from, 1);
    size_t to = reply_mark(&source);
    reply_blob(&source, dropped);

    struct reply copy = {0};
    reply_append_range(&copy, &source, from, to);
    reply_append_range(&copy, &source, 0, from);
    reply_free(&source);

    struct reply expected = {0};
    reply_array(&expected, 1);
    reply_bulk(&expected, blob_bytes(second));
    reply_bulk(&expected, blob_bytes(first));
    blob_release(first);
    blob_release(second);
    blob_release(dropped);
    check_wire(&copy, buffer_bytes(&expected.text));
    reply_free(&expected);
    cr_assert_eq(memory_used(), 0);
}
