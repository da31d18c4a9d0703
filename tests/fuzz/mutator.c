/* Makes and changes inputs of the `commands` target by lines and words. They come from the
 * differential test's templates, the transcripts, the command table and the samples of RDB. */
#include <ctype.h>
#include <dirent.h>
#include <stdlib.h>

#include "commands.h"
#include "differential/grammar.h"
#include "harness.h"
#include "skerry/base/text_file.h"
#include "skerry/base/words.h"
#include "support/transcript.h"
#include "unit/rdb_samples.h"

enum { SEEDS_PER_TOPIC = 8, TEMPLATES_PER_SEED = 6 };

#define TRANSCRIPTS SKERRY_SOURCE_ROOT "/tests/transcripts"
#define ONE_OF(vector) ((vector).items[random_below((vector).count)])

static struct drawing drawing;
static struct command_table *commands;
static VECTOR(struct transcript) transcripts;

static int is_transcript(const struct dirent *entry)
{
    return strstr(entry->d_name, ".txt") != NULL;
}

void commands_prepare_mutator(void)
{
    for (size_t i = 0; i < grammar_get()->topics.count; i++)
        *VECTOR_PUSH(&drawing.topics) = &grammar_get()->topics.items[i];
    commands = server_create_commands(NULL);

    struct dirent **entries;
    int count = scandir(TRANSCRIPTS, &entries, is_transcript, alphasort);
    REQUIRE(count > 0, "No transcripts in " TRANSCRIPTS);
    for (int i = 0; i < count; i++) {
        struct buffer path = {0};
        buffer_printf(&path, TRANSCRIPTS "/%s", entries[i]->d_name);
        *VECTOR_PUSH(&transcripts) = transcript_read(buffer_text(&path));
        free(entries[i]);
    }
    free((void *)entries);
}

/* ---- New lines ---- */

static void draw_lines(struct drawing *from, const char *text, struct buffer *out)
{
    size_t start = out->size;
    grammar_draw(from, text, out);
    for (size_t i = start; i < out->size; i++)
        if (out->data[i] == ';' || out->data[i] == '\n')
            out->data[i] = out->data[i] == ';' ? '\n' : ' ';
    buffer_append_byte(out, '\n');
}

static void append_step(const struct step *step, struct buffer *out)
{
    if (step->kind == STEP_CLOSE)
        buffer_printf(out, "x\n");
    else if (step->kind != STEP_READ)
        buffer_printf(out, "%s%s\n", step->kind == STEP_SEND_RAW ? "! " : "", step->request);
}

/* The sample's outcome starts with its type, which is also the rule for that type's keys. */
static void append_restore(const struct rdb_sample *sample, struct buffer *out)
{
    struct buffer payload = {0}, template = {0};
    buffer_append(&payload, sample->body);
    buffer_append_byte(&payload, sample->is_valkey ? 80 : 12);
    buffer_append(&payload, BYTES("\0checksum"));
    buffer_printf(&template, "RESTORE $%.*s 0 ", (int)strcspn(sample->outcome, " "),
                  sample->outcome);
    grammar_draw(&drawing, buffer_text(&template), out);
    words_append_quoted(out, buffer_bytes(&payload));
    buffer_printf(out, " REPLACE\n");
    buffer_free(&payload);
    buffer_free(&template);
}

static void append_new_lines(struct buffer *out)
{
    static const char control[] =
        "<'@'0..2 | '@'0..2 | +<1|50|1000|2000000> | MULTI; $command; $command; EXEC | MULTI | EXEC"
        "|| x | . | HELLO 3 | WATCH $key | <BLPOP $list|BZPOPMIN $zset|BLMOVE $list $list LEFT "
        "LEFT> <0|1> | XREAD BLOCK <0|50> STREAMS $stream '$' | PEXPIRE $key 1..60>";
    uint64_t choice = random_below(16);
    if (choice < 8) {
        draw_lines(&drawing, "$command", out);
    } else if (choice < 12) {
        const struct transcript *transcript = &ONE_OF(transcripts);
        const struct transcript_case *example = &ONE_OF(transcript->cases);
        append_step(&ONE_OF(example->steps), out);
    } else if (choice < 15) {
        draw_lines(&drawing, control, out);
    } else {
        append_restore(&sound[random_below(COUNT_OF(sound))], out);
    }
}

/* ---- New words ---- */

/* A word of the command's syntax, such as "WITHSCORES". */
static void append_keyword(const struct bytes *words, size_t count, struct buffer *out)
{
    const struct command_entry *command = command_table_resolve(commands, words, count);
    const char *syntax = command && command->row.syntax ? command->row.syntax : "";
    const char *at = syntax + random_below(strlen(syntax));
    while (*at && !isupper((unsigned char)*at))
        at++;
    while (at > syntax && isupper((unsigned char)at[-1]))
        at--;
    while (isupper((unsigned char)*at))
        buffer_append_byte(out, *at++);
    if (random_below(2) || at == syntax)
        grammar_draw(&drawing, " $count", out);
}

