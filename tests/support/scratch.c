#include "support/scratch.h"

#include <errno.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>

#include "skerry/base/vector.h"
#include "support/check.h"

enum { READ_BYTES = 64 * 1024, OPEN_FOLDERS_MAX = 16 };

static VECTOR(struct buffer) paths;
static const char *root;

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

static void remove_root(void)
{
    nftw(root, remove_entry, OPEN_FOLDERS_MAX, FTW_DEPTH | FTW_PHYS);
}

static char *join(const char *folder, const char *name)
{
    struct buffer *path = VECTOR_PUSH(&paths);
    *path = (struct buffer){0};
    buffer_printf(path, "%s/%s", folder, name);
    return path->data;
}

static const char *create_folder(const char *parent, const char *pattern)
{
    const char *folder = mkdtemp(join(parent, pattern));
    REQUIRE(folder, "Cannot create a folder in %s: %s", parent, strerror(errno));
    return folder;
}

const char *scratch_folder(void)
{
    if (!root) {
        const char *parent = getenv("TMPDIR");
        root = create_folder(parent ? parent : "/tmp", "skerry-test-XXXXXX");
        atexit(remove_root);
    }
    return create_folder(root, "XXXXXX");
}

const char *scratch_path(const char *folder, const char *name)
{
    return join(folder, name);
}

void file_write(const char *path, struct bytes contents)
{
    FILE *file = fopen(path, "we");
    REQUIRE(file, "Cannot create %s: %s", path, strerror(errno));
    size_t written = fwrite(contents.data, 1, contents.size, file);
    REQUIRE(fclose(file) == 0 && written == contents.size, "Cannot write %s", path);
}

const char *file_read(const char *path, struct buffer *contents)
{
    FILE *file = fopen(path, "re");
    REQUIRE(file, "Cannot open %s: %s", path, strerror(errno));
    contents->size = 0;
    while (!feof(file) && !ferror(file))
        contents->size += fread(buffer_reserve(contents, READ_BYTES), 1, READ_BYTES, file);
    bool failed = ferror(file);
    REQUIRE(fclose(file) == 0 && !failed, "Cannot read %s", path);
    return buffer_text(contents);
}
