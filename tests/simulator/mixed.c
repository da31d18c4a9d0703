/* Random pipelines of every kind of command, for the replay to judge. To cover a new command, add a
 * phrase. Its reply must not depend on chance, or on the order of a table. */

#include "simulator.h"

/* Each seed picks some themes and weighs them, so that rare meetings of two become common. */
enum theme {
    STRINGS,
    KEYS,
    EXPIRY,
    DATABASES,
    FLUSHES,
    SWAPS,
    LISTS,
    BLOCKING,
    SORTED_SETS,
    STREAMS,
    TRANSACTIONS,
    WATCHES,
    MESSAGES,
    EVENTS,
    CONNECTION,
    MISTAKES,
    THEME_COUNT,
};

/* Commands, with ';' between them. These stand for something random:
 *
 *     %s %l %z %h %x   a key meant for a string, list, sorted set, hash, stream      %k   any key
 *     %v   a value that is new     %n   a digit          %b   a database     %c   a channel
 *     %e   milliseconds to live    %t   a timeout        %T   the same in milliseconds
 *     %i   a client's id           *    another phrase
 */
static const struct phrase {
    enum theme theme;
    const char *text;
} phrases[] = {
    {STRINGS, "SET %s %v"},
    {STRINGS, "GET %s"},
    {STRINGS, "APPEND %s %n"},
    {STRINGS, "GETDEL %s"},
    {STRINGS, "MSET %s %v %s %v %s %v"},
    {STRINGS, "MGET %s %s %k %s"},
    {STRINGS, "MSETNX %s %v %s %v"},
    {KEYS, "DEL %k %k"},
    {KEYS, "UNLINK %k"},
    {KEYS, "EXISTS %k %k %k"},
    {KEYS, "RENAME %s %s"},
    {KEYS, "RENAME %l %l"},
    {KEYS, "RENAMENX %k %k"},
    {KEYS, "COPY %k %k REPLACE"},
    {KEYS, "SORT %l ALPHA STORE %l"},
    {KEYS, "KEYS %k"},
    {KEYS, "DBSIZE"},
    {EXPIRY, "SET %s %v PX %e"},
    {EXPIRY, "PEXPIRE %k %e"},
    {EXPIRY, "PEXPIRE %k %e"},
    {EXPIRY, "PTTL %k"},
    {EXPIRY, "PERSIST %k"},
    {EXPIRY, "HSET %h 0 %v %n %v;HPEXPIRE %h %e FIELDS 2 0 %n"},
    {EXPIRY, "HMGET %h 0 %n"},
    {DATABASES, "SELECT %b"},
    {DATABASES, "SELECT 0"},
    {DATABASES, "MOVE %k %b"},
    {DATABASES, "COPY %l %l DB %b"},
    {FLUSHES, "FLUSHDB"},
    {FLUSHES, "FLUSHALL ASYNC"},
    {SWAPS, "SWAPDB 0 1"},
    {LISTS, "RPUSH %l %v"},
    {LISTS, "LPUSH %l %v %v"},
    {LISTS, "LPOP %l"},
    {LISTS, "LMOVE %l %l LEFT RIGHT"},
    {LISTS, "LMPOP 2 %l %l RIGHT"},
    {BLOCKING, "RPUSH %l %v"},
    {BLOCKING, "RPUSH %l %v %v"},
    {BLOCKING, "MULTI;RPUSH %l %v;RPUSH %l %v;EXEC"},
    {BLOCKING, "MULTI;RPUSH %l %v;PEXPIRE %l %e;EXEC"},
    {BLOCKING, "BLPOP %l %t"},
    {BLOCKING, "BLPOP %l %t"},
    {BLOCKING, "BRPOP %l %l %l %t"},
    {BLOCKING, "BLMOVE %l %l LEFT RIGHT %t"},
    {BLOCKING, "BLMOVE %l %l RIGHT LEFT %t"},
    {BLOCKING, "BLMPOP %t 2 %l %l LEFT COUNT 2"},
    {BLOCKING, "CLIENT UNBLOCK %i"},
    {BLOCKING, "CLIENT UNBLOCK %i ERROR"},
    {SORTED_SETS, "ZADD %z %n %v"},
    {SORTED_SETS, "ZINTERSTORE %z 2 %z %z"},
    {SORTED_SETS, "ZRANGESTORE %z %z 0 1"},
    {SORTED_SETS, "BZPOPMIN %z %t"},
    {SORTED_SETS, "BZPOPMAX %z %z %t"},
    {STREAMS, "XADD %x MAXLEN 4 * field %v"},
    {STREAMS, "XGROUP CREATE %x group $ MKSTREAM;XGROUP CREATE %x group $ MKSTREAM"},
    {STREAMS, "XGROUP CREATE %x group $ MKSTREAM;PEXPIRE %x %e"},
    {STREAMS, "XGROUP CREATE x0 group $ MKSTREAM;XGROUP CREATE x1 group $ MKSTREAM;PEXPIRE x1 %e;"
              "XREADGROUP GROUP group %n BLOCK %T STREAMS x0 x1 > >"},
    {STREAMS, "DEL %x %x"},
    {STREAMS, "XREAD BLOCK %T STREAMS %x %x $ $"},
    {STREAMS, "XREADGROUP GROUP group %n BLOCK %T STREAMS %x >"},
    {STREAMS, "XREADGROUP GROUP group %n BLOCK %T STREAMS %x %x > >"},
    {TRANSACTIONS, "MULTI;*;*;EXEC"},
    {TRANSACTIONS, "MULTI;*;*;*;*;EXEC"},
    {TRANSACTIONS, "MULTI;*;DISCARD"},
    {WATCHES, "WATCH %k"},
    {WATCHES, "WATCH %k %k;*;MULTI;*;EXEC"},
    {WATCHES, "MULTI;*;EXEC"},
    {WATCHES, "UNWATCH"},
    {MESSAGES, "PUBLISH %c %v"},
    {MESSAGES, "PUBLISH %c %v;PUBLISH %c %v"},
    {MESSAGES, "SPUBLISH shard %v"},
    {MESSAGES, "PUBSUB NUMSUB %c %c"},
    {MESSAGES, "HELLO 3;SUBSCRIBE %c %c"},
    {MESSAGES, "SUBSCRIBE %c"},
    {MESSAGES, "PSUBSCRIBE c*"},
    {MESSAGES, "SSUBSCRIBE shard"},
    {MESSAGES, "UNSUBSCRIBE c0 c1 c2;PUNSUBSCRIBE c*;SUNSUBSCRIBE"},
    {EVENTS, "HELLO 3;PSUBSCRIBE __key*"},
    {EVENTS, "SUBSCRIBE __keyspace@0__:%k __keyevent@0__:expired"},
    {EVENTS, "PUNSUBSCRIBE __key*"},
    {EVENTS, "RESET"},
    {CONNECTION, "PING"},
    {CONNECTION, "ECHO %v"},
    {CONNECTION, "HELLO 3"},
    {CONNECTION, "HELLO 2"},
    {CONNECTION, "RESET"},
    {MISTAKES, "NONSENSE %k"},
    {MISTAKES, "GET"},
    {MISTAKES, "MSET %s %v %s"},
    {MISTAKES, "LPUSH %k %v"},
    {MISTAKES, "EXEC"},
    {MISTAKES, "EXEC now"},
    {MISTAKES, "MULTI"},
};

