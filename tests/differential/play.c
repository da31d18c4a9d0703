#include "differential/play.h"

#include "differential/latitude.h"

enum { SCAN_STEPS_MAX = 10 * 1000 };

/* Each list has the places for replies, or NULL for one that is dropped. */
struct player {
    struct client *client;
    VECTOR(struct response *) unread;
    VECTOR(struct response *) queued; /* in the open transaction */
};

static void send_command(struct player *player, const char *command, struct response *place)
{
    client_queue(player->client, "%s", command);
    *VECTOR_PUSH(&player->unread) = place;
}

/* Sends nothing if the command lacks a word that the text needs. */
static void send_extras(struct player *player, const char *text, const char *command,
                        struct response *place)
{
    if (!text)
        return;
    struct buffer filled = {0};
    for (; *text; text++) {
        struct bytes part = {text, 1};
        if (*text == '$') {
            bool is_from_end = *++text == '-';
            text += is_from_end;
            size_t index = (size_t)(*text - '0');
            part = command_word(command, is_from_end ? command_word_count(command) - index : index);
        }
        if (!part.data) {
            buffer_free(&filled);
            return;
        }
        buffer_append(&filled, part);
    }
    struct sequence extras = {0};
    sequence_add(&extras, buffer_text(&filled));
    for (size_t i = 0; i < extras.commands.count; i++)
        send_command(player, extras.commands.items[i], place);
    sequence_free(&extras);
    buffer_free(&filled);
}

static void move_reply(struct response *reply, struct response *place)
{
    if (!place) {
        response_free(reply);
        return;
    }
    response_free(place);
    *place = *reply;
    *reply = (struct response){0};
}

static void follow_transaction(struct player *player, struct response *reply,
                               struct response *place)
{
    if (reply->type == RESPONSE_STATUS && bytes_is(reply->text, "queued")) {
        *VECTOR_PUSH(&player->queued) = place;
    } else if (reply->type != RESPONSE_ERROR || strstr(reply->text.data, "EXECABORT")) {
        for (size_t i = 0; reply->count == player->queued.count && i < reply->count; i++)
            move_reply(&reply->elements[i], player->queued.items[i]);
        player->queued.count = 0;
    }
}

static void read_replies(struct player *player)
{
    for (size_t i = 0; i < player->unread.count; i++) {
        struct response reply = client_take(player->client);
        follow_transaction(player, &reply, player->unread.items[i]);
        move_reply(&reply, player->unread.items[i]);
    }
    player->unread.count = 0;
}

static void follow_scan(struct player *player, const char *command, struct bytes cursor,
                        struct response *reply)
{
    read_replies(player);
    for (int steps = 0; reply->count == 2 && !bytes_is(reply->elements[0].text, "0"); steps++) {
        REQUIRE(steps < SCAN_STEPS_MAX, "%s does not end", command);
        client_queue(player->client, "%.*s%s%s", (int)(cursor.data - command), command,
                     reply->elements[0].text.data, cursor.data + cursor.size);
        struct response next = client_take(player->client);
        if (next.count == 2)
            outcome_move_elements(&reply->elements[1], &next.elements[1]);
        move_reply(&next, reply);
    }
}

static void send_with_latitude(struct player *player, const char *command, struct answer *answer)
{
    static const struct latitude none = {0};
    const struct latitude *latitude = latitude_of(command) ?: &none;
    send_extras(player, latitude->before, command, NULL);
    send_command(player, command, &answer->reply);
    send_extras(player, latitude->witness, command, &answer->witness);
    send_extras(player, latitude->after, command, NULL);
    struct bytes cursor = command_word(command, latitude->cursor_word);
    if (bytes_is(cursor, "0"))
        follow_scan(player, command, cursor, &answer->reply);
}

struct answer *play(struct client *client, const struct sequence *sequence,
                    struct allowance allowance)
{
    struct answer *answers = memory_alloc_zeroed(sequence->commands.count * sizeof *answers);
    struct player player = {.client = client};
    for (size_t i = 0; i < sequence->commands.count; i++) {
        const char *command = sequence->commands.items[i];
        const struct difference *difference = differences_in_sending(allowance, command);
        if (difference && difference->is_withheld)
            continue;
        send_extras(&player, difference ? difference->before : NULL, command, NULL);
        send_with_latitude(&player, command, &answers[i]);
        send_extras(&player, difference ? difference->after : NULL, command, NULL);
    }
    read_replies(&player);
    VECTOR_FREE(&player.unread);
    VECTOR_FREE(&player.queued);
    return answers;
}

void play_free(struct answer *answers, const struct sequence *sequence)
{
    for (size_t i = 0; i < sequence->commands.count; i++) {
        response_free(&answers[i].reply);
        response_free(&answers[i].witness);
    }
    memory_free(answers, sequence->commands.count * sizeof *answers);
}
