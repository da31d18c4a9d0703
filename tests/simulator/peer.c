#include "simulator.h"
#include "support/client.h"

struct peer *peer_connect(void)
{
    struct peer *peer = memory_alloc_zeroed(sizeof *peer);
    peer->number = simulation.peers.count;
    *VECTOR_PUSH(&simulation.peers) = peer;
    peer->host = &simulation.hosts[random_below(simulation.host_count)];
    chain_append(&peer->host->peers, &peer->link);
    peer->host->has_input = true;
    return peer;
}

void peer_destroy(struct peer *peer)
{
    buffer_free(&peer->sent);
    buffer_free(&peer->received);
    VECTOR_FREE(&peer->requests);
    VECTOR_FREE(&peer->turns);
    memory_free(peer, sizeof *peer);
}

void peer_end(struct peer *peer, enum ending ending)
{
    if (one_in(4))
        buffer_append(&peer->sent, BYTES("*2\r\n$3\r\nDEL\r\n$2\r\ns"));
    peer->ending = ending;
    peer->is_silent = peer->host->has_input = true;
}

struct request *peer_send_raw(struct peer *peer, struct bytes request)
{
    buffer_append(&peer->sent, request);
    peer->host->has_input = true;
    struct request *sent = VECTOR_PUSH(&peer->requests);
    *sent = (struct request){peer->sent.size, simulation.now_ms, simulation.answered_tickets};
    return sent;
}

struct request *peer_send(struct peer *peer, const char *format, ...)
{
    struct buffer line = {0}, encoded = {0};
    APPEND_FORMATTED(&line, format);
    if (line.size < REQUEST_LINE_MAX / 2 && one_in(16))
        buffer_printf(&encoded, "%s\r\n", buffer_text(&line));
    else
        INVARIANT(request_from_inline(&encoded, buffer_bytes(&line)));
    struct request *request = peer_send_raw(peer, buffer_bytes(&encoded));
    buffer_free(&line);
    buffer_free(&encoded);
    return request;
}

struct bytes peer_request_bytes(const struct peer *peer, size_t index)
{
    size_t start = index > 0 ? peer->requests.items[index - 1].end : 0;
    return (struct bytes){peer->sent.data + start, peer->requests.items[index].end - start};
}

void output_take(struct reply *output, struct buffer *out)
{
    struct bytes text = buffer_bytes(&output->text);
    size_t from = 0;
    for (size_t i = 0; i < output->attachments.count; i++) {
        const struct attachment *attachment = &output->attachments.items[i];
        buffer_append(out, (struct bytes){text.data + from, attachment->offset - from});
        buffer_append(out, blob_bytes(attachment->blob));
        from = attachment->offset;
    }
    buffer_append(out, (struct bytes){text.data + from, text.size - from});
    reply_free(output);
}

void peer_receive(struct peer *peer)
{
    size_t start = peer->received.size;
    output_take(&peer->session.output, &peer->received);
    if (!simulation.scenario->hear || peer->received.size == start)
        return;

    struct client *reader =
        client_of_replies((struct bytes){peer->received.data + start, peer->received.size - start});
    for (const struct response *reply; (reply = client_read(reader))->type != RESPONSE_CLOSED;) {
        CHECK(peer->reply_count < peer->requests.count, "Peer %zu got a reply too many",
              peer->number);
        simulation.scenario->hear(peer, &peer->requests.items[peer->reply_count++], reply);
    }
    client_close(reader);
}
