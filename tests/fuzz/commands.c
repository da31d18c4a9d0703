/* Plays an input against the host. What it leaves must survive both a snapshot and the journal. */
#include "commands.h"

#include "harness.h"
#include "peer.h"
#include "persist/internal.h"
#include "rdb/digest.h"
#include "skerry/base/number.h"
#include "skerry/base/text_file.h"
#include "skerry/engine/journal.h"
#include "world.h"

enum {
    /* Some commands, such as SORT with STORE, can multiply the data each time. */
    MOST_PIPELINED = 8,
    MOST_GROWTH_BYTES = 2 << 20,
    CRC_BYTES = 8,
};

struct play {
    struct peer peers[PEER_COUNT];
    unsigned current;
    unsigned pipelined;
    struct journal_reader reader;
    struct buffer journal;
};

/* ---- Lines ---- */

static struct peer *current_peer(struct play *play)
{
    struct peer *peer = &play->peers[play->current];
    if (!peer->is_open)
        peer_connect(peer, play->current);
    return peer;
}

static void settle(struct play *play)
{
    host_settle();
    play->pipelined = 0;
    for (size_t i = 0; i < PEER_COUNT; i++)
        peer_check_answered(&play->peers[i]);
}

static void repair_checksum(struct bytes payload)
{
    if (payload.size < CRC_BYTES)
        return;
    size_t size = payload.size - CRC_BYTES;
    uint64_t crc = digest_crc_of(0, (struct bytes){payload.data, size});
    for (size_t i = 0; i < CRC_BYTES; i++, crc >>= 8)
        ((char *)payload.data)[size + i] = (char)crc;
}

static void play_words(struct play *play, const struct bytes *words, size_t count)
{
    struct bytes first = words[0];
    uint64_t number;
    bool has_number =
        first.size > 1 &&
        number_parse_unsigned((struct bytes){first.data + 1, first.size - 1}, &number);
    if (has_number && first.data[0] == '@') {
        host_turn(current_peer(play)->session.worker);
        play->current = number % PEER_COUNT;
    } else if (has_number && first.data[0] == '+') {
        settle(play);
        world.wall_ms += (int64_t)MIN(number, UINT32_MAX);
    } else if (bytes_is(first, "!")) {
        peer_send_raw(current_peer(play), words[count - 1]);
    } else if (bytes_is(first, ".")) {
        current_peer(play)->is_uncounted = true;
        session_end_input(&current_peer(play)->session);
    } else if (bytes_is(first, "x")) {
        current_peer(play)->is_uncounted = true;
        session_abandon(&current_peer(play)->session);
    } else {
        if (count > 3 && bytes_is(first, "restore"))
            repair_checksum(words[3]);
        if (count > 2 && bytes_is(first, "function") && bytes_is(words[1], "restore"))
            repair_checksum(words[2]);
        peer_send(current_peer(play), words, count);
    }
}

static void play_lines(struct play *play, struct bytes input)
{
    size_t most_bytes = memory_used() + MOST_GROWTH_BYTES;
    while (input.size > 0 && memory_used() < most_bytes) {
        struct line line = line_split(text_take_until(&input, '\n'));
        if (line.words.count > 0)
            play_words(play, line.words.items, line.words.count);
        line_free(&line);
        if (++play->pipelined == MOST_PIPELINED)
            settle(play);
    }

    settle(play);
    for (size_t i = 0; i < PEER_COUNT; i++)
        if (play->peers[i].is_open)
            session_abandon(&play->peers[i].session);
    host.config.settings.max_memory_bytes = 0;
    host_settle();
}

/* ---- The journal ---- */

static void append_units(struct journal_reader *reader, struct bytes units, uint64_t end_offset)
{
    (void)end_offset;
    buffer_append(&CONTAINER_OF(reader, struct play, reader)->journal, units);
}

static void note_cut(struct journal_reader *reader, uint64_t offset)
{
    REQUIRE(offset == CONTAINER_OF(reader, struct play, reader)->journal.size,
            "A cut is misplaced");
}

static void attach_reader(struct call *call, void *reader)
{
    journal_attach(call, reader);
}

/* A replaying session needs no login, passes a pause, and sees keys that are past their time. */
static void read_digest(struct buffer *digest)
{
    struct peer peer = {.session.is_replaying = true, .copy = digest};
    peer_connect(&peer, 0);
    peer_send_raw(&peer, BYTES("DEBUG DIGEST\r\n"));
    session_end_input(&peer.session);
    host_settle();
    REQUIRE(digest->size > 0 && digest->data[0] == '+', "No digest: %s", buffer_text(digest));
}

static void check_journal(unsigned mode, struct bytes journal, struct bytes expected_digest)
{
    host_start(mode ^ 1);
    host_begin_loading();
    struct input_source file = input_source_of(journal, false);
    struct buffer error = {0}, digest = {0};
    uint64_t whole_size;
    REQUIRE(aof_replay(host.engine, &host.config.settings, &file.source, &whole_size, &error),
            "The journal is refused %s", buffer_text(&error));
    REQUIRE(whole_size == journal.size, "The journal ends within a unit");
    read_digest(&digest);
    REQUIRE(bytes_equal(buffer_bytes(&digest), expected_digest),
            "The journal gives other contents:\n%.*s", BYTES_PRINTF(journal, 4096));
    source_free(&file.source);
    buffer_free(&digest);
    host_stop();
}

static void run(unsigned mode, struct bytes input)
{
    /* With redis.set_repl a script keeps changes out of the journal on purpose. */
    bool has_journal = (mode & WITH_JOURNAL) && !memmem(input.data, input.size, "set_repl", 8);
    struct play play = {.reader = {append_units, note_cut}};
    struct buffer digest = {0};
    host_start(mode);
    if (has_journal)
        job_run_and_wait(host.engine, JOB_ALL_SHARDS, attach_reader, &play.reader);
    play_lines(&play, input);
    host_check_values();
    if (has_journal)
        read_digest(&digest);
    host_stop();

    if (has_journal)
        check_journal(mode, buffer_bytes(&play.journal), buffer_bytes(&digest));
    buffer_free(&play.journal);
    buffer_free(&digest);
}

static void prepare(void)
{
    host_prepare();
    commands_prepare_mutator();
}

const struct target commands_target = {"commands", run, commands_add_seeds, prepare,
                                       commands_mutate};