static void append_word(struct buffer *out, struct bytes word)
{
    bool is_plain = word.size > 0;
    for (size_t i = 0; i < word.size; i++)
        is_plain &= word.data[i] > '\'' && word.data[i] <= '~';
    (is_plain ? buffer_append : words_append_quoted)(out, word);
}

/* Appends what takes the place of one word: none, one or several. */
static void append_changed_word(const argument_list *words, size_t index, struct buffer *out)
{
    struct buffer word = {0};
    switch (random_below(8)) {
    case 0:
        break;
    case 1:
    case 2:
        append_word(out, words->items[index]);
        buffer_append_byte(out, ' ');
        append_keyword(words->items, words->count, out);
        break;
    case 3:
    case 4:
        grammar_draw(&drawing, "<$key|$edge|$edge|$index|$odd_float|$id|$odd_id|$value>", out);
        break;
    default:
        buffer_append(&word, words->items[index]);
        mutate_bytes(&word, 0);
        append_word(out, buffer_bytes(&word));
        buffer_free(&word);
    }
}

static void append_changed_line(struct bytes text, struct buffer *out)
{
    struct line line = line_split(text);
    const argument_list words = line.words;
    size_t changed = words.count > 1 ? 1 + random_below(words.count - 1) : 0;
    for (size_t i = 0; i < words.count; i++) {
        if (i == changed)
            append_changed_word(&words, i, out);
        else
            append_word(out, words.items[i]);
        buffer_append_byte(out, i + 1 < words.count ? ' ' : '\n');
    }
    line_free(&line);
}

/* ---- Whole inputs ---- */

/* Appends what takes the place of a line, and returns the bits that the mode needs for it. */
static unsigned append_in_place_of(struct bytes line, struct buffer *out)
{
    uint64_t choice = random_below(32);
    if (choice < 12) {
        append_changed_line(line, out);
        return 0;
    }
    if (choice < 17)
        return 0;
    if (choice == 17)
        buffer_printf(out, "EVAL 'return redis.pcall(unpack(ARGV))' 0 ");
    buffer_append(out, line);
    buffer_append_byte(out, '\n');
    if (choice == 18)
        append_changed_line(line, out);
    if (choice > 18)
        append_new_lines(out);
    return choice == 17 ? HOST_SCRIPTS : 0;
}

bool commands_mutate(struct buffer *input)
{
    if (random_below(16) == 0)
        return false;
    if (random_below(32) == 0) {
        input->data[0] = (char)(input->data[0] ^ WITH_JOURNAL >> random_below(5));
        return true;
    }
    size_t line_count = 1;
    for (size_t i = 1; i + 1 < input->size; i++)
        line_count += input->data[i] == '\n';
    struct bytes rest = {input->data + 1, input->size - 1};
    for (uint64_t skipped = random_below(line_count); skipped > 0; skipped--)
        text_take_until(&rest, '\n');

    struct buffer changed = {0};
    buffer_append(&changed, (struct bytes){input->data, input->size - rest.size});
    unsigned needed = append_in_place_of(text_take_until(&rest, '\n'), &changed);
    changed.data[0] = (char)((unsigned char)changed.data[0] | needed);
    buffer_append(&changed, rest);
    buffer_free(input);
    *input = changed;
    return true;
}

static void add_seed(struct buffer *lines)
{
    static const char *const slow_to_start[] = {"EVAL", "FCALL", "FUNCTION", "SCRIPT", "ACL"};
    unsigned mode = (unsigned)random_next() & (HOST_EXTRA_SHARDS | HOST_SMALL_FORMS | WITH_JOURNAL);
    for (size_t i = 0; i < COUNT_OF(slow_to_start); i++)
        if (strstr(buffer_text(lines), slow_to_start[i]))
            mode |= HOST_SCRIPTS;
    seed_add(mode, buffer_bytes(lines));
    buffer_free(lines);
}

static void add_case_seed(const struct transcript_case *example)
{
    struct buffer lines = {0};
    int connection = 1;
    for (size_t i = 0; i < example->steps.count; i++) {
        const struct step *step = &example->steps.items[i];
        if (step->connection != connection)
            buffer_printf(&lines, "@%d\n", (connection = step->connection) + PEER_COUNT - 1);
        if (step->kind == STEP_REPEAT)
            buffer_printf(&lines, "+200\n");
        append_step(step, &lines);
    }
    add_seed(&lines);
}

void commands_add_seeds(void)
{
    struct buffer lines = {0};
    for (size_t i = 0; i < transcripts.count; i++)
        for (size_t j = 0; j < transcripts.items[i].cases.count; j++)
            add_case_seed(&transcripts.items[i].cases.items[j]);
    for (size_t i = 0; i < drawing.topics.count * SEEDS_PER_TOPIC; i++) {
        struct drawing one_topic = {.topics = {&drawing.topics.items[i / SEEDS_PER_TOPIC], 1}};
        for (int j = 0; j < TEMPLATES_PER_SEED; j++)
            draw_lines(&one_topic, "$command", &lines);
        add_seed(&lines);
    }
    for (size_t i = 0; i < COUNT_OF(sound); i++) {
        append_restore(&sound[i], &lines);
        add_seed(&lines);
    }
}
