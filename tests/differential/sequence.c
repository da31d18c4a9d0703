#include "differential/sequence.h"

#include "differential/grammar.h"
#include "skerry/base/random.h"

enum {
    TOPICS_MAX = 3,   /* few, so that the keys of a sequence have long histories */
    TOPIC_WEIGHT = 4, /* against 1 for the first topic, which is part of every sequence */
    DAMAGE_ODDS = 16,
};

size_t command_word_count(const char *command)
{
    size_t count = 1;
    for (; *command; command++)
        count += *command == ' ';
    return count;
}

struct bytes command_word(const char *command, size_t index)
{
    for (; index > 0; index--) {
        command = strchr(command, ' ');
        if (!command++)
            return (struct bytes){0};
    }
    return (struct bytes){command, strcspn(command, " ")};
}

bool command_is_among(const char *command, const char *names)
{
    size_t size = strcspn(command, " ");
    for (const char *name = names; *name; name += strspn(name, " ")) {
        size_t name_size = strcspn(name, " ");
        if (name_size == size && strncasecmp(name, command, size) == 0)
            return true;
        name += name_size;
    }
    return false;
}

static char *copy_text(struct buffer *text)
{
    return memcpy(memory_alloc(text->size + 1), buffer_text(text), text->size + 1);
}

static void free_text(char *text)
{
    memory_free(text, strlen(text) + 1);
}

void sequence_add(struct sequence *sequence, const char *text)
{
    struct buffer command = {0};
    do {
        text += strspn(text, " \n");
        size_t size = strcspn(text, " \n;");
        if (size > 0 && command.size > 0)
            buffer_append_byte(&command, ' ');
        buffer_append(&command, (struct bytes){text, size});
        text += size;
        if ((!*text || *text == ';') && command.size > 0) {
            *VECTOR_PUSH(&sequence->commands) = copy_text(&command);
            command.size = 0;
        }
    } while (*text++);
    buffer_free(&command);
}

/* No kind of damage moves an argument to the left, where a small number might become a lifetime
 * or a timeout. */
enum damage { CUT_SHORT, INSERT_JUNK, REPLACE_BY_JUNK, LOWER_CASE, DAMAGE_KINDS };

static void damage(struct drawing *drawing, char **command)
{
    struct bytes word = command_word(*command, 1 + random_below(command_word_count(*command)));
    const char *rest = word.data ? word.data - 1 : *command + strlen(*command);

    struct buffer damaged = {0};
    buffer_append(&damaged, (struct bytes){*command, (size_t)(rest - *command)});
    enum damage kind = (enum damage)random_below(DAMAGE_KINDS);
    if (kind == INSERT_JUNK || kind == REPLACE_BY_JUNK)
        grammar_draw(drawing, " $junk", &damaged);
    if (kind != CUT_SHORT)
        buffer_append(
            &damaged,
            bytes_of(kind == REPLACE_BY_JUNK && word.data ? word.data + word.size : rest));
    for (size_t i = 0; kind == LOWER_CASE && i < damaged.size; i++)
        damaged.data[i] = ascii_lower(damaged.data[i]);
    free_text(*command);
    *command = copy_text(&damaged);
    buffer_free(&damaged);
}

static void choose_topics(struct drawing *drawing, int redis_version)
{
    const struct grammar *grammar = grammar_get();
    for (uint64_t wanted = 1 + random_below(TOPICS_MAX); wanted > 0;) {
        const struct topic *topic =
            &grammar->topics.items[1 + random_below(grammar->topics.count - 1)];
        if (topic->least_redis_version > redis_version)
            continue;
        *VECTOR_PUSH(&drawing->topics) = &grammar->topics.items[0];
        for (int i = 0; i < TOPIC_WEIGHT; i++)
            *VECTOR_PUSH(&drawing->topics) = topic;
        wanted--;
    }
}

static void add_drawn(struct sequence *sequence, struct drawing *drawing, const char *text)
{
    struct buffer drawn = {0};
    grammar_draw(drawing, text, &drawn);
    sequence_add(sequence, buffer_text(&drawn));
    buffer_free(&drawn);
}

struct sequence sequence_generate(uint64_t seed, size_t length, int redis_version)
{
    random_seed(seed);
    struct drawing drawing = {.serial = random_below(UINT16_MAX)};
    choose_topics(&drawing, redis_version);

    struct sequence sequence = {0};
    add_drawn(&sequence, &drawing, "$start");
    while (sequence.commands.count < length)
        add_drawn(&sequence, &drawing, "$command");
    for (size_t i = 0; i < sequence.commands.count; i++)
        if (random_below(DAMAGE_ODDS) == 0 &&
            !command_is_among(sequence.commands.items[i], "config hello"))
            damage(&drawing, &sequence.commands.items[i]);
    VECTOR_FREE(&drawing.topics);
    return sequence;
}

void sequence_free(struct sequence *sequence)
{
    for (size_t i = 0; i < sequence->commands.count; i++)
        free_text(sequence->commands.items[i]);
    VECTOR_FREE(&sequence->commands);
}
