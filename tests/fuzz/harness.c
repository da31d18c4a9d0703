/* libFuzzer's entry points. It ignores the two flags that are ours:
 *
 *     --target=NAME     what to fuzz
 *     --seeds=FOLDER    first write the target's seeds there, and their paths to FOLDER/list
 */
#include "harness.h"

#include <stdio.h>
#include <stdlib.h>

#include "skerry/base/log.h"
#include "skerry/base/memory.h"
#include "skerry/base/words.h"
#include "support/scratch.h"
#include "world.h"

int LLVMFuzzerInitialize(const int *argument_count, char ***arguments);
int LLVMFuzzerTestOneInput(const char *data, size_t size);
size_t LLVMFuzzerCustomMutator(char *data, size_t size, size_t max_size, unsigned seed);
size_t LLVMFuzzerMutate(char *data, size_t size, size_t max_size);

static const struct target *const targets[] = {
    &aof_target, &commands_target, &hyperloglog_target, &lua_target,
    &rdb_target, &resp_target,     &settings_target,
};

static const struct target *target;
static const char *seed_folder;

/* For -seed_inputs. Given a folder, libFuzzer would take them in the file system's own order. */
static struct buffer seed_list;

/* ---- support/check.h, without Criterion ---- */

void check_fail(const char *file, int line, const char *format, ...)
{
    struct buffer message = {0};
    APPEND_FORMATTED(&message, format);
    fprintf(stderr, "%s:%d: check failed: %s\n", file, line, buffer_text(&message));
    abort();
}

void check_bytes(const char *file, int line, struct bytes actual, struct bytes expected)
{
    if (bytes_equal(actual, expected))
        return;
    struct buffer got = {0}, wanted = {0};
    words_append_quoted(&got, actual);
    words_append_quoted(&wanted, expected);
    check_fail(file, line, "\nexpected %s\nbut got  %s", buffer_text(&wanted), buffer_text(&got));
}

/* ---- For targets ---- */

void seed_add(unsigned mode, struct bytes input)
{
    static unsigned count;
    struct buffer path = {0}, contents = {0};
    buffer_printf(&path, "%s/%05u", seed_folder, count++);
    buffer_append_byte(&contents, (char)mode);
    buffer_append(&contents, input);
    file_write(buffer_text(&path), buffer_bytes(&contents));
    buffer_printf(&seed_list, "%s%s", seed_list.size > 0 ? "," : "", buffer_text(&path));
    buffer_free(&path);
    buffer_free(&contents);
}

void seed_add_file(unsigned mode, const char *path)
{
    struct buffer contents = {0};
    file_read(path, &contents);
    seed_add(mode, buffer_bytes(&contents));
    buffer_free(&contents);
}

void mutate_bytes(struct buffer *bytes, size_t start)
{
    enum { MOST_GROWTH_BYTES = 64 };
    buffer_reserve(bytes, MOST_GROWTH_BYTES);
    size_t size = bytes->size - start;
    bytes->size = start + LLVMFuzzerMutate(bytes->data + start, size, size + MOST_GROWTH_BYTES);
}

char *copy_exactly(struct bytes bytes)
{
    return memcpy(malloc(MAX(bytes.size, 1)), bytes.data, bytes.size);
}

size_t next_piece_size(size_t left)
{
    enum { SMALL_PIECE_BYTES = 8 };
    size_t most = random_below(4) > 0 ? MIN(left, SMALL_PIECE_BYTES) : (left + 3) / 4;
    return most > 0 ? 1 + random_below(most) : 0;
}

struct line line_split(struct bytes text)
{
    struct line line = {0};
    if (request_from_inline(&line.storage, text))
        request_read_own(buffer_bytes(&line.storage), &line.words);
    return line;
}

void line_free(struct line *line)
{
    VECTOR_FREE(&line->words);
    buffer_free(&line->storage);
}

/* ---- For libFuzzer ---- */

static const char *find_flag(char **arguments, const char *start)
{
    for (; *arguments; arguments++)
        if (strncmp(*arguments, start, strlen(start)) == 0)
            return *arguments + strlen(start);
    return NULL;
}

int LLVMFuzzerInitialize(const int *argument_count, char ***arguments)
{
    (void)argument_count;
    const char *name = find_flag(*arguments, "--target=");
    for (size_t i = 0; name && i < COUNT_OF(targets); i++)
        if (strcmp(name, targets[i]->name) == 0)
            target = targets[i];
    if (!target) {
        fprintf(stderr, "Give --target=NAME, with one of:");
        for (size_t i = 0; i < COUNT_OF(targets); i++)
            fprintf(stderr, " %s", targets[i]->name);
        fprintf(stderr, "\n");
        exit(2);
    }

    log_set_level(LOG_NOTHING);
    world_reset();
    if (target->prepare)
        target->prepare();
    seed_folder = find_flag(*arguments, "--seeds=");
    if (seed_folder) {
        target->add_seeds();
        file_write(scratch_path(seed_folder, "list"), buffer_bytes(&seed_list));
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const char *data, size_t size)
{
    if (size == 0)
        return 0;
    size_t used_before = memory_used();
    world_reset();
    target->run((unsigned char)data[0], (struct bytes){data + 1, size - 1});
    /* Unlike LeakSanitizer, this also notices a block that is freed with the wrong size. */
    REQUIRE(target->keeps_memory || memory_used() == used_before, "memory_used moved by %zd bytes",
            memory_used() - used_before);
    return 0;
}

size_t LLVMFuzzerCustomMutator(char *data, size_t size, size_t max_size, unsigned seed)
{
    if (!target->mutate || size == 0)
        return LLVMFuzzerMutate(data, size, max_size);
    random_seed(seed);
    struct buffer input = {0};
    buffer_append(&input, (struct bytes){data, size});
    bool is_mutated = target->mutate(&input) && input.size <= max_size;
    if (is_mutated)
        memcpy(data, input.data, size = input.size);
    buffer_free(&input);
    return is_mutated ? size : LLVMFuzzerMutate(data, size, max_size);
}