static const char key_kinds[] = "slzhx";

enum {
    MAX_KEYS_OF_A_KIND = 8,
    MAX_DEPTH = 2,
    /* Enough to be sent by reference, and in a few to make the host stop reading. */
    LARGE_VALUE_BYTES = 20 * 1024,
    /* Enough phrases to outgrow one share of a batch. */
    DEEP_PIPELINE = 1000,
};

static struct {
    unsigned weights[THEME_COUNT];
    unsigned keys_of_a_kind;
    unsigned pipeline_bits;
    unsigned values_per_large; /* 0 for none */
    unsigned value_count;
} mix;

static void begin(void)
{
    static const enum theme main_themes[] = {STRINGS, BLOCKING, BLOCKING, STREAMS};
    uint64_t rarity = 2 + random_below(4);
    for (size_t i = 0; i < THEME_COUNT; i++)
        mix.weights[i] = one_in(i == MESSAGES || i == EVENTS ? 2 : rarity) ? random_scale(3) : 0;
    mix.weights[main_themes[random_below(COUNT_OF(main_themes))]] += 2;
    if (mix.weights[EVENTS])
        simulation.settings.keyspace_events = (EVENT_NEW << 1) - 1;

    mix.keys_of_a_kind = 1 + (unsigned)random_below(MAX_KEYS_OF_A_KIND);
    mix.pipeline_bits = (unsigned)random_below(4);
    mix.values_per_large = one_in(8) ? 16 * random_scale(4) : 0;
    mix.value_count = 0;
}

/* The last of each kind share a tag, and so a shard. */
static void append_key(struct buffer *line, char kind, uint64_t number)
{
    buffer_printf(line, "%c%u%s", kind, (unsigned)number, number >= 6 ? "{tag}" : "");
}

static void append_value(struct buffer *line)
{
    bool is_large = mix.values_per_large && one_in(mix.values_per_large);
    buffer_printf(line, "v%0*u", is_large ? LARGE_VALUE_BYTES : 1, mix.value_count++);
}

