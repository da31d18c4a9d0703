/* Contents are compared by a sequence that reads all that the reference holds. */
#include "differential/compare.h"
#include "skerry/base/words.h"

static const struct reader {
    const char *type;
    const char *command;
    const char *after_key;
} readers[] = {
    {"string", "GET", ""},
    {"list", "LRANGE", "0 -1"},
    {"set", "SMEMBERS", ""},
    {"hash", "HGETALL", ""},
    {"zset", "ZRANGE", "0 -1 WITHSCORES"},
    {"stream", "XINFO STREAM", "FULL COUNT 0"},
};

/* In a sequence, spaces and semicolons separate even within quotes. */
static void append_word(struct buffer *out, struct bytes text)
{
    struct buffer quoted = {0};
    words_append_quoted(&quoted, text);
    for (const char *at = buffer_text(&quoted); *at; at++) {
        if (*at == ' ' || *at == ';')
            buffer_printf(out, "\\x%02x", *at);
        else
            buffer_append_byte(out, *at);
    }
    buffer_free(&quoted);
}

static void read_field_deadlines(struct client *client, const char *key, struct buffer *reads)
{
    const struct response *fields = client_call(client, "HKEYS %s", key);
    buffer_printf(reads, "HPEXPIRETIME %s FIELDS %zu", key, fields->count);
    for (size_t i = 0; i < fields->count; i++) {
        buffer_append_byte(reads, ' ');
        append_word(reads, fields->elements[i].text);
    }
    buffer_append_byte(reads, ';');
}

static void read_database(struct client *client, bool has_field_deadlines, struct buffer *reads)
{
    client_queue(client, "KEYS *");
    struct response keys = client_take(client);
    for (size_t i = 0; i < keys.count; i++)
        client_queue_arguments(client, (struct bytes[]){BYTES("TYPE"), keys.elements[i].text}, 2);
    VECTOR(const struct reader *) chosen = {0};
    for (size_t i = 0; i < keys.count; i++) {
        struct bytes type = client_read(client)->text;
        const struct reader *reader = readers;
        while (!bytes_is(type, reader->type))
            REQUIRE(++reader < readers + COUNT_OF(readers), "A key has type %s", type.data);
        *VECTOR_PUSH(&chosen) = reader;
    }

    struct buffer word = {0};
    buffer_printf(reads, "KEYS *;");
    for (size_t i = 0; i < chosen.count; i++) {
        const struct reader *reader = chosen.items[i];
        word.size = 0;
        append_word(&word, keys.elements[i].text);
        const char *key = buffer_text(&word);
        buffer_printf(reads, "%s %s %s; PEXPIRETIME %s;", reader->command, key, reader->after_key,
                      key);
        if (has_field_deadlines && strcmp(reader->type, "hash") == 0)
            read_field_deadlines(client, key, reads);
    }
    buffer_free(&word);
    VECTOR_FREE(&chosen);
    response_free(&keys);
}

bool compare_contents(struct comparison *comparison)
{
    struct buffer text = {0};
    struct client *client = instance_connect(comparison->reference);
    for (int database = 0; response_matches(client_call(client, "SELECT %d", database), "+OK");
         database++) {
        buffer_printf(&text, "SELECT %d;", database);
        read_database(client, comparison->allowance.redis_version >= TARGET_REDIS_VERSION, &text);
    }
    REQUIRE(text.size > 0, "The reference refuses SELECT 0");
    client_close(client);

    struct sequence reads = {0};
    sequence_add(&reads, buffer_text(&text));
    bool agree = compare_replies(comparison, &reads);
    if (!agree) {
        size_t i = comparison->agreed_count;
        while (!command_is_among(reads.commands.items[i], "select"))
            i--;
        buffer_printf(&comparison->report, "when reading the contents after %s\n",
                      reads.commands.items[i]);
    }
    sequence_free(&reads);
    buffer_free(&text);
    return agree;
}
