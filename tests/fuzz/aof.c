/* The AOF's manifest, and its commands as they are checked and replayed. */
#include <inttypes.h>

#include "harness.h"
#include "host.h"
#include "persist/internal.h"

/* Above the host's bits. */
enum { MANIFEST = 1 << 4 };

#define FIXTURE SKERRY_SOURCE_ROOT "/tests/fixtures/0.1.0-aof/appendonlydir/appendonly.aof"

static void check_formatted(const struct manifest *manifest)
{
    struct buffer text = {0}, error = {0};
    struct manifest again = {0};
    manifest_format(manifest, &text);
    REQUIRE(manifest_parse(&again, buffer_bytes(&text), &error), "%s", buffer_text(&error));
    REQUIRE(again.parts.count == manifest->parts.count, "Another number of parts");
    for (size_t i = 0; i < again.parts.count; i++) {
        const struct aof_part *got = &again.parts.items[i], *wanted = &manifest->parts.items[i];
        REQUIRE(strcmp(got->name, wanted->name) == 0 && got->sequence == wanted->sequence &&
                    got->type == wanted->type,
                "Part %zu differs in\n%s", i, buffer_text(&text));
        REQUIRE(!strchr(got->name, '/'), "A part is outside the folder");
    }
    manifest_free(&again);
    buffer_free(&text);
}

static void read_manifest(struct bytes text)
{
    struct manifest manifest = {0};
    struct buffer error = {0};
    if (manifest_parse(&manifest, text, &error)) {
        check_formatted(&manifest);
        struct aof_part next = manifest_next_part(&manifest, "a", AOF_INCREMENT);
        for (size_t i = 0; i < manifest.parts.count; i++)
            REQUIRE(strcmp(manifest.parts.items[i].name, next.name) != 0, "%s is taken", next.name);
    }
    manifest_free(&manifest);
    buffer_free(&error);
}

static bool replay(struct bytes file, bool comes_in_pieces, uint64_t *whole_size)
{
    struct input_source input = input_source_of(file, comes_in_pieces);
    struct buffer error = {0};
    bool is_sound =
        aof_replay(host.engine, &host.config.settings, &input.source, whole_size, &error);
    REQUIRE(is_sound == (error.size == 0) && *whole_size <= file.size,
            "A refusal has no reason, or the size is wrong");
    source_free(&input.source);
    buffer_free(&error);
    return is_sound;
}

/* A torn tail is cut off at start-up, and what is left must load at the next one. */
static void read_commands(unsigned mode, struct bytes file)
{
    host_start(mode);
    host_begin_loading();
    uint64_t whole_size, again;
    if (replay(file, true, &whole_size))
        REQUIRE(replay((struct bytes){file.data, whole_size}, false, &again) && again == whole_size,
                "The file does not load once it is cut to %" PRIu64 " bytes", whole_size);
    else
        REQUIRE(!replay(file, false, &again), "The file is refused only if it is read in pieces");
    host_check_values();
    host_stop();
}

/* A journal is trusted to make strings of any size, so these could rightly fill the memory. */
static bool may_extend_string(struct bytes file)
{
    static const char *const names[] = {"setrange", "setbit", "bitfield"};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        for (size_t at = 0, size = strlen(names[i]); at + size <= file.size; at++)
            if (bytes_is((struct bytes){file.data + at, size}, names[i]))
                return true;
    return false;
}

static void run(unsigned mode, struct bytes input)
{
    if (mode & MANIFEST)
        read_manifest(input);
    else if (!may_extend_string(input))
        read_commands(mode, input);
}

static void add_seeds(void)
{
    seed_add_file(MANIFEST, FIXTURE ".manifest");
    seed_add(MANIFEST, BYTES("# note\r\nfile \"a b\\x01\" seq 2 type i new 1\nfile a.3.incr.aof "
                             "seq 1 type b\nfile old seq 1 type h"));
    seed_add(MANIFEST, BYTES("file 'a b' seq 1 type i"));
    seed_add_file(1, FIXTURE ".2.incr.aof");
    seed_add(1, BYTES("#TS:1\r\n*2\r\n$6\r\nSELECT\r\n$1\r\n1\r\n*1\r\n$5\r\nMULTI\r\n"
                      "*3\r\n$5\r\nRPUSH\r\n$1\r\nl\r\n$1\r\na\r\n*2\r\n$4\r\nINCR\r\n$1\r\nl\r\n"
                      "*1\r\n$4\r\nEXEC\r\n*3\r\n$5\r\nBLPOP\r\n$1\r\nl\r\n$1\r\n0\r\n*2\r\n$3\r"));
    seed_add(0, BYTES("*2\r\n$3\r\nDEL\r\n$90\r\na\r\n*2\r\n$3\r\nGET\r\n$1\r\na\r\n"));
    seed_add(HOST_SCRIPTS, BYTES("*3\r\n$4\r\nEVAL\r\n$8\r\nreturn 1\r\n$1\r\n0\r\n"));
}

const struct target aof_target = {"aof", run, add_seeds, host_prepare};