static void append_choice(struct buffer *line, char code, int64_t *timeout_ms)
{
    if (code == 'k')
        code = key_kinds[random_below(sizeof key_kinds - 1)];
    if (code == 't' || code == 'T')
        *timeout_ms = one_in(8) ? 0 : random_scale(6);

    if (strchr(key_kinds, code))
        append_key(line, code, random_below(mix.keys_of_a_kind));
    else if (code == 'v')
        append_value(line);
    else if (code == 't')
        buffer_printf(line, "%g", (double)*timeout_ms / 1000);
    else if (code == 'T')
        buffer_printf(line, "%d", (int)*timeout_ms);
    else if (code == 'c')
        buffer_printf(line, "c%d", (int)random_below(3));
    else if (code == 'e')
        buffer_printf(line, "%u", random_scale(7));
    else if (code == 'i')
        buffer_printf(line, "%d", 1 + (int)random_below(simulation.peers.count));
    else
        buffer_printf(line, "%d", (int)random_below(code == 'b' ? 2 : 10));
}

static void send_command(struct peer *peer, struct bytes text)
{
    struct buffer line = {0};
    int64_t timeout_ms = 0;
    for (size_t i = 0; i < text.size; i++) {
        if (text.data[i] == '%')
            append_choice(&line, text.data[++i], &timeout_ms);
        else
            buffer_append_byte(&line, text.data[i]);
    }
    peer_send(peer, "%s", buffer_text(&line))->timeout_ms = timeout_ms;
    buffer_free(&line);
    if (bytes_is(text, "multi") || bytes_is(text, "exec") || bytes_is(text, "discard"))
        peer->may_be_queueing = bytes_is(text, "multi");
}

/* A swap or a flush wakes many keys in no defined order, as in Redis. That shows if they have
 * values when their clients are served: those that the swap brings, or the rest of a transaction.
 */
static bool has_undefined_order(const struct peer *peer, enum theme theme)
{
    bool may_block = mix.weights[BLOCKING] || mix.weights[SORTED_SETS] || mix.weights[STREAMS];
    return may_block && (theme == SWAPS || (theme == FLUSHES && peer->may_be_queueing));
}

static void send_phrase(struct peer *peer, unsigned depth)
{
    const struct phrase *phrase;
    do
        phrase = &phrases[random_below(COUNT_OF(phrases))];
    while (random_below(10) >= mix.weights[phrase->theme] ||
           has_undefined_order(peer, phrase->theme));

    for (const char *text = phrase->text; *text; text += *text == ';') {
        struct bytes command = {text, strcspn(text, ";")};
        if (!bytes_equal(command, BYTES("*"))) {
            struct bytes name = {text, strcspn(text, " ;")};
            CHECK(phrase->theme == MISTAKES || command_table_find(simulation.commands, name),
                  "No such command: %s", text);
            send_command(peer, command);
        } else if (depth < MAX_DEPTH) {
            send_phrase(peer, depth + 1);
        }
        text += command.size;
    }
}

static void speak(struct peer *peer)
{
    unsigned count = one_in(5000) ? DEEP_PIPELINE : random_scale(mix.pipeline_bits);
    for (unsigned i = 0; i < count; i++)
        send_phrase(peer, 0);
    if (one_in(100)) {
        peer_send_raw(peer, one_in(2) ? BYTES("QUIT\r\n") : BYTES("*1\r\n+malformed\r\n"));
        peer_send(peer, "SET s0 \"too late\"");
        peer->is_silent = true;
    }
}

/* Any key may have ended up with any type. */
static void inspect(struct peer *peer)
{
    static const char *const readers[][2] = {
        {"PEXPIRETIME", ""},      {"GET", ""},
        {"LRANGE", "0 -1"},       {"ZRANGE", "0 -1 WITHSCORES"},
        {"XINFO STREAM", "FULL"}, {"HMGET", "0 1 2 3 4 5 6 7 8 9"},
    };
    struct buffer key = {0};
    for (int database = 0; database < simulation.settings.databases; database++) {
        peer_send(peer, "SELECT %d", database);
        peer_send(peer, "DBSIZE");
        for (const char *kind = key_kinds; *kind; kind++) {
            for (unsigned number = 0; number < mix.keys_of_a_kind; number++, key.size = 0) {
                append_key(&key, *kind, number);
                for (size_t i = 0; i < COUNT_OF(readers); i++)
                    peer_send(peer, "%s %s %s", readers[i][0], buffer_text(&key), readers[i][1]);
            }
        }
    }
    buffer_free(&key);
}

const struct scenario mixed_scenario = {.begin = begin, .speak = speak, .inspect = inspect};
