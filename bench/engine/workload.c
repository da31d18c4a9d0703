#include "workload.h"

#include "skerry/base/random.h"

enum { NUMBER_LETTERS = 8, MGET_KEYS = 10 };

/* Each ends with its blank. */
#define STRING_KEY "key:########"
#define SOURCE_KEY "from:########"
#define TARGET_KEY "to:########"
#define VALUE "the-32-byte-value-under:########"

enum blank_use { NEW_KEY, SAME_KEY, IN_REPLY };

static void add_word(struct buffer *out, const char *word)
{
    buffer_printf(out, "$%zu\r\n%s\r\n", strlen(word), word);
}

static void add_blank(struct pipeline *pipeline, const char *word, enum blank_use use)
{
    struct buffer *out = use == IN_REPLY ? &pipeline->replies : &pipeline->requests;
    add_word(out, word);
    *VECTOR_PUSH(&pipeline->blanks) = (struct blank){
        (uint32_t)(out->size - strlen("\r\n") - NUMBER_LETTERS), use == IN_REPLY, use == NEW_KEY};
}

static void begin_command(struct pipeline *pipeline, const char *name, unsigned argument_count)
{
    pipeline->command_count++;
    buffer_printf(&pipeline->requests, "*%u\r\n", 1 + argument_count);
    add_word(&pipeline->requests, name);
}

static void add_get(struct pipeline *pipeline)
{
    begin_command(pipeline, "GET", 1);
    add_blank(pipeline, STRING_KEY, NEW_KEY);
    add_blank(pipeline, VALUE, IN_REPLY);
}

static void add_set(struct pipeline *pipeline)
{
    begin_command(pipeline, "SET", 2);
    add_blank(pipeline, STRING_KEY, NEW_KEY);
    add_blank(pipeline, VALUE, SAME_KEY);
    buffer_append(&pipeline->replies, BYTES("+OK\r\n"));
}

static void add_mget(struct pipeline *pipeline)
{
    begin_command(pipeline, "MGET", MGET_KEYS);
    buffer_printf(&pipeline->replies, "*%d\r\n", MGET_KEYS);
    for (unsigned i = 0; i < MGET_KEYS; i++) {
        add_blank(pipeline, STRING_KEY, NEW_KEY);
        add_blank(pipeline, VALUE, IN_REPLY);
    }
}

static void add_lmove(struct pipeline *pipeline)
{
    begin_command(pipeline, "LPUSH", 2);
    add_blank(pipeline, SOURCE_KEY, NEW_KEY);
    add_blank(pipeline, VALUE, SAME_KEY);
    buffer_append(&pipeline->replies, BYTES(":1\r\n"));

    begin_command(pipeline, "LMOVE", 4);
    add_blank(pipeline, SOURCE_KEY, SAME_KEY);
    add_blank(pipeline, TARGET_KEY, SAME_KEY);
    add_word(&pipeline->requests, "RIGHT");
    add_word(&pipeline->requests, "LEFT");
    add_blank(pipeline, VALUE, IN_REPLY);

    begin_command(pipeline, "LPOP", 1);
    add_blank(pipeline, TARGET_KEY, SAME_KEY);
    add_blank(pipeline, VALUE, IN_REPLY);
}

const struct workload workloads[WORKLOAD_COUNT] = {
    {"get", add_get},
    {"set", add_set},
    {"mget-10", add_mget},
    {"lmove", add_lmove, .uses_own_keys = true},
};

const struct workload filling_workload = {"fill", add_set, .uses_own_keys = true};

void pipeline_build(struct pipeline *pipeline, const struct workload *workload, size_t depth)
{
    pipeline->requests.size = pipeline->replies.size = 0;
    pipeline->command_count = pipeline->blanks.count = 0;
    while (pipeline->command_count < depth)
        workload->add_commands(pipeline);
}

static uint32_t next_key(struct key_source *keys)
{
    if (!keys->uses_own_keys)
        return (uint32_t)random_below((uint64_t)keys->keys_per_client * keys->client_count);
    if (keys->next_own == keys->keys_per_client)
        keys->next_own = 0;
    return keys->next_own++ * keys->client_count + keys->client;
}

/* One letter from A to P for each four bits, without a loop. */
static uint64_t spell(uint32_t number)
{
    uint64_t bits = number;
    bits = (bits | bits << 16) & 0x0000ffff0000ffff;
    bits = (bits | bits << 8) & 0x00ff00ff00ff00ff;
    bits = (bits | bits << 4) & 0x0f0f0f0f0f0f0f0f;
    return bits + 0x4141414141414141;
}

void pipeline_choose_keys(struct pipeline *pipeline, struct key_source *keys)
{
    uint64_t letters = 0;
    for (size_t i = 0; i < pipeline->blanks.count; i++) {
        struct blank blank = pipeline->blanks.items[i];
        if (blank.is_new_key)
            letters = spell(next_key(keys));
        char *text = blank.is_in_replies ? pipeline->replies.data : pipeline->requests.data;
        memcpy(text + blank.offset, &letters, NUMBER_LETTERS);
    }
}

void pipeline_free(struct pipeline *pipeline)
{
    buffer_free(&pipeline->requests);
    buffer_free(&pipeline->replies);
    VECTOR_FREE(&pipeline->blanks);
}
