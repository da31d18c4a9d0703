#include "outbox.h"

enum { MAX_PIECES = 64, MAX_PIECE_BYTES = 16 * 1024 * 1024 };

void outbox_fill(struct outbox *outbox, struct reply *reply)
{
    outbox->reply = *reply;
    outbox->unsent_bytes = reply_size(reply);
    *reply = (struct reply){0};
    if (outbox->reply.attachments.count > 0)
        outbox->several = memory_alloc(MAX_PIECES * sizeof(struct iovec));
}

static struct bytes piece_at(const struct reply *reply, size_t piece)
{
    const struct attachment *attachments = reply->attachments.items;
    size_t index = piece / 2;
    if (piece % 2 == 1)
        return blob_bytes(attachments[index].blob);
    size_t from = index > 0 ? attachments[index - 1].offset : 0;
    size_t to = index < reply->attachments.count ? attachments[index].offset : reply->text.size;
    return (struct bytes){reply->text.data + from, to - from};
}

struct msghdr *outbox_message(struct outbox *outbox)
{
    struct iovec *vectors = outbox->several ? outbox->several : &outbox->single;
    size_t piece_count = 2 * outbox->reply.attachments.count + 1;
    size_t count = 0;
    for (size_t offset = outbox->piece_offset;
         count < MAX_PIECES && outbox->piece + count < piece_count; offset = 0) {
        struct bytes piece = piece_at(&outbox->reply, outbox->piece + count);
        size_t size = piece.size - offset;
        vectors[count++] = (struct iovec){(char *)piece.data + offset, MIN(size, MAX_PIECE_BYTES)};
        if (size > MAX_PIECE_BYTES)
            break;
    }
    outbox->message.msg_iov = vectors;
    outbox->message.msg_iovlen = count;
    return &outbox->message;
}

void outbox_advance(struct outbox *outbox, size_t sent_bytes)
{
    outbox->unsent_bytes -= sent_bytes;
    if (outbox->unsent_bytes == 0) {
        outbox_free(outbox);
        return;
    }
    outbox->piece_offset += sent_bytes;
    for (size_t size; outbox->piece_offset >= (size = piece_at(&outbox->reply, outbox->piece).size);
         outbox->piece++)
        outbox->piece_offset -= size;
}

void outbox_free(struct outbox *outbox)
{
    reply_free(&outbox->reply);
    memory_free(outbox->several, MAX_PIECES * sizeof(struct iovec));
    outbox->several = NULL;
    outbox->unsent_bytes = outbox->piece = outbox->piece_offset = 0;
}
